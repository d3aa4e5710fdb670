import { show } from "./console.ts";
import { library } from "./library.ts";

const KINDS = new Map<string, ErrorConstructor>([
  ["Error", Error],
  ["TypeError", TypeError],
  ["RangeError", RangeError],
  ["SyntaxError", SyntaxError],
]);

export function makeError(name: string, message: string): Error {
  const Kind = KINDS.get(name);
  if (Kind !== undefined) return new Kind(message);
  return new (library("dom-exception").DOMException)(message, name.replace("DOMException ", ""));
}

/** A script can throw anything, even a value that throws when it is looked at. */
export function messageOf(error: unknown): string {
  try {
    return error instanceof Error ? String(error) : `threw ${show(error, 1)}`;
  } catch {
    return "threw a value that cannot be shown";
  }
}

export function stackOf(error: unknown): string {
  try {
    return error instanceof Error ? String(error.stack) : "";
  } catch {
    return "";
  }
}

export function stackHere(): string {
  return stackOf(new Error());
}
