/** TOML's values as plain data, and how they are written. */

export type Value = string | number | boolean | readonly Value[] | Table;
export type Table = { readonly [key: string]: Value };
export type Path = readonly (string | number)[];

const LONGEST_INLINE_LIST = 80;
const CONTROL = /[\0-\x08\v-\x1f\x7f-\x9f]/;

export const isList = (value: unknown): value is readonly Value[] => Array.isArray(value);
export const isTable = (value: unknown): value is Table =>
  typeof value === "object" && value !== null && !isList(value);

/** One value stands for a list of one. */
export function listOf(value: Value | undefined): readonly Value[] {
  return value === undefined ? [] : isList(value) ? value : [value];
}

/** Own keys only: a key may be called `constructor`. */
export function valueAt(value: Value | undefined, ...path: Path): Value | undefined {
  const step = (at: Value | undefined, key: string | number): Value | undefined =>
    typeof at === "object" && Object.hasOwn(at, key) ? (at as Table)[key] : undefined;
  return path.reduce(step, value);
}

/** A copy of `root` with `value` at `path`, or with nothing there. */
export function withValue(root: Value | undefined, [key, ...rest]: Path, value: Value | undefined): Value | undefined {
  if (key === undefined) return value;
  const child = withValue(valueAt(root, key), rest, value);
  if (isList(root)) return root.toSpliced(key as number, 1, ...(child === undefined ? [] : [child]));
  const entries = Object.entries({ ...(root as Table), [key]: child });
  return Object.fromEntries(entries.filter(([, item]) => item !== undefined)) as Table;
}

/** Equal for values that mean the same. */
export function fingerprint(value: Value | undefined): string {
  if (isList(value)) return `[${value.map(fingerprint).join()}]`;
  if (!isTable(value)) return typeof value === "string" ? JSON.stringify(value) : String(value);
  const pairs = Object.entries(value).map(([key, item]) => `${JSON.stringify(key)}:${fingerprint(item)}`);
  return `{${pairs.sort().join()}}`;
}

function quoted(text: string): string {
  return JSON.stringify(text).replace(/[\x7f-\x9f]/g, (control) => `\\u00${control.charCodeAt(0).toString(16)}`);
}

/** `like` is the text that it replaces, whose kind of quotes it keeps where it can. */
function formatString(text: string, like: string): string {
  if (CONTROL.test(text)) return quoted(text);
  if (text.includes("\n")) {
    if (like.startsWith('"""') && !/\\|"""|"$/.test(text)) return `"""\n${text}"""`;
    return /'''|'$/.test(text) ? quoted(text) : `'''\n${text}'''`;
  }
  return (like.startsWith("'") || /["\\]/.test(text)) && !text.includes("'") ? `'${text}'` : quoted(text);
}

function formatNumber(value: number): string {
  if (!Number.isFinite(value)) return Number.isNaN(value) ? "nan" : value > 0 ? "inf" : "-inf";
  return Math.abs(value) > Number.MAX_SAFE_INTEGER ? value.toExponential() : String(value);
}

export function formatKeys(keys: readonly string[]): string {
  return keys.map((key) => (/^[\w-]+$/.test(key) ? key : quoted(key))).join(".");
}

export function formatPair(keys: readonly string[], value: Value): string {
  return `${formatKeys(keys)} = ${formatValue(value)}`;
}

export function formatValue(value: Value, like = ""): string {
  if (typeof value === "string") return formatString(value, like);
  if (typeof value === "number") return formatNumber(value);
  if (typeof value === "boolean") return String(value);
  if (isTable(value)) {
    const pairs = Object.entries(value).map(([key, item]) => formatPair([key], item));
    return pairs.length === 0 ? "{}" : `{ ${pairs.join(", ")} }`;
  }
  const items = value.map((item) => formatValue(item));
  const inline = `[${items.join(", ")}]`;
  return inline.length <= LONGEST_INLINE_LIST ? inline : `[\n${items.map((item) => `  ${item},\n`).join("")}]`;
}
