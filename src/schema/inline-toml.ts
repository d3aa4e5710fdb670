export function tomlKey(key: string): string {
  return /^[\w-]+$/.test(key) ? key : JSON.stringify(key);
}

/** A value as TOML on one line. */
export function inlineToml(value: unknown): string {
  if (Array.isArray(value)) return `[${value.map(inlineToml).join(", ")}]`;
  if (typeof value === "number") return String(value).replace("Infinity", "inf").toLowerCase();
  if (typeof value !== "object" || value === null) return JSON.stringify(value);
  const pairs = Object.entries(value).map(([key, item]) => `${tomlKey(key)} = ${inlineToml(item)}`);
  return pairs.length > 0 ? `{ ${pairs.join(", ")} }` : "{}";
}
