/** Runs packages that use `require` and `module.exports`. */
import { host, messageOf, stackOf } from "../core.ts";

const modules = new Map<string, { exports: unknown }>();

export function exportsOf(name: string): unknown {
  const known = modules.get(name);
  if (known !== undefined) return known.exports;
  const module = { exports: {}, id: name };
  const require = (specifier: unknown): unknown => exportsOf(host.resolve(name, String(specifier)));
  // It is listed before it runs, so that a cycle of requires sees what has been exported so far.
  modules.set(name, module);
  try {
    host.commonJs(name).call(module.exports, module.exports, require, module, globalThis);
  } catch (error) {
    modules.delete(name);
    throw error;
  }
  return module.exports;
}

export function namesOf(name: string): string[] | { message: string; stack: string } {
  try {
    const exports = exportsOf(name);
    return Object(exports) === exports && !Array.isArray(exports) ? Object.keys(exports as object) : [];
  } catch (error) {
    return { message: messageOf(error), stack: stackOf(error) };
  }
}
