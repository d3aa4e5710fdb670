/** Host names with nginx's wildcards. An exact name wins, then the longest `*.name`, then the longest `name.*`. */
export class HostTable<T> {
  private readonly entries = new Map<string, T>();

  /** False if the name is already there. `.name` stands for `name` and `*.name`. */
  add(name: string, value: T): boolean {
    const keys = name.startsWith(".") ? [name.slice(1), `*${name}`] : [name];
    if (keys.some((key) => this.entries.has(key))) return false;
    for (const key of keys) this.entries.set(key, value);
    return true;
  }

  exact(name: string): T | undefined {
    return this.entries.get(name);
  }

  find(name: string): T | undefined {
    let found = this.entries.get(name);
    // No host name is longer (RFC 1035 §2.3.4), so a client's header cannot make these loops dear.
    const [head, tail] = [name.slice(0, 256), name.slice(-256)];
    for (let dot = tail.indexOf("."); found === undefined && dot >= 0; dot = tail.indexOf(".", dot + 1)) {
      found = this.entries.get(`*${tail.slice(dot)}`);
    }
    for (let dot = head.lastIndexOf("."); found === undefined && dot > 0; dot = head.lastIndexOf(".", dot - 1)) {
      found = this.entries.get(`${head.slice(0, dot)}.*`);
    }
    return found;
  }
}
