import { describe, expect, test } from "bun:test";
import { MOST_NAMES } from "../../../src/policies/json-threat/names.ts";
import { Scanner } from "../../../src/policies/json-threat/scanner.ts";
import { WINDOW_SIZE } from "../../../src/policies/json-threat/window.ts";
import { NO_LIMITS, scan } from "./scan.ts";

const raw = (text) => Buffer.from(text, "latin1");

function expectInAnyPieces(input, limits, expected, charset) {
  for (const size of [Infinity, 1, 2, 3, 7]) expect(scan(input, limits, { sizes: [size], charset })).toBe(expected);
}

describe("syntax", () => {
  test.each([
    ["0", "ok"],
    ["-0.10e+05", "ok"],
    [' \t\r\n{ "a" : [ 1 , true , false , null , { } , [ ] ] } \n', "ok"],
    ['"\\"\\\\\\/\\b\\f\\n\\r\\t\\u00e9\\ud83d\\ude00\\ud800 \x7f é€😀"', "ok"],
    ["\ufeff{}", "ok"],
    ["\ufeff", "Expecting a value at line 1"],
    ["\ufeff\ufeff{}", "Expecting a value at line 1"],
    [" \n ", "Expecting a value at line 2"],
    ['{\n"a": 1,\n"b" 2\n}', "Expecting : at line 3"],
    ['{\r\n"a": 1\r\n"b": 2}', "Expecting , or } at line 3"],
    ["[1 2]", "Expecting , or ] at line 1"],
    ["[1}", "Expecting , or ] at line 1"],
    ['{"a":1]', "Expecting , or } at line 1"],
    ['{"a":]', "Expecting a value at line 1"],
    ["[1,]", "Expecting a value at line 1"],
    ["]", "Expecting a value at line 1"],
    ['{"a":1,}', "Expecting an object entry name at line 1"],
    ["{a:1}", "Expecting an object entry name at line 1"],
    ["{}\n{}", "Expecting the end of the document at line 2"],
    ["1,2", "Expecting the end of the document at line 1"],
    ["[]]", "Expecting the end of the document at line 1"],
    ["[] \0", "Expecting the end of the document at line 1"],
    ["[01]", "Expecting , or ] at line 1"],
    ["[1.]", "Expecting a digit at line 1"],
    ["-", "Expecting a digit at line 1"],
    ["1e+", "Expecting a digit at line 1"],
    ["[tru]", "Expecting a value at line 1"],
    ["fals", "Expecting a value at line 1"],
    ["[NaN]", "Expecting a value at line 1"],
    ["[1,/* */2]", "Expecting a value at line 1"],
    ["[\f1]", "Expecting a value at line 1"],
    ['\n"abc', "Unterminated string at line 2"],
    ['"a\nb"', "Control character in string at line 1"],
    ['"\\x41"', "Invalid escape in string at line 1"],
    ['"\\u12g4"', "Invalid escape in string at line 1"],
    ['"\\', "Invalid escape in string at line 1"],
  ])("%j: %s", (input, expected) => expectInAnyPieces(input, {}, expected));

  test.each([
    ["a stray continuation", "\x80"],
    ["an overlong quote", "\xc0\xa2"],
    ["an overlong of three bytes", "\xe0\x80\xa2"],
    ["a surrogate", "\xed\xa0\x80"],
    ["a code point above U+10FFFF", "\xf4\x90\x80\x80"],
    ["a cut sequence", "\xe2\x82"],
  ])("%s is not UTF-8", (_, bytes) => expectInAnyPieces(raw(`[\n"a${bytes}"]`), {}, "Invalid UTF-8 at line 2"));
});

describe("limits", () => {
  test.each([
    ["containerDepth", 3, '[{"a":\n{}}]', "container depth at line 2"],
    ["containerDepth", 1, "[]", "container depth at line 1"],
    ["arrayElementCount", 3, '{"a":\n[1,\n[2],\n"3"]}', "array element count at line 2"],
    ["arrayElementCount", 1, "[[]]", "array element count at line 1"],
    ["objectEntryCount", 2, '{"a":{"x":1},\n\n"a":2}', "object entry count at line 3"],
    ["objectEntryNameLength", 3, '{"a":"a long value",\n"abc":1}', "object entry name length at line 2"],
    ["stringValueLength", 3, '{"a long name":\n"abc"}', "string value length at line 2"],
    ["stringValueLength", 3, '"é€😀"', "string value length at line 1"],
    ["stringValueLength", 4, '["\\n\\u0041\\ud83d\\ude00\\ud83d"]', "string value length at line 1"],
    ["objectEntryNameLength", 2, '{"\\ude00\\ud83d":0}', "object entry name length at line 1"],
  ])("%s = %d is just enough for %j", (key, limit, input, exceeded) => {
    expectInAnyPieces(input, { [key]: limit }, "ok");
    expectInAnyPieces(input, { [key]: limit - 1 }, `Exceeded ${exceeded}`);
  });

  test("0 lets empty things pass", () => {
    const zero = { arrayElementCount: 0, objectEntryCount: 0, stringValueLength: 0, objectEntryNameLength: 0 };
    for (const input of ["[ ]", "{ }", '""', "12345"]) expectInAnyPieces(input, zero, "ok");
  });

  test("the first fault is the one reported", () => {
    const limits = { stringValueLength: 2 };
    expectInAnyPieces(raw('"abc\xff"'), limits, "Exceeded string value length at line 1");
    expectInAnyPieces(raw('"ab\xffc"'), limits, "Invalid UTF-8 at line 1");
    expectInAnyPieces('[x,"abc"]', limits, "Expecting a value at line 1");
  });
});

describe("duplicate names", () => {
  const unique = { uniqueNames: true };
  test.each([
    ['{"a":1,"b":{"a":1,"b":2},"c":[{"a":1},{"a":2}]}', "ok"],
    ['{"a":1,"A":2,"a ":3,"":4,"\\u0000":5}', "ok"],
    ['{"a":{"b":1},\n"a":2}', "Duplicate object entry name at line 2"],
    ['{"":1,"":2}', "Duplicate object entry name at line 1"],
    ['{"é/😀":1,"\\u00E9\\/\\ud83d\\ude00":2}', "Duplicate object entry name at line 1"],
  ])("%j: %s", (input, expected) => expectInAnyPieces(input, unique, expected));

  test("the table of names is bounded", () => {
    const entries = Array.from({ length: MOST_NAMES }, (_, i) => `"${i}":0`).join();
    expect(scan(`{${entries}}`, unique)).toBe("ok");
    expect(scan(`{${entries},"x":0}`, unique)).toBe(`More than ${MOST_NAMES} object entry names to compare at line 1`);
  });
});

describe("charsets", () => {
  const le = (text) => Buffer.from(text, "utf16le");
  const be = (text) => le(text).swap16();
  const tooLong = "Exceeded string value length at line 2";
  test.each([
    ["UTF-16LE with a mark", le('\ufeff[\n"é😀"]'), "utf-8"],
    ["UTF-16BE with a mark", be('\ufeff[\n"é😀"]'), "utf-16"],
    ["UTF-16LE", le('[\n"é😀"]'), "utf-16"],
    ["UTF-16BE", be('[\n"é😀"]'), "utf-8"],
    ["Latin-1", raw('[\n"\xe9\xff"]'), "latin1"],
  ])("%s is decoded", (_, bytes, charset) => {
    expectInAnyPieces(bytes, { stringValueLength: 2 }, "ok", charset);
    expectInAnyPieces(bytes, { stringValueLength: 1 }, tooLong, charset);
  });

  test.each([
    ["half a code unit", Buffer.concat([le("[]"), raw(" ")]), "utf-16"],
    ["a lone surrogate", le('"\ud83d"'), "utf-16"],
    ["UTF-8 that is called UTF-16", "[1,2,34]", "utf-16"],
    ["UTF-32", raw("[\0\0\0]\0\0\0"), "utf-8"],
    ["an unknown charset", "[]", "unreadable"],
  ])("%s is refused", (_, bytes, charset) => expect(scan(bytes, {}, { charset })).not.toBe("ok"));

  test("names cannot be compared in Latin-1, which an upstream may read as UTF-8", () => {
    expect(scan('{"é":1,"\\u00e9":2}', { uniqueNames: true }, { charset: "latin1" })).toBe("Unsupported charset");
  });
});

describe("size", () => {
  test("a token may lie anywhere across the edge of a window", () => {
    const tail = '"\\ud83d\\ude00😀",-12.5e+10,false,{"a":null}]';
    for (let shift = 0; shift <= tail.length + 4; shift++) {
      const input = `[${" ".repeat(WINDOW_SIZE - shift)}${tail}`;
      expect(scan(input, { stringValueLength: 2, arrayElementCount: 4 })).toBe("ok");
      expect(scan(input, { arrayElementCount: 3 })).toBe("Exceeded array element count at line 1");
    }
  });

  test("a token may be longer than a window", () => {
    const digits = "7".repeat(3 * WINDOW_SIZE);
    expect(scan(`[-${digits}.${digits}e${digits}]`, { arrayElementCount: 1 })).toBe("ok");
    expect(scan(`"${digits}é"`, { stringValueLength: digits.length + 1 })).toBe("ok");
    expect(scan(`"${digits}é"`, { stringValueLength: digits.length })).toStartWith("Exceeded");
    expect(scan(`{"${digits}":1,"${digits}":2}`, { uniqueNames: true })).toStartWith("Duplicate");
  });

  test("ten million open brackets take little memory", () => {
    const scanner = new Scanner(NO_LIMITS);
    const [open, close] = [Buffer.alloc(100_000, "["), Buffer.alloc(100_000, "]")];
    const held = () => {
      Bun.gc(true);
      return process.memoryUsage().heapUsed;
    };
    const before = held();
    for (let i = 0; i < 100; i++) expect(scanner.write(open, false)).toBeUndefined();
    expect(held() - before).toBeLessThan(5e6);
    for (let i = 0; i < 100; i++) expect(scanner.write(close, i === 99)).toBeUndefined();
  });

  test("kinds, counts and lines come back from deep down", () => {
    const deep = `${'{"a":\n['.repeat(40_000)}${"]}".repeat(40_000)}`;
    expect(scan(`\n[1,\n${deep}]`, { arrayElementCount: 2 })).toBe("ok");
    expect(scan(`\n[1,\n${deep},3]`, { arrayElementCount: 2 })).toBe("Exceeded array element count at line 2");
  });

  test("scanners can take turns", () => {
    const [first, second] = [new Scanner(NO_LIMITS), new Scanner(NO_LIMITS)];
    expect(first.write(Buffer.from('[[{"a":tr'), false)).toBeUndefined();
    expect(second.write(Buffer.from('{"a":{"b":[1'), false)).toBeUndefined();
    expect(first.write(Buffer.from("ue}]]"), true)).toBeUndefined();
    expect(second.write(Buffer.from("2]}}"), true)).toBeUndefined();
  });
});
