/** The three kinds of pattern in conditions. Clients choose the text that is matched, so none of them backtracks. */
import { RE2JS } from "re2js";

export type Matcher = (text: string) => boolean;

/** `Matches`: `*` stands for any text, and `%*` for a star. */
export function wildcardMatcher(pattern: string): Matcher {
  const [first = "", ...middle] = pattern.split(/(?<!%)\*/).map((piece) => piece.replaceAll("%*", "*"));
  const last = middle.pop();
  if (last === undefined) return (text) => text === first;
  return (text) => {
    if (!text.startsWith(first)) return false;
    let position = first.length;
    // The earliest place for each piece leaves the most room for the rest.
    for (const piece of middle) {
      const found = text.indexOf(piece, position);
      if (found < 0) return false;
      position = found + piece.length;
    }
    return text.length - last.length >= position && text.endsWith(last);
  };
}

/** `JavaRegex`: the whole text must match. Throws on what RE2 cannot do, such as a backreference. */
export function regexMatcher(pattern: string): Matcher {
  const compiled = RE2JS.compile(pattern);
  return (text) => compiled.matches(text);
}

const PATH_WILDCARD = /(%[*{}%]|\*\*|\*|\{[^{}/]*\})/;

/** `MatchesPath`: `*` or `{name}` stands for one segment, and `**` for one or more. A closing slash is ignored. */
export function pathMatcher(pattern: string): Matcher {
  const pieces = pattern.replace(/\/$/, "").split(PATH_WILDCARD);
  const source = pieces.map((piece, i) => {
    if (i % 2 === 0) return RE2JS.quote(piece);
    if (piece[0] === "%") return RE2JS.quote(piece.slice(1));
    if (piece === "**") return ".*";
    const wholeSegment = pieces[i - 1]?.endsWith("/") && /^(?:\/|$)/.test(pieces[i + 1] ?? "");
    return wholeSegment ? "[^/]+" : "[^/]*";
  });
  return regexMatcher(`(?s)${source.join("")}/?`);
}
