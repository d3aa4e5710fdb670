/** Keeps secrets, and values from the environment, out of what is shown to an operator. */

export const MASK = "***";

/** A shorter value is masked only as a whole word, or a value such as `1` would garble every line. */
const SHORTEST_ANYWHERE = 4;

/** For keys that no schema describes: a misspelt one, one in a file that does not parse, a plugin's `config`. */
export function looksSecret(key: string): boolean {
  return /secre|passw|admin_?to|token$|api.?key|private.?key|redis|authorization|\bkeys\b/i.test(key);
}

/** Stricter, for a value that is then masked wherever it occurs: `api_key_header` names a header, not a secret. */
export function namesSecret(key: string): boolean {
  return /(?:secret|password|passwd|token|(?:api|private|secret).?key)s?$/i.test(key);
}

/** The `user:password` of a URL, also where the password has a slash that should have been escaped. */
export const USER_AND_PASSWORD = /(?<=:\/\/)[^\s"'/:@[]{0,256}:(?!\d*[/?#])[^\s"']{1,256}(?=@)/g;

/** A value, and the forms in which other code may write it or a part of it. */
function spellings(value: string): string[] {
  const forms = [value, value.trim(), value.toLowerCase(), JSON.stringify(value).slice(1, -1)];
  forms.push(encodeURIComponent(value.toWellFormed()), Buffer.from(value).toString("latin1"));
  const url = value.includes("://") ? URL.parse(value) : null;
  // A bare address is left alone: clients may have it too.
  if (url?.host) forms.push(url.password, `${url.protocol}//${url.host}`, url.port ? url.host : "");
  if (url?.hostname.includes(".") && /[a-z]/.test(url.hostname)) forms.push(url.hostname);
  return forms;
}

/** A hash of up to three characters, which most places in a text fail to match. */
function signature(first: number, second: number, third: number): number {
  return ((first << 10) ^ (second << 5) ^ third) & 0xffff;
}

const WORD = /\w/;

export class Secrets {
  readonly #values = new Set<string>();
  /** The lengths of the values that start alike, so that masking costs the same with one API key or thousands. */
  readonly #lengths = new Map<string, Set<number>>();
  readonly #short = new Set<string>();
  /** Marks the signature of each value's start, and of a short value's first character. */
  readonly #starts = new Uint8Array(0x10000);

  hide(value: string): void {
    for (const form of spellings(value)) {
      if (form.length >= SHORTEST_ANYWHERE) {
        this.#values.add(form);
        this.#lengths.getOrInsertComputed(form.slice(0, SHORTEST_ANYWHERE), () => new Set()).add(form.length);
        this.#starts[signature(form.charCodeAt(0), form.charCodeAt(1), form.charCodeAt(2))] = 1;
      } else if (form.trim() !== "") {
        this.#short.add(form);
        this.#starts[signature(0, 0, form.charCodeAt(0))] = 1;
      }
    }
  }

  /** An environment variable, whose value is hidden from then on. */
  env(name: string): string | undefined {
    const value = process.env[name];
    if (typeof value !== "string") return undefined;
    this.hide(value);
    return value;
  }

  /** `mask` gives what stands in for a hidden stretch of that length. */
  redact(text: string, mask: (length: number) => string = () => MASK): string {
    if (this.#values.size + this.#short.size === 0) return text;
    let result = "";
    let copied = 0;
    for (let at = 0; at < text.length; at++) {
      if (!this.#mayStart(text, at)) continue;
      let end = this.#endOfSecret(text, at);
      if (end === at) continue;
      // Secrets may overlap, and the rest of the second must not show.
      for (let inner = at + 1; inner < end; inner++) end = Math.max(end, this.#endOfSecret(text, inner));
      result += text.slice(copied, at) + mask(end - at);
      copied = end;
      at = end - 1;
    }
    return result + text.slice(copied);
  }

  /** `redact` as a function of the text alone, which is safe to hand to `map`. */
  redactor(): (text: string) => string {
    return (text) => this.redact(text);
  }

  #mayStart(text: string, at: number): boolean {
    const first = text.charCodeAt(at);
    if (this.#starts[signature(0, 0, first)] === 1) return true;
    return (
      at + 2 < text.length && this.#starts[signature(first, text.charCodeAt(at + 1), text.charCodeAt(at + 2))] === 1
    );
  }

  #endOfSecret(text: string, at: number): number {
    let end = at;
    const lengths = this.#lengths.get(text.slice(at, at + SHORTEST_ANYWHERE));
    if (lengths) {
      for (const length of lengths) {
        const stop = at + length;
        if (stop > end && stop <= text.length && this.#values.has(text.slice(at, stop))) end = stop;
      }
    }
    if (end > at || this.#short.size === 0 || WORD.test(text.charAt(at - 1))) return end;
    for (const value of this.#short) {
      const stop = at + value.length;
      if (stop > end && text.startsWith(value, at) && !WORD.test(text.charAt(stop))) end = stop;
    }
    return end;
  }
}
