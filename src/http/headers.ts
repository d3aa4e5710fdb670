const TOKEN = /^[!#$%&'*+\-.^_`|~0-9A-Za-z]+$/;
/** Searching for what must not be there is several times as fast as matching what may. */
const NOT_IN_FIELD_VALUE = /[\0-\x08\x0a-\x1f\x7f\u0100-\uffff]/;

/** The most bytes in a request line and its headers. */
export const LARGEST_HEAD = 64 * 1024;

const MOST_KNOWN_NAMES = 1024;
const LONGEST_KNOWN_NAME = 64;

const knownNames = new Map<string, string>();

/** A header name in lower case. The same few names come again and again, and looking one up makes no new string. */
export function keyOf(name: string): string {
  const known = knownNames.get(name);
  if (known !== undefined) return known;
  if (name.length > LONGEST_KNOWN_NAME) return name.toLowerCase();
  if (knownNames.size >= MOST_KNOWN_NAMES) knownNames.clear();
  // A copy, since a slice would keep its whole head alive.
  const copy = Buffer.from(name, "latin1").toString("latin1");
  // As a property's name it is interned, and then compared with the keys in the source by address alone.
  const [key] = Object.keys({ [copy.toLowerCase()]: 0 }) as [string];
  knownNames.set(copy, key);
  return key;
}

/** Whether `text` may be a header name or a method (RFC 9110 §5.6.2). */
export function isToken(text: string): boolean {
  return TOKEN.test(text);
}

/** Whether `bytes` may be a header value: no CR, LF, NUL or other control (RFC 9110 §5.5). */
export function isFieldValue(bytes: string): boolean {
  return !NOT_IN_FIELD_VALUE.test(bytes);
}

/** Text as a header holds it: its UTF-8 bytes, one to a character. */
export function toByteString(text: string): string {
  return /^[\0-\x7f]*$/.test(text) ? text : Buffer.from(text).toString("latin1");
}

/** The reverse of `toByteString`. Bytes that are not UTF-8 become U+FFFD. */
export function fromByteString(bytes: string): string {
  return /^[\0-\x7f]*$/.test(bytes) ? bytes : Buffer.from(bytes, "latin1").toString();
}

/** The lower-case members of a comma-separated header such as `Connection`. */
export function listMembers(value: string): string[] {
  return value
    .toLowerCase()
    .split(",")
    .map((member) => member.trim())
    .filter(Boolean);
}

/**
 * Header lines in their order and spelling. Values are byte strings, one byte to a character. A `key` is a name in
 * lower case.
 */
export class HeaderList {
  readonly keys: string[] = [];
  readonly names: string[] = [];
  readonly values: string[] = [];

  /** From `[name, value, name, value, …]`, as an HTTP parser gives them. */
  static fromRaw(raw: readonly string[]): HeaderList {
    const headers = new HeaderList();
    for (let i = 0; i < raw.length; i += 2) {
      const name = raw[i] as string;
      headers.push(keyOf(name), name, raw[i + 1] as string);
    }
    return headers;
  }

  get length(): number {
    return this.keys.length;
  }

  has(key: string): boolean {
    return this.keys.includes(key);
  }

  /** All lines of that name, joined by commas (by semicolons for `Cookie`). */
  get(key: string): string | undefined {
    const { keys, values } = this;
    let joined: string | undefined;
    for (let i = 0; i < keys.length; i++) {
      if (keys[i] !== key) continue;
      joined = joined === undefined ? values[i] : `${joined}${key === "cookie" ? "; " : ", "}${values[i]}`;
    }
    return joined;
  }

  /** Each line of that name. */
  all(key: string): string[] {
    return this.values.filter((_, i) => this.keys[i] === key);
  }

  /** Adds a line. Throws if the name or the value could break the message. */
  append(name: string, value: string): void {
    assertField(name, value);
    this.push(keyOf(name), name, value);
  }

  /** Replaces all lines of that name. Throws if the name or the value could break the message. */
  set(name: string, value: string): void {
    assertField(name, value);
    this.replace(keyOf(name), name, value);
  }

  /** `append` without the checks, for a line that is known to be valid. */
  push(key: string, name: string, value: string): void {
    this.keys.push(key);
    this.names.push(name);
    this.values.push(value);
  }

  /** `set` without the checks, for a line that is known to be valid. */
  replace(key: string, name: string, value: string): void {
    this.delete(key);
    this.push(key, name, value);
  }

  delete(key: string): void {
    if (this.keys.includes(key)) this.deleteWhere((other) => other === key);
  }

  deleteWhere(unwanted: (key: string) => boolean): void {
    const { keys, names, values } = this;
    let kept = 0;
    for (let i = 0; i < keys.length; i++) {
      if (unwanted(keys[i] as string)) continue;
      keys[kept] = keys[i] as string;
      names[kept] = names[i] as string;
      values[kept++] = values[i] as string;
    }
    while (keys.length > kept) {
      keys.pop();
      names.pop();
      values.pop();
    }
  }

  /** `[name, value]` for each line. */
  entries(): [string, string][] {
    return this.names.map((name, i) => [name, this.values[i] as string]);
  }

  clone(): HeaderList {
    const copy = new HeaderList();
    for (let i = 0; i < this.keys.length; i++) {
      copy.push(this.keys[i] as string, this.names[i] as string, this.values[i] as string);
    }
    return copy;
  }
}

function assertField(name: string, value: string): void {
  if (!isToken(name)) throw new Error(`${JSON.stringify(name.slice(0, 100))} is not a valid header name`);
  if (!isFieldValue(value)) throw new Error(`the value of header ${name} holds a character that a header cannot carry`);
}
