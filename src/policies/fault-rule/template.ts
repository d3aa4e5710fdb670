/** Text with `${variable}` in it. Values may come from the client, so each is escaped for the place where it lands. */
import type { Value } from "../../policy/variables.ts";
import { ExpressionError } from "./condition.ts";
import type { Bind } from "./evaluate.ts";

/** Literal text, and the variable that follows it. */
interface Piece {
  readonly text: string;
  readonly variable?: { readonly name: string; readonly offset: number };
}

export type Template = readonly Piece[];

type Escape = (value: Value) => string;

/** Is told each literal text in turn, and gives the escape for the variable after it. */
export type Syntax = () => (text: string) => Escape;

/** Before a brace, `$$` is one literal dollar sign. Throws an ExpressionError. */
export function parseTemplate(source: string): Template {
  const pieces: Piece[] = [];
  let text = "";
  let position = 0;
  for (let offset = source.indexOf("${"); offset >= 0; offset = source.indexOf("${", position)) {
    let dollars = 1;
    while (source[offset - dollars] === "$") dollars++;
    text += source.slice(position, offset + 1 - dollars) + "$".repeat(dollars >> 1);
    position = offset + 1;
    if (dollars % 2 === 0) continue;
    const end = source.indexOf("}", offset);
    const name = source.slice(offset + 2, Math.max(end, 0)).trim();
    if (name === "" || /["{\n]/.test(name)) {
      throw new ExpressionError("a variable is written ${name}; for a literal ${, write $${", offset);
    }
    pieces.push({ text, variable: { name, offset } });
    text = "";
    position = end + 1;
  }
  return [...pieces, { text: text + source.slice(position) }];
}

/** The template that renders as exactly `text`. With `beforeVariable`, it is safe to put a `${name}` after it. */
export function literalTemplate(text: string, beforeVariable: boolean): string {
  return text.replace(/\$+/g, (dollars, at: number) => {
    const next = text[at + dollars.length];
    return next === "{" || (next === undefined && beforeVariable) ? dollars + dollars : dollars;
  });
}

export function compileTemplate<S>(template: Template, syntax: Syntax, bind: Bind<S>): (subject: S) => string {
  const escapeAfter = syntax();
  const parts = template.map(({ text, variable }) => {
    if (!variable) return () => text;
    const read = bind(variable.name, variable.offset);
    const escaped = escapeAfter(text);
    return (subject: S) => text + escaped(read(subject));
  });
  return (subject) => parts.map((part) => part(subject)).join("");
}

const asText: Escape = (value) => (value === null ? "" : String(value).toWellFormed());
const asJsonValue: Escape = (value) => JSON.stringify(value);
const inJsonString: Escape = (value) => JSON.stringify(asText(value)).slice(1, -1);
const asUrlComponent: Escape = (value) => encodeURIComponent(asText(value));

const ENTITIES: Readonly<Record<string, string>> = {
  "&": "&amp;",
  "<": "&lt;",
  ">": "&gt;",
  '"': "&quot;",
  "'": "&#39;",
};

/** XML 1.0 has no way to write most controls, so they are replaced. */
const inMarkup: Escape = (value) =>
  asText(value).replace(/[&<>"'\0-\x08\v\f\x0e-\x1f\ufffe\uffff]/g, (character) => ENTITIES[character] ?? "\ufffd");

const inScript: Escape = (value) =>
  asText(value).replace(/[^\w ]/g, (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`);

/** Keeps a value from the client from filling the reply's head. */
const LONGEST_IN_HEADER = 2048;

const inHeader: Escape = (value) =>
  asText(value)
    .slice(0, LONGEST_IN_HEADER)
    .replace(/[\0-\x1f\x7f]/g, " ");

/** Escapes that are already there are kept, so that `${request.uri}` comes through unchanged. */
const inUrl: Escape = (value) => inHeader(value).replace(/[^\w\-.~:/?@!$&()*+,;=%[\]]+/g, asUrlComponent);

const everywhere =
  (escaped: Escape): Syntax =>
  () =>
  () =>
    escaped;

/** Inside a string a value is escaped. Outside one it is a whole JSON value, quoted if it is text. */
const JSON_SYNTAX: Syntax = () => {
  let inString = false;
  return (text) => {
    let pendingBackslash = false;
    for (const character of text) {
      if (character === '"' && !pendingBackslash) inString = !inString;
      pendingBackslash = character === "\\" && !pendingBackslash;
    }
    // Without this, a backslash in the template would cancel the first escape of the value.
    if (pendingBackslash) return (value) => `\\${inJsonString(value)}`;
    return inString ? inJsonString : asJsonValue;
  };
};

const URL_SYNTAX: Syntax = () => {
  let before = "";
  return (text) => {
    const first = before === "" && (text === "" || text === "/");
    before += `${text} `;
    if (/[?#]/.test(before)) return (value) => asUrlComponent(inHeader(value));
    // A path that starts with two slashes would name another host.
    return first ? (value) => inUrl(value).replace(/^\/+/, text === "" ? "/" : "") : inUrl;
  };
};

const BODY_SYNTAXES: readonly (readonly [RegExp, Syntax])[] = [
  [/[/+-]json$|ndjson$/, JSON_SYNTAX],
  [/[/+](?:html|xml)$/, everywhere(inMarkup)],
  [/(?:java|ecma)script$/, everywhere(inScript)],
  [/\/x-www-form-urlencoded$/, everywhere(asUrlComponent)],
];

export function bodySyntax(contentType: string): Syntax {
  const type = (contentType.split(";", 1)[0] as string).trim().toLowerCase();
  return BODY_SYNTAXES.find(([types]) => types.test(type))?.[1] ?? everywhere(asText);
}

export function headerSyntax(key: string): Syntax {
  if (key === "location" || key === "content-location") return URL_SYNTAX;
  return everywhere(key === "set-cookie" ? (value) => asUrlComponent(inHeader(value)) : inHeader);
}

/** The type of a body that has none: JSON if it is JSON, and plain text otherwise. */
export function guessContentType(template: Template): string {
  const sample = compileTemplate(template, JSON_SYNTAX, () => () => "")(undefined);
  const isJson = /^\s*[[{"]/.test(template[0]?.text ?? "") && parses(sample);
  return isJson ? "application/json" : "text/plain; charset=utf-8";
}

function parses(json: string): boolean {
  try {
    JSON.parse(json);
    return true;
  } catch {
    return false;
  }
}
