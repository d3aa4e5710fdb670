/** The code that runs inside QuickJS before a plugin does. Its exports are what the host calls. */
import * as core from "./core.ts";
import { defineGlobals } from "./globals.ts";
import { library, loaded } from "./library.ts";

export { makeError, messageOf, stackHere, stackOf } from "./errors.ts";
export { enter, LAYOUTS, load } from "./hooks.ts";
export { deliver, forget } from "./tickets.ts";

/** Runs a CommonJS module, and gives JSON of the names that it exports. */
export function exportedNames(name: string): string {
  return JSON.stringify(library("commonjs").namesOf(name));
}

/** For the ES module that stands in for it. */
export function commonJsExports(name: string): unknown {
  return library("commonjs").exportsOf(name);
}

loaded.core = core;
defineGlobals();
