/**
 * What a `Content-Type` says about a body. Servers disagree on a repeated or malformed one (some take the first type,
 * some the last, some a prefix), so every reading counts.
 */

export type Charset = "utf-8" | "utf-16" | "latin1" | "unreadable";

export interface ContentType {
  /** Some server may take the body for JSON. */
  readonly maybeJson: boolean;
  /** No server would take it for anything else. */
  readonly onlyJson: boolean;
  readonly charset: Charset;
}

const CHARSETS: readonly (readonly [RegExp, Charset])[] = [
  [/^(?:utf[-_]?8|(?:us-)?ascii|)$/, "utf-8"],
  [/^utf[-_]?16(?:[-_]?[lb]e)?$/, "utf-16"],
  [/^(?:iso[-_]?8859[-_]1|latin-?1|windows-1252|cp1252)$/, "latin1"],
];

const JSON_TYPE = /^\W*application\s*\/\s*json(?![\w.+-])|\+json(?![\w.+-])/;
const QUOTED_STRING = /"(?:[^"\\]|\\.?)*(?:"|$)/gs;
const CHARSET_PARAMETER = /[;,\s]charset(?:\*[\d*]*)?\s*=([^;,]*)/g;

const PLAIN_JSON: ContentType = { maybeJson: true, onlyJson: true, charset: "utf-8" };
const NO_TYPE: ContentType = { maybeJson: false, onlyJson: false, charset: "utf-8" };

function isJson(mediaType: string): boolean {
  return JSON_TYPE.test(mediaType.split(";", 1)[0] as string);
}

function charsetOf(header: string): Charset {
  let found: Charset | undefined;
  for (const [, value = ""] of header.matchAll(CHARSET_PARAMETER)) {
    const label = value.replace(/["']/g, "").trim();
    const charset = CHARSETS.find(([labels]) => labels.test(label))?.[1] ?? "unreadable";
    if (found !== undefined && found !== charset) return "unreadable";
    found = charset;
  }
  return found ?? "utf-8";
}

/** `header` is every line of the header, joined by commas. */
export function readContentType(header: string | undefined): ContentType {
  if (header === "application/json") return PLAIN_JSON;
  if (header === undefined) return NO_TYPE;
  const text = header.toLowerCase();
  if (text === "application/json; charset=utf-8" || text === "application/json;charset=utf-8") return PLAIN_JSON;
  const maybeJson = text.includes("json") && text.split(",").some(isJson);
  return {
    maybeJson,
    onlyJson: maybeJson && text.replace(QUOTED_STRING, "").split(",").every(isJson),
    charset: text.includes("charset") ? charsetOf(text) : "utf-8",
  };
}
