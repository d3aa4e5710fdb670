import { expect, test } from "bun:test";
import fc from "fast-check";
import { NO_LIMITS, scan } from "./scan.ts";

const run = { numRuns: 1500 * Number(process.env.FUZZ_ROUNDS ?? 1), seed: Number(process.env.FUZZ_SEED ?? 1) };

const WORDS = {
  containerDepth: "container depth",
  arrayElementCount: "array element count",
  objectEntryCount: "object entry count",
  objectEntryNameLength: "object entry name length",
  stringValueLength: "string value length",
};

/** The largest of each measure in a parsed document. */
function measure(value, depth = 0, largest = Object.fromEntries(Object.keys(WORDS).map((key) => [key, 0]))) {
  const note = (key, size) => (largest[key] = Math.max(largest[key], size));
  if (typeof value === "string") note("stringValueLength", [...value].length);
  if (typeof value !== "object" || value === null) return largest;
  note("containerDepth", depth + 1);
  note(Array.isArray(value) ? "arrayElementCount" : "objectEntryCount", Object.keys(value).length);
  for (const [name, member] of Object.entries(value)) {
    if (!Array.isArray(value)) note("objectEntryNameLength", [...name].length);
    measure(member, depth + 1, largest);
  }
  return largest;
}

function countEntries(value) {
  if (typeof value !== "object" || value === null) return 0;
  const own = Array.isArray(value) ? 0 : Object.keys(value).length;
  return Object.values(value).reduce((sum, member) => sum + countEntries(member), own);
}

const space = fc.constantFrom("", "", "", " ", "\n", "\r\n", "\t", "\n      ");
const character = fc.constantFrom(
  ...["a", "b", " ", "!", "#", "[", "{", ",", "é", "€", "😀", "\x7f", "a long run of plain text, over 32 bytes"],
  ...["\\n", '\\"', "\\\\", "\\/", "\\u0061", "\\u00e9", "\\uD83D", "\\ude00", "\\ud83d\\ude00", "\\u0000"],
);
const string = fc.array(character, { maxLength: 4 }).map((parts) => `"${parts.join("")}"`);
const number = fc.stringMatching(/^-?(0|[1-9][0-9]{0,9})(\.[0-9]{1,9})?([eE][+-]?[0-9]{1,2})?$/);
const padded = (token) => fc.tuple(space, token, space).map((parts) => parts.join(""));
const members = (member, open, close) =>
  fc.tuple(fc.array(member, { maxLength: 5 }), space).map(([all, gap]) => `${open}${all.join()}${gap}${close}`);

const { document } = fc.letrec((tie) => ({
  document: padded(
    fc.oneof({ maxDepth: 4 }, string, number, tie("literal"), tie("array"), tie("object"), tie("object")),
  ),
  literal: fc.constantFrom("true", "false", "null"),
  array: members(tie("document"), "[", "]"),
  object: members(
    fc.tuple(padded(string), tie("document")).map((entry) => entry.join(":")),
    "{",
    "}",
  ),
}));

const sizes = fc.array(fc.integer({ min: 1, max: 20 }), { minLength: 1, maxLength: 5 });
const limits = fc.record(Object.fromEntries(Object.keys(WORDS).map((key) => [key, fc.nat(6)])), { requiredKeys: [] });
const byte = fc.oneof(fc.integer({ min: 1, max: 255 }), fc.constantFrom(...Buffer.from('{}[]",:\\u01e.-')));
const edits = fc.array(fc.tuple(fc.nat(), fc.nat(2), fc.array(byte, { maxLength: 2 })), { minLength: 1, maxLength: 3 });
const mutated = fc.tuple(document, edits).map(([text, changes]) => {
  const bytes = [...Buffer.from(text)];
  for (const [at, removed, added] of changes) bytes.splice(at % (bytes.length + 1), removed, ...added);
  return Buffer.from(bytes);
});

function hasDuplicates(text) {
  return text.replace(/"(?:[^"\\]|\\.)*"/g, "").split(":").length - 1 !== countEntries(JSON.parse(text));
}

function isJson(bytes) {
  try {
    JSON.parse(new TextDecoder("utf-8", { fatal: true }).decode(bytes));
    return true;
  } catch {
    return false;
  }
}

test("it accepts what JSON.parse accepts", () => {
  const property = fc.property(mutated, sizes, (bytes, sizes) => {
    expect(scan(bytes, {}, { sizes }) === "ok").toBe(bytes.length === 0 || isJson(bytes));
  });
  fc.assert(property, run);
});

test("each limit falls exactly where a walk of the tree puts it", () => {
  const property = fc.property(document, sizes, (text, sizes) => {
    fc.pre(!hasDuplicates(text));
    const largest = measure(JSON.parse(text));
    expect(scan(text, largest, { sizes })).toBe("ok");
    for (const [key, size] of Object.entries(largest)) {
      if (size > 0)
        expect(scan(text, { ...largest, [key]: size - 1 }, { sizes })).toStartWith(`Exceeded ${WORDS[key]}`);
    }
  });
  fc.assert(property, run);
});

test("it finds a duplicate name exactly when JSON.parse loses an entry", () => {
  const property = fc.property(document, sizes, (text, sizes) => {
    expect(scan(text, { uniqueNames: true }, { sizes })).toStartWith(hasDuplicates(text) ? "Duplicate" : "ok");
  });
  fc.assert(property, run);
});

test("the reason and its line do not depend on how the bytes are split", () => {
  const property = fc.property(
    fc.oneof(document, mutated),
    limits,
    fc.boolean(),
    sizes,
    (input, some, uniqueNames, sizes) => {
      const all = { ...NO_LIMITS, ...some, uniqueNames };
      expect(scan(input, all, { sizes })).toBe(scan(input, all));
    },
  );
  fc.assert(property, run);
});

test("UTF-16 gets the verdict of the same text in UTF-8", () => {
  const property = fc.property(document, limits, fc.boolean(), sizes, (text, limits, bigEndian, sizes) => {
    const bytes = Buffer.from(text, "utf16le");
    expect(scan(bigEndian ? bytes.swap16() : bytes, limits, { sizes })).toBe(scan(text, limits));
  });
  fc.assert(property, run);
});
