import { expect, test } from "bun:test";
import {
  bodySyntax,
  compileTemplate,
  guessContentType,
  headerSyntax,
  parseTemplate,
} from "../../../src/policies/fault-rule/template.ts";

const VALUES = {
  evil: `"<a>&'\\\r\né`,
  n: 400,
  yes: true,
  uri: "/a%20b?c=d&e",
  far: "//evil.test/\\x",
  long: "x".repeat(9000),
};

const render = (source, syntax) =>
  compileTemplate(parseTemplate(source), syntax, (name) => () => VALUES[name] ?? null)();

test.each([
  ["application/json", '{"a":"\\"${evil}${none}"}', `{"a":"\\"\\"<a>&'\\\\\\r\\né"}`],
  ["Application/Problem+JSON; charset=utf-8", "[${n},${yes},${none},${uri}]", '[400,true,null,"/a%20b?c=d&e"]'],
  ["text/html", "<p>${evil}</p>", "<p>&quot;&lt;a&gt;&amp;&#39;\\\r\né</p>"],
  ["image/svg+xml", "${uri}", "/a%20b?c=d&amp;e"],
  ["text/javascript", "f('${far}')", "f('\\u002f\\u002fevil\\u002etest\\u002f\\u005cx')"],
  ["application/x-www-form-urlencoded", "to=${uri}", "to=%2Fa%2520b%3Fc%3Dd%26e"],
  ["text/plain", "${ evil }${none}", VALUES.evil],
  ["text/plain", "$5 {a} $${n} $$${n} $$", "$5 {a} ${n} $400 $$"],
])("a body of %s: %s", (type, source, expected) => expect(render(source, bodySyntax(type))).toBe(expected));

test.each([
  ["x-why", "${evil}", `"<a>&'\\  é`],
  ["x-why", "${long}", "x".repeat(2048)],
  ["set-cookie", "a=${uri}; Path=/", "a=%2Fa%2520b%3Fc%3Dd%26e; Path=/"],
  ["location", "https://a.test${uri}", "https://a.test/a%20b?c=d&e"],
  ["location", "/login?next=${uri}", "/login?next=%2Fa%2520b%3Fc%3Dd%26e"],
  ["location", "${far}", "/evil.test/%5Cx"],
  ["location", "/${far}", "/evil.test/%5Cx"],
])("the header %s: %s", (key, source, expected) => expect(render(source, headerSyntax(key))).toBe(expected));

test.each([
  ['{"error": "${a}", "status": ${b}}', "application/json"],
  ["${a}", "text/plain; charset=utf-8"],
  ["[${a}] failed", "text/plain; charset=utf-8"],
  ["<p>${a}</p>", "text/plain; charset=utf-8"],
])("without a type, %s is %s", (source, type) => expect(guessContentType(parseTemplate(source))).toBe(type));

test.each(["ab${", "ab${}", "ab${x", 'ab${x", "y": 1}'])("%s is a mistake", (source) => {
  expect(() => parseTemplate(source)).toThrow(expect.objectContaining({ offset: 2 }));
});
