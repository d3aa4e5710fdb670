/** The code that runs inside QuickJS before a plugin does. Its exports are what the host calls. */
import { console } from "./console.ts";
import { crypto } from "./crypto.ts";
import { atob, btoa, TextDecoder, TextEncoder } from "./encoding.ts";
import { fetch } from "./fetch.ts";
import { host } from "./host.ts";
import { URLSearchParams } from "./search-params.ts";
import { URL } from "./url.ts";

export { makeError, messageOf, stackHere, stackOf } from "./errors.ts";
export { deliver } from "./fetch.ts";
export { enter, LAYOUTS, load } from "./hooks.ts";

Object.assign(globalThis, { console, crypto, atob, btoa, TextDecoder, TextEncoder, fetch, URL, URLSearchParams });

// QuickJS's own generator would repeat its numbers after each restart.
Math.random = () => host.random();
