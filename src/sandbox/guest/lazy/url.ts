import { URL_PARTS } from "../../protocol.ts";
import { host } from "../core.ts";
import { bindQuery, URLSearchParams } from "./search-params.ts";

type Parts = Readonly<Record<(typeof URL_PARTS)[number], string>>;

function parse(url: unknown, base: unknown): string | null {
  return host.parseUrl(String(url), base === undefined ? undefined : String(base));
}

/** The host does the parsing, so a script sees a URL exactly as `fetch` will. */
export class URL {
  #parts: Parts;
  #params: URLSearchParams | undefined;

  static {
    for (const part of URL_PARTS) {
      function set(this: URL, value: unknown): void {
        this.#change(part, String(value));
        if (this.#params && (part === "search" || part === "href")) this.#bind(this.#params);
      }
      Object.defineProperty(URL.prototype, part, {
        get(this: URL) {
          return this.#parts[part];
        },
        set: part === "origin" ? undefined : set,
      });
    }
  }

  static canParse(url: unknown, base?: unknown): boolean {
    return parse(url, base) !== null;
  }

  static parse(url: unknown, base?: unknown): URL | null {
    return URL.canParse(url, base) ? new URL(url, base) : null;
  }

  constructor(url: unknown, base?: unknown) {
    const parts = parse(url, base);
    if (parts === null) throw new TypeError(`"${url}" is not a valid URL`);
    this.#parts = JSON.parse(parts);
  }

  #change(part: string, value: string): void {
    this.#parts = JSON.parse(host.changeUrl(this.#parts.href, part, value));
  }

  #bind(params: URLSearchParams): URLSearchParams {
    bindQuery(params, this.#parts.search.slice(1), (query) =>
      this.#change("search", `${new URLSearchParams(`?${query}`)}`),
    );
    return params;
  }

  get searchParams(): URLSearchParams {
    this.#params ??= this.#bind(new URLSearchParams());
    return this.#params;
  }

  get [Symbol.toStringTag](): string {
    return "URL";
  }

  toString(): string {
    return this.#parts.href;
  }

  toJSON(): string {
    return this.#parts.href;
  }
}
