/** nginx's inheritance, from `http` to `server` to `location`. */
import type { Node } from "./read.ts";

/** The directives of nginx's rewrite module. A server's run before a location is chosen. */
export const SCRIPT = ["set", "if", "return", "rewrite", "break"];

/** These hold for their own block only. */
const NOT_INHERITED = /^(?:set|if|return|rewrite|break|location|server|try_files|limit_except|stub_status|\w+_pass)$/;
/** An inner block's are run after the outer ones, not in their place. */
const ADDS_UP = /^(?:more_\w+|include)$/;
const SHARED_LISTS: Readonly<Record<string, string>> = { allow: "deny", alias: "root" };

function listOf({ name }: Node): string {
  return Object.hasOwn(SHARED_LISTS, name) ? (SHARED_LISTS[name] as string) : name;
}

/** The directives that hold in a block. One `add_header` or `allow` of its own replaces all of the outer block's. */
export function inherit(outer: readonly Node[], own: readonly Node[]): Node[] {
  const replaced = new Set(own.map(listOf));
  const kept = outer.filter(
    (node) => !NOT_INHERITED.test(node.name) && (ADDS_UP.test(node.name) || !replaced.has(listOf(node))),
  );
  return [...kept, ...own];
}
