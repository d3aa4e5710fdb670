import { expect, test } from "bun:test";
import fc from "fast-check";
import toml from "toml";
import { Report } from "../../src/config/diagnostics/diagnostics.ts";
import { plain, spotInString } from "../../src/config/read/nodes.ts";
import { Source } from "../../src/config/read/source.ts";
import { parseToml } from "../../src/config/read/toml.ts";
import { EXAMPLE } from "../../src/demo/example.ts";
import { load } from "./support.ts";

const runs = (count) => ({
  numRuns: count * Number(process.env.FUZZ_ROUNDS ?? 1),
  seed: Number(process.env.FUZZ_SEED ?? 1),
});
const parse = (text) => parseToml(new Source("a.toml", "/a.toml", text), new Report());

test("a damaged example gives a snapshot or errors that point into the file, and never throws", async () => {
  const lines = EXAMPLE["policies/shop.toml"]
    .replace(/^\[\[api\.plugin\]\]\n(?:.+\n)+/gm, "")
    .split("\n")
    .filter((line) => /^[^#]/.test(line));
  const value = fc.constantFrom(
    "[]",
    "{}",
    "[{}]",
    "[[]]",
    '""',
    "-1",
    "nan",
    "1e99",
    "true",
    "07:32:00",
    '"${env:}"',
    '"\\u0000"',
  );
  const damage = fc.oneof(
    value.map((text) => (line) => line.replace(/=.*/, () => `= ${text}`)),
    value.map((text) => (line) => line.replace(/^\[+(?:api\.)?(.*?)\]+/, (_header, key) => `${key} = ${text}`)),
    fc.constantFrom(...lines, "").map((other) => () => other),
    fc.tuple(fc.nat(40), fc.string({ unit: "binary", maxLength: 2 })).map(
      ([at, text]) =>
        (line) =>
          line.slice(0, at) + text + line.slice(at + 1),
    ),
  );
  const edits = fc.array(fc.tuple(fc.nat(lines.length - 1), damage), { minLength: 1, maxLength: 3 });
  const property = fc.asyncProperty(edits, async (changes) => {
    const text = changes.reduce((all, [at, change]) => all.with(at, change(all[at])), lines).join("\n");
    const { snapshot, diagnostics, printed } = await load(text);
    expect(snapshot === undefined).toBe(diagnostics.some(({ severity }) => severity === "error"));
    for (const { line, column } of diagnostics)
      expect(text.split(/\r\n?|\n/)[line - 1].length + 1).toBeGreaterThanOrEqual(column);
    expect(printed).not.toMatch(/undefined|is not a function|\[object /);
  });
  await fc.assert(property, runs(200));
});

test("the tree with positions holds what the toml package reads", () => {
  const key = fc
    .array(fc.constantFrom("a", "b", "__proto__"), { minLength: 1, maxLength: 3 })
    .map((keys) => keys.join("."));
  const value = fc.constantFrom("1", '"x"', "[1, [2]]", "{ a.b = 1, b = [{}] }");
  const line = fc.oneof(
    key.map((k) => `[${k}]`),
    key.map((k) => `[[${k}]]`),
    fc.tuple(key, value).map(([k, v]) => `${k} = ${v}`),
  );
  const property = fc.property(fc.array(line, { maxLength: 6 }), (lines) => {
    const root = parse(lines.join("\n"));
    if (root) expect(JSON.stringify(plain(root))).toBe(JSON.stringify(toml.parse(lines.join("\n"))));
    else expect(() => toml.parse(lines.join("\n"))).toThrow();
  });
  fc.assert(property, runs(1000));
});

test("a character of a string is found where it was written", () => {
  const pieces = fc.array(
    fc.constantFrom("a", " ", "\n", "\\\n  ", "\\n", "\\\\", '\\"', "\\u00e9", "\\U0001F600", "\\x41", "😀"),
  );
  const property = fc.property(fc.constantFrom('"""', "'''"), pieces, (quote, before) => {
    const text = `key = ${quote}${before.join("")}@${quote}`;
    const node = parse(text).entries.get("key");
    expect(spotInString(node, node.value.indexOf("@")).offset).toBe(text.indexOf("@"));
  });
  fc.assert(property, runs(500));
});
