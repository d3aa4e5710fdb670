import { expect, test } from "bun:test";
import { parseSnippet } from "../../../src/policies/nginx/syntax.ts";

const shape = (directives) =>
  directives.map(({ name, args, block }) => [
    ...[name, ...args].map(({ text }) => text),
    ...(block ? [shape(block)] : []),
  ]);

test.each([
  ["nothing", " \r\n\t# only a comment", []],
  ["words over several lines", "a\r\n  b\tc\n;d;", [["a", "b", "c"], ["d"]]],
  ["both quotes", `a "b 'c';" 'd "e"{' "";`, [["a", "b 'c';", 'd "e"{', ""]]],
  ["escapes", String.raw`a "\"\'\\\t\r\n" \.\d;`, [["a", "\"'\\\t\r\n", String.raw`\.\d`]]],
  ["an escaped backslash before a letter", String.raw`a \\n;`, [["a", String.raw`\n`]]],
  ["an escaped space or mark", String.raw`a b\ c\;d\{;`, [["a", String.raw`b\ c\;d\{`]]],
  ["comments between words", "a # b;\n c; # d", [["a", "c"]]],
  ["marks inside a word", `a b#c d}e f"g;`, [["a", "b#c", "d}e", 'f"g']]],
  ["braced names", "a ${b}c d${e};", [["a", "${b}c", "d${e}"]]],
  ["a block", 'if ($a = "b"){c;}d;', [["if", "($a", "=", "b", ")", [["c"]]], ["d"]]],
  ["an empty block", "a {}", [["a", []]]],
  ...["local t = { {} }", `say("}", '}', "\\"}")`, "-- it's }\n", "--[[ }\n} ]]", "s = [==[ ]] } ]==]", "n = #t"].map(
    (lua) => [
      `what follows the Lua ${JSON.stringify(lua)}`,
      `set_by_lua_block $a { ${lua} } deny all;`,
      [
        ["set_by_lua_block", "$a", []],
        ["deny", "all"],
      ],
    ],
  ),
])("reads %s", (_, source, expected) => {
  expect(shape(parseSnippet(source))).toEqual(expected);
});

test("a word knows where it starts", () => {
  const [{ name, args }] = parseSnippet('\n  é "b"\n c;');
  expect([name, ...args].map(({ offset, startsLine }) => [offset, startsLine])).toEqual([
    [3, true],
    [5, false],
    [10, true],
  ]);
});

test("a directive knows where it ends", () => {
  const pieces = ["a b ;", "if ($a) { b; }", "a_by_lua_block { t = {} }"];
  const source = pieces.join(" # c\n");
  expect(parseSnippet(source).map(({ name, end }) => source.slice(name.offset, end))).toEqual(pieces);
});

test("a block of Lua that is never closed is an error", () => {
  expect(() => parseSnippet("access_by_lua_block { s = [[ } deny all;")).toThrow("never closed");
});
