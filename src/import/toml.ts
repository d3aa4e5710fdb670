/** Writes TOML in which another system's text can only ever be data. */

export type TomlValue = string | number | boolean | readonly TomlValue[] | Keys;

/** Keys whose value is undefined are left out. */
export type Keys = { readonly [key: string]: TomlValue | undefined };

export interface Table {
  /** Such as `[cors]` or `[[api]]`. Empty for the keys at the top of the file. */
  readonly header: string;
  readonly keys: Keys;
  readonly comment?: string | undefined;
}

const CONTROL = /[\0-\x08\v-\x1f\x7f-\x9f]/;
const LONGEST_INLINE_LIST = 100;

/** Text for a comment or a terminal: on one line, without controls. */
export function oneLine(text: string): string {
  return text.toWellFormed().replace(/[\s\0-\x1f\x7f-\x9f]+/g, " ");
}

function quoted(text: string): string {
  return JSON.stringify(text).replace(/[\x7f-\x9f]/g, (control) => `\\u00${control.charCodeAt(0).toString(16)}`);
}

/** Each line of the text is a line of the file, starting with the one after the key. */
function formatLines(text: string): string {
  if (!CONTROL.test(text) && !text.includes("'''") && !text.endsWith("'")) return `'''\n${text}'''`;
  const lines = text.split("\n").map((line) => quoted(line).slice(1, -1));
  return `"""\n${lines.join("\n")}"""`;
}

function formatString(value: string): string {
  const text = value.toWellFormed().replace(/\$\{(?:env|var|file):/g, "$$$&");
  if (text.includes("\n")) return formatLines(text);
  return /["\\]/.test(text) && !text.includes("'") && !CONTROL.test(text) ? `'${text}'` : quoted(text);
}

export function formatValue(value: TomlValue): string {
  if (typeof value === "string") return formatString(value);
  if (typeof value !== "object") return String(value);
  if (!Array.isArray(value)) return `{ ${assignments(value as Keys).join(", ")} }`.replace(/^{ {2}}$/, "{}");
  const items = value.map(formatValue);
  const inline = `[${items.join(", ")}]`;
  return inline.length <= LONGEST_INLINE_LIST ? inline : `[\n${items.map((item) => `  ${item},\n`).join("")}]`;
}

function assignments(keys: Keys): string[] {
  return Object.entries(keys).flatMap(([key, value]) =>
    value === undefined ? [] : [`${/^[\w-]+$/.test(key) ? key : quoted(key)} = ${formatValue(value)}`],
  );
}

export function formatComment(text: string): string {
  return `# ${oneLine(text)}`;
}

export function formatTable({ header, keys, comment }: Table): string {
  return [comment && formatComment(comment), header, ...assignments(keys)].filter(Boolean).join("\n");
}
