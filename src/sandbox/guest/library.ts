/**
 * The files of lazy/ are compiled when they are first used, so a script pays no time or memory for the others. Each is
 * built alone, and may import only its neighbours and core.ts.
 */
import { host } from "./host.ts";

interface Libraries {
  abort: typeof import("./lazy/abort.ts");
  clone: typeof import("./lazy/clone.ts");
  commonjs: typeof import("./lazy/commonjs.ts");
  crypto: typeof import("./lazy/crypto.ts");
  "dom-exception": typeof import("./lazy/dom-exception.ts");
  encoding: typeof import("./lazy/encoding.ts");
  fetch: typeof import("./lazy/fetch.ts");
  headers: typeof import("./lazy/headers.ts");
  response: typeof import("./lazy/response.ts");
  "search-params": typeof import("./lazy/search-params.ts");
  store: typeof import("./lazy/store.ts");
  subtle: typeof import("./lazy/subtle.ts");
  timers: typeof import("./lazy/timers.ts");
  url: typeof import("./lazy/url.ts");
}

export type LibraryName = keyof Libraries;

export const loaded: Record<string, unknown> = Object.create(null);

/** The build has turned each import into a name. */
export function library<Name extends LibraryName>(name: Name): Libraries[Name] {
  if (loaded[name] === undefined) {
    const module = { exports: {} };
    host.library(name)(module, library);
    loaded[name] = module.exports;
  }
  return loaded[name] as Libraries[Name];
}
