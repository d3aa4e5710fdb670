import { expect, test } from "bun:test";
import fc from "fast-check";
import { isFieldValue, isToken } from "../../../src/http/headers.ts";
import { parseSnippet } from "../../../src/policies/nginx/syntax.ts";
import { SITES } from "../../e2e/nginx/sites.ts";
import { SNIPPETS } from "../../e2e/nginx/snippets.ts";
import { load, pass, settings } from "./harness.ts";

const joined = (pieces, maxLength) =>
  fc.array(fc.constantFrom(...pieces), { maxLength, size: "max" }).map((all) => all.join(""));

const WORDS =
  "if set return rewrite break expires deny add_header more_set_headers always -s -t $uri $1 ${ $a 200 (?< (?!";
const noise = (length) => joined([...WORDS.split(" "), ...` \n\t\r\0;{}"'\\#$()[]~=!*+?.:/é😀\ud800`], length);
/** Without the directives that need a gateway around them. */
const standing = SITES.map(([, directives, , site]) => `${site?.http ?? ""} ${directives}`).filter(
  (text) => !/auth_|limit_(req|conn)/.test(text),
);
const snippet = fc.constantFrom(...SNIPPETS.map(([, directives]) => directives), ...standing);
const mutated = fc.tuple(snippet, snippet, fc.nat(), fc.nat(4), noise(2)).map(([first, second, seed, cut, put]) => {
  const source = `${first}\n${second}`;
  const at = seed % source.length;
  return source.slice(0, at) + put + source.slice(at + cut);
});
const request = fc.record({
  target: fc
    .tuple(
      fc.constantFrom("/", "/api/", "/users/", "/blog/", "/f/", "/v1/"),
      joined(
        ["a", "/", "%0D", "%0A", "%20", "%25", "%3F", "%23", "%FF", "%", "+", "&", "?", "?a=1", "&t=%0A", "$1"],
        8,
      ),
    )
    .map((parts) => parts.join("")),
  headers: fc.dictionary(
    fc.constantFrom("Origin", "Cookie", "User-Agent", "Authorization", "X-In"),
    joined(["a", " ", "\t", "\xff", ";", "sid=", "Bearer ", `Basic ${btoa("a\r\nb:c")}`], 5),
  ),
});

test("any word survives quoting", () => {
  const quoted = (word, mark) => `${mark}${word.replace(/["'\\]/g, "\\$&")}${mark}`;
  const property = fc.property(fc.array(noise(12)), fc.constantFrom('"', "'"), (words, mark) => {
    const [{ args }] = parseSnippet(`name ${words.map((word) => quoted(word, mark)).join(" ")};`);
    expect(args.map(({ text }) => text)).toEqual(words);
  });
  fc.assert(property, settings(500));
});

test("any text is either refused at a place within it, or gives well-formed messages", () => {
  const property = fc.property(fc.oneof(noise(30), mutated, snippet), request, (source, options) => {
    const { behaviour, errors, warnings } = load(source);
    for (const { offset } of [...errors, ...warnings]) expect(offset).toBeWithin(0, source.length);
    if (errors.length > 0) return;
    const { target = "/", headers, sent, host = "" } = pass(behaviour, options);
    expect(target).toMatch(/^\/[!-"$-~]*$/);
    for (const [name, value] of [...Object.entries(headers), ...Object.entries(sent), ["host", host]]) {
      expect([name, value]).toSatisfy(() => isToken(name) && isFieldValue(value));
    }
  });
  fc.assert(property, settings(4000));
});

test.each([
  ["words", "a ".repeat(300_000)],
  ["backslashes", `add_header a ${"\\".repeat(300_000)};`],
  ["spaces in a value", `more_set_headers "a: b${" ".repeat(300_000)}c";`],
  ["variables", `set $a ${"$a".repeat(100_000)};`],
  ["open classes", `rewrite ${"[\\.".repeat(100_000)} /a;`],
  ["open groups", `rewrite ${"(".repeat(100_000)} /a;`],
  ["flag letters", `rewrite (?${"m".repeat(300_000)} /a;`],
  ["blocks", "if ($uri) { add_header a b; } more_set_headers a:b;".repeat(5000)],
  ["addresses", "allow 10.0.0.1; deny 10.0.0.2;".repeat(5000)],
])("a flood of %s ends in a short message or a working policy", (_, source) => {
  const { behaviour, errors } = load(source);
  if (errors.length > 0) expect(errors[0].message.length).toBeLessThan(200);
  else expect(pass(behaviour).status).toBe(200);
});
