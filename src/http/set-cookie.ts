/** What a browser takes from a `Set-Cookie` line. */
export interface SetCookie {
  readonly name: string;
  readonly value: string;
  /** In lower case, without a leading dot. Undefined for the reply's own host only. */
  readonly domain: string | undefined;
  /** Undefined for the folder of the request's path. */
  readonly path: string | undefined;
  readonly secure: boolean;
  /** Milliseconds since 1970; Infinity if the line names no end. */
  readonly expiresAt: number;
}

function splitPair(text: string): [string, string] {
  const equals = text.indexOf("=");
  return equals < 0 ? [text.trim(), ""] : [text.slice(0, equals).trim(), text.slice(equals + 1).trim()];
}

/** RFC 6265 §5.2. Nothing is decoded, since a browser sends the value back as it came. */
export function parseSetCookie(line: string, now: number): SetCookie {
  const [[name, value] = ["", ""], ...rest] = line.split(";").map(splitPair);
  const attributes = new Map(rest.map(([key, setting]) => [key.toLowerCase(), setting]));
  const maxAge = attributes.get("max-age") ?? "";
  const expiresAt = /^-?\d+$/.test(maxAge) ? now + Number(maxAge) * 1000 : Date.parse(attributes.get("expires") ?? "");
  const path = attributes.get("path");
  return {
    name,
    value,
    domain: attributes.get("domain")?.replace(/^\./, "").toLowerCase() || undefined,
    path: path?.startsWith("/") ? path : undefined,
    secure: attributes.has("secure"),
    expiresAt: Number.isNaN(expiresAt) ? Number.POSITIVE_INFINITY : expiresAt,
  };
}
