import { console } from "./console.ts";
import { host } from "./host.ts";
import { type LibraryName, library } from "./library.ts";

/** Each name is an export of its library, which is compiled when the name is first read. */
function defineLazily(holder: object, libraries: Partial<Record<LibraryName, string>>): void {
  const define = (target: object, name: string, value: unknown): object =>
    Object.defineProperty(target, name, { value, writable: true, configurable: true });
  for (const [from, names] of Object.entries(libraries)) {
    for (const name of names.split(" ")) {
      Object.defineProperty(holder, name, {
        configurable: true,
        get: () => Reflect.get(define(holder, name, Reflect.get(library(from as LibraryName), name)), name),
        set: (value) => define(globalThis, name, value),
      });
    }
  }
}

export function defineGlobals(): void {
  Object.assign(globalThis, { console });
  defineLazily(globalThis, {
    crypto: "crypto",
    encoding: "atob btoa TextDecoder TextEncoder",
    fetch: "fetch",
    "search-params": "URLSearchParams",
    url: "URL",
  });
  // A script may bring its own version of any of these. Inherited, they lie behind whatever it defines.
  const inherited = { self: globalThis };
  defineLazily(inherited, {
    abort: "AbortController AbortSignal",
    clone: "structuredClone",
    "dom-exception": "DOMException",
    headers: "Headers",
    response: "Response",
    subtle: "CryptoKey",
    timers: "setTimeout clearTimeout queueMicrotask",
  });
  Object.setPrototypeOf(globalThis, inherited);
  // QuickJS's own generator would repeat its numbers after each restart.
  Math.random = () => host.random();
}
