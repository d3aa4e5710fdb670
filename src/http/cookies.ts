/**
 * Each `[name, value]` of a `Cookie` header, in order, repeats included. Nothing is decoded: upstreams disagree on
 * how, so callers decide.
 */
export function cookiePairs(header: string | undefined): [string, string][] {
  const pairs: [string, string][] = [];
  if (header === undefined) return pairs;
  for (const part of header.split(";")) {
    const equals = part.indexOf("=");
    if (equals > 0) pairs.push([part.slice(0, equals).trim(), part.slice(equals + 1).trim()]);
  }
  return pairs;
}
