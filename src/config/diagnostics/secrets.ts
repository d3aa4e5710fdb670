/** Keeps secrets, and values from the environment, out of what is shown to an operator. */

import { unescape as unescapeUrl } from "node:querystring";

export const MASK = "***";

/** A shorter value is masked only as a whole word, or a value such as `1` would garble every line. */
const SHORTEST_ANYWHERE = 4;
/** So is a variable such as `prod` or `8080`, unless its key says that it is a secret: it is a part of other words. */
const PLAIN_WORD = /^(?:[A-Za-z]{1,11}|\d{1,7})$/;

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

const PASSWORD_IN_QUERY = /(?<=[?&]\w{0,32}password=)[^&#]+/g;

/** A value, and the forms in which other code may write it or a part of it. */
function spellings(value: string): string[] {
  const forms = [value, value.trim(), value.toLowerCase(), JSON.stringify(value).slice(1, -1)];
  forms.push(encodeURIComponent(value.toWellFormed()), Buffer.from(value).toString("latin1"));
  for (const [password] of value.matchAll(PASSWORD_IN_QUERY)) forms.push(password, unescapeUrl(password));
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

const WORD = /[A-Za-z\d]/;
const ESCAPE = /(?:%[\dA-Fa-f]{2}|\\[nrt])$/;

function startsWord(text: string, at: number): boolean {
  return !WORD.test(text.charAt(at - 1)) || ESCAPE.test(text.slice(Math.max(0, at - 3), at));
}

export class Secrets {
  readonly #values = new Set<string>();
  /** The lengths of the values that start alike, so that masking costs the same with one API key or thousands. */
  readonly #lengths = new Map<string, Set<number>>();
  /** Those that are masked only as whole words, by their first character. */
  readonly #words = new Map<string, Set<string>>();
  /** Marks the signature of each value's start, and of a whole word's first character. */
  readonly #starts = new Uint8Array(0x10000);

  hide(value: string): void {
    for (const form of spellings(value)) this.#add(form, form.length < SHORTEST_ANYWHERE);
  }

  /** An environment variable, whose value is hidden from then on. */
  env(name: string): string | undefined {
    const value = process.env[name];
    if (typeof value !== "string") return undefined;
    for (const form of spellings(value)) this.#add(form, form.length < SHORTEST_ANYWHERE || PLAIN_WORD.test(form));
    return value;
  }

  /** A value that is hidden only as a whole word would show where a string has joined it to other letters. */
  hideWordAround(text: string, [start, end]: readonly [number, number]): void {
    let [from, to] = [start, end];
    while (WORD.test(text.charAt(from - 1))) from--;
    while (WORD.test(text.charAt(to))) to++;
    if (end > start && to - from > end - start) this.#add(text.slice(from, to), true);
  }

  #add(form: string, asWholeWord: boolean): void {
    if (form.trim() === "") return;
    if (asWholeWord) {
      this.#words.getOrInsertComputed(form.charAt(0), () => new Set()).add(form);
      this.#starts[signature(0, 0, form.charCodeAt(0))] = 1;
    } else {
      this.#values.add(form);
      this.#lengths.getOrInsertComputed(form.slice(0, SHORTEST_ANYWHERE), () => new Set()).add(form.length);
      this.#starts[signature(form.charCodeAt(0), form.charCodeAt(1), form.charCodeAt(2))] = 1;
    }
  }

  /** `mask` gives what stands in for a hidden stretch of that length. */
  redact(text: string, mask: (length: number) => string = () => MASK): string {
    if (this.#values.size + this.#words.size === 0) return text;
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
    const words = this.#words.get(text.charAt(at));
    if (!words || !startsWord(text, at)) return end;
    for (const value of words) {
      const stop = at + value.length;
      if (stop > end && text.startsWith(value, at) && !WORD.test(text.charAt(stop))) end = stop;
    }
    return end;
  }
}
