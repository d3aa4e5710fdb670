import { host } from "./host.ts";

const MAX_DEPTH = 4;
const MAX_MEMBERS = 50;

function members<T>(list: readonly T[], showOne: (member: T) => string): string {
  const shown = list.slice(0, MAX_MEMBERS).map(showOne).join(", ");
  return list.length > MAX_MEMBERS ? `${shown}, …` : shown;
}

/** Strings are never escaped, so that the gateway can find a secret in the line and mask it. */
export function show(value: unknown, depth = 0): string {
  if (typeof value === "string") return depth === 0 ? value : `"${value}"`;
  if (typeof value === "function") return `[function ${value.name}]`;
  if (typeof value !== "object" || value === null || value instanceof Error || value instanceof RegExp)
    return String(value);
  if (depth > MAX_DEPTH) return "…";
  const inner = (member: unknown): string => show(member, depth + 1);
  if ("toJSON" in value && typeof value.toJSON === "function") return inner(value.toJSON());
  if (Symbol.iterator in value) return `[${members([...(value as Iterable<unknown>)], inner)}]`;
  return `{ ${members(Object.entries(value), ([name, member]) => `${name}: ${inner(member)}`)} }`;
}

function writer(level: "info" | "warn" | "error"): (...values: unknown[]) => void {
  return (...values) => host.log(level, values.map((value) => show(value)).join(" "));
}

export const console = {
  log: writer("info"),
  info: writer("info"),
  debug: writer("info"),
  warn: writer("warn"),
  error: writer("error"),
};
