import { parseSetCookie, type SetCookie } from "../../http/set-cookie.ts";

/** What some upstream takes for the start of a cookie, seen from the three characters before a name. */
const BOUNDARY = /(?:^|[;,=+\s\x80-\xff]|%20)$/;

/** The number after the name of a piece of a large session: `sid.0`, `sid_0`, `sid-0`, or ASP.NET's `sidC1`. */
const PIECE = String.raw`[._ +[c-]\d{1,4}`;
const ESCAPED_IN_PIECE = "%(?:2e|5f|20|2b|5b|2d|43|63)";
const ENCODED_PIECE = String.raw`(?:[._ +[c-]|${ESCAPED_IN_PIECE})(?:\d|%3\d){1,4}`;

/** The codes of the characters that some upstream reads as this one in a cookie's name. */
function lookalikes(character: string): string[] {
  // PHP reads a dot, a space or a bracket in a name as an underscore.
  const alike = character === "_" ? "_. +[" : character.toLowerCase() + character.toUpperCase();
  return [...alike].map((each) => each.charCodeAt(0).toString(16));
}

/**
 * Finds the session in a `Cookie` header. Upstreams disagree on how to parse one: some ignore case, decode names or
 * split at commas and spaces, and of two cookies some take the first and some the last. So whatever any of them could
 * take for the session cookie is part of the session, and a token is good only for all of it together.
 */
export class SessionCookie {
  /** The name and what follows it, in every spelling. */
  private readonly anySpelling: RegExp;
  /** The same without percent-encoding. It is several times faster, and serves unless `escapes` is found. */
  private readonly unencoded: RegExp;
  private readonly escapes: RegExp;

  constructor(private readonly name: string) {
    const letters = [...name].map(lookalikes);
    const plain = (codes: string[]): string => `[\\x${codes.join("\\x")}]`;
    const encoded = (codes: string[]): string => `%(?:${codes.join("|")})`;
    const cookie = (spelled: string[], piece: string): RegExp =>
      new RegExp(String.raw`${spelled.join("")}(?:(${piece})\s*=|\s*=|(?:${piece})?\[)`, "gi");
    const spellings = letters.map((codes) => `(?:${plain(codes)}|${encoded(codes)})`);
    this.anySpelling = cookie(spellings, ENCODED_PIECE);
    this.unencoded = cookie(letters.map(plain), PIECE);
    this.escapes = new RegExp(String.raw`${encoded(letters.flat())}|${ESCAPED_IN_PIECE}|%3\d`, "i");
  }

  /** The distinct values in order, as one string. Empty without a session. */
  read(header: string): string {
    const pattern = header.includes("%") && this.escapes.test(header) ? this.anySpelling : this.unencoded;
    let first = "";
    let several: Set<string> | undefined;
    pattern.lastIndex = 0;
    for (let match = pattern.exec(header); match !== null; match = pattern.exec(header)) {
      const { index } = match;
      if (header[index - 1] !== " " && !BOUNDARY.test(header.slice(Math.max(0, index - 3), index))) {
        pattern.lastIndex = index + 1;
        continue;
      }
      const end = header.indexOf(";", pattern.lastIndex);
      const content = header.slice(pattern.lastIndex, end < 0 ? undefined : end).trim();
      pattern.lastIndex = end < 0 ? header.length : end;
      if (content === "" || content === '""') continue;
      // With its number, since the same pieces in another order are another session.
      const value = match[1] === undefined ? content : `${match[1]}=${content}`;
      if (first === "") first = value;
      else several = (several ?? new Set([first])).add(value);
    }
    return several === undefined ? first : [...several].sort().join(";");
  }

  /** The session that a browser will have once it has taken these `Set-Cookie` lines; undefined if they leave it be. */
  afterReply(header: string, lines: readonly string[], now: number): string | undefined {
    const latest = new Map<string, SetCookie>();
    for (const line of lines) {
      const cookie = parseSetCookie(line, now);
      latest.set(`${cookie.name};${cookie.domain};${cookie.path}`, cookie);
    }
    const names = new Set([...latest.values()].map((cookie) => cookie.name));
    const kept = header.split(";").filter((pair) => !names.has((pair.split("=", 1)[0] as string).trim()));
    const added = [...latest.values()].filter((cookie) => cookie.expiresAt > now);
    const session = this.read([...kept, ...added.map(({ name, value }) => `${name}=${value}`)].join(";"));
    return names.has(this.name) || session !== this.read(header) ? session : undefined;
  }
}
