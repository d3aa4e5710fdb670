import { parseSetCookie, type SetCookie } from "../../http/set-cookie.ts";

/** A pattern for every way in which some upstream reads this character of a cookie's name. */
function spellings(character: string): string {
  // PHP reads a dot, a space or a bracket in a name as an underscore.
  const alike = character === "_" ? "_. +[" : character.toLowerCase() + character.toUpperCase();
  const codes = [...new Set(alike)].map((each) => each.charCodeAt(0).toString(16));
  return `(?:${codes.map((code) => `\\x${code}|%${code}`).join("|")})`;
}

/**
 * Finds the session in a `Cookie` header. Upstreams disagree on how to parse one: some ignore case, decode names or
 * split at commas and spaces, and of two cookies some take the first and some the last. So whatever any of them could
 * take for the session cookie is part of the session, and a token is good only for all of it together.
 */
export class SessionCookie {
  private readonly pattern: RegExp;

  constructor(private readonly name: string) {
    const spelled = [...name].map(spellings).join("");
    this.pattern = new RegExp(String.raw`(?:^|[;,=\s\x80-\xff])(?:%20|\+)*${spelled}(?:\s*=|\[)([^;]*)`, "gi");
  }

  /** The distinct values in order, as one string. Empty without a session. */
  read(header: string): string {
    const { pattern } = this;
    let first = "";
    let several: Set<string> | undefined;
    pattern.lastIndex = 0;
    for (let match = pattern.exec(header); match !== null; match = pattern.exec(header)) {
      const value = (match[1] as string).trim();
      if (value === "" || value === '""') continue;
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
