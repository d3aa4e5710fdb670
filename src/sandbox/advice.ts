/** What to write in place of something that the sandbox does not have. */
import { nearest } from "../schema/suggest.ts";

const INSTEAD: readonly (readonly [names: RegExp, advice: string])[] = [
  [/^Buffer$/, "use Uint8Array, with TextEncoder, TextDecoder, atob and btoa"],
  [/^process$/, "read variables from ctx.env, and name them in allow.env"],
  [/^(?:require|module|exports)$/, "a plugin is an ES module, so use import and export"],
  [/^__(?:dir|file)name$/, "a plugin has no files, so import JSON or use ctx.config"],
  [/^(?:window|global)$/, "use globalThis"],
  [/^(?:set|clear)Interval$/, "nothing runs between requests, so use setTimeout in a hook, with ctx.waitUntil"],
  [/^setImmediate$/, "use queueMicrotask or setTimeout"],
  [/^performance$/, "use Date.now()"],
  [/^Request$/, "call fetch(url, { method, headers, body })"],
  [/^(?:XMLHttpRequest|WebSocket|EventSource)$/, "use fetch"],
  [/^(?:\w+Stream|Blob|File)$/, "bodies are whole, so use a string or a Uint8Array"],
  [/^FormData$/, "use URLSearchParams"],
  [/^Intl$/, "format with toISOString and toFixed"],
  [/^(?:localStorage|sessionStorage|caches|indexedDB)$/, "use ctx.store"],
  [
    /^(?:Bun|Deno|document|navigator|WebAssembly|Worker|Event(?:Target)?)$/,
    '"sluice types" prints all that a plugin has',
  ],
];

const UNDEFINED = /ReferenceError: '([\w$]+)' is not defined$/;

/** An error's message, with the fix if it is about a global that other runtimes have. */
export function withAdvice(message: string): string {
  const [, name = ""] = UNDEFINED.exec(message) ?? [];
  const advice = INSTEAD.find(([names]) => names.test(name))?.[1];
  return advice === undefined ? message : `${message}: ${advice}`;
}

/** For a `name` that is not among the `known` ones. */
export function didYouMean(name: string, known: readonly string[], otherwise: string): string {
  const meant = nearest(name, known);
  return meant === undefined ? otherwise : `did you mean "${meant}"?`;
}
