/** The Fetch standard's `Headers`, but for this: a value may hold any character, since it is sent as UTF-8. */
import type { Pairs } from "../../protocol.ts";
import { ReadableHeaders } from "../core.ts";

const TOKEN = /^[!#$%&'*+\-.^_`|~0-9A-Za-z]+$/;
const OUTER_SPACE = /^[\t\n\r ]+|(?<![\t\n\r ])[\t\n\r ]+$/g;

function keyOf(name: unknown): string {
  if (!TOKEN.test(`${name}`)) throw new TypeError(`"${name}" is not a valid header name`);
  return `${name}`.toLowerCase();
}

function line(name: unknown, value: unknown): Pairs[0] {
  const text = `${value}`.replace(OUTER_SPACE, "");
  if (/[\0\r\n]/.test(text)) throw new TypeError(`the value of header ${name} holds a character that it cannot carry`);
  return [keyOf(name), text];
}

/** Headers that cannot be changed, of lines that are known to be valid and whose names are in lower case. */
export let fixedHeaders: (lines: Pairs) => Headers;

export class Headers extends ReadableHeaders {
  #lines: Pairs = [];
  #isFixed = false;

  static {
    fixedHeaders = (lines) => {
      const headers = new Headers();
      headers.#lines = lines;
      headers.#isFixed = true;
      return headers;
    };
  }

  constructor(init: unknown = []) {
    super();
    if (Object(init) !== init) throw new TypeError("headers must be an object or a list of pairs");
    for (const pair of Symbol.iterator in (init as object) ? (init as unknown[][]) : Object.entries(init as object)) {
      const members = typeof pair === "object" ? [...pair] : [];
      if (members.length !== 2) throw new TypeError("each header must be a pair of name and value");
      this.append(members[0], members[1]);
    }
  }

  get [Symbol.toStringTag](): string {
    return "Headers";
  }

  /** Sorted by name, and combined but for `Set-Cookie`. */
  protected lines(): Pairs {
    const keys = [...new Set(this.#lines.map(([key]) => key))].sort();
    return keys.flatMap((key) =>
      (key === "set-cookie" ? this.#values(key) : [this.get(key) as string]).map((value): Pairs[0] => [key, value]),
    );
  }

  get(name: unknown): string | null {
    const key = keyOf(name);
    const values = this.#values(key);
    return values.length === 0 ? null : values.join(key === "cookie" ? "; " : ", ");
  }

  append(name: unknown, value: unknown): void {
    this.#assertChangeable();
    this.#lines.push(line(name, value));
  }

  set(name: unknown, value: unknown): void {
    const added = line(name, value);
    this.delete(name);
    this.#lines.push(added);
  }

  delete(name: unknown): void {
    const key = keyOf(name);
    this.#assertChangeable();
    this.#lines = this.#lines.filter(([other]) => other !== key);
  }

  #values(key: string): string[] {
    return this.#lines.filter(([other]) => other === key).map(([, value]) => value);
  }

  #assertChangeable(): void {
    if (this.#isFixed) throw new TypeError("these headers cannot be changed: copy them with new Headers(headers)");
  }
}
