// Random documents in random styles get random edits. The writer here shares no code with the editor.
import { expect, test } from "bun:test";
import fc from "fast-check";
import { parse } from "toml";
import { TomlDocument } from "../../../src/config/edit/document.ts";
import { valueAt, withValue } from "../../../src/config/edit/values.ts";

const run = { numRuns: 1000 * Number(process.env.FUZZ_ROUNDS ?? 1), seed: Number(process.env.FUZZ_SEED ?? 1) };

const KEYS = ["api", "ip", "cors", "a", "b-c", "x.y", "é", "", "constructor"];
const PIECES = ["'", "'''", '"', '"""', "\\", "\n", "\r", "\t", "\x7f", "#", "é", "😀", " ", "[x]", ",", "}", "a = 1"];
const ENCODINGS = [
  [(text) => Buffer.from(text), (bytes) => bytes.toString()],
  [(text) => Buffer.from(text, "utf16le"), (bytes) => bytes.toString("utf16le")],
  [(text) => Buffer.from(text, "utf16le").swap16(), (bytes) => Buffer.from(bytes).swap16().toString("utf16le")],
];

const isTable = (value) => typeof value === "object" && !Array.isArray(value);

class Dice {
  constructor(state) {
    this.state = state;
  }

  below(bound) {
    this.state = (Math.imul(this.state, 1664525) + 1013904223) >>> 0;
    return Math.floor((this.state / 2 ** 32) * bound);
  }

  pick = (...choices) => choices[this.below(choices.length)];
  some = (most, make) => Array.from({ length: this.below(most + 1) }, make);
  table = (depth) => Object.fromEntries(this.some(4, () => [this.pick(...KEYS), this.value(depth - 1)]));

  value(depth) {
    const scalars = [
      () => this.below(5) * this.pick(1, -1.5) + 0,
      () => this.pick(true, false),
      () => this.some(3, () => this.pick(...PIECES)).join(""),
    ];
    const others = [
      () => this.table(depth),
      () => this.table(depth),
      () => this.some(3, () => this.table(depth)),
      () => this.some(4, () => this.value(depth - 2)),
    ];
    return this.pick(...scalars, ...(depth > 0 ? others : []))();
  }
}

/** Writes lines, each with the path of the value that it spells; a comment or a blank line has none. */
class Writer {
  lines = [{ text: "# A policy file" }];
  comments = 0;

  constructor(dice) {
    this.dice = dice;
  }

  comment = () => `# note ${this.comments++} = "[x]"`;
  string = (text) => JSON.stringify(text).replaceAll("\x7f", "\\u007f");
  keys = (keys) =>
    keys
      .map((key) => (/^[\w-]+$/.test(key) ? this.dice.pick(key, key, `'${key}'`) : `"${key}"`))
      .join(this.dice.pick(".", " . "));

  line(path, text) {
    const { pick } = this.dice;
    if (pick(0, 0, 1)) this.lines.push({ text: pick("", this.comment()) });
    this.lines.push({ path, text: pick("", "", "  ", "\t") + text + pick("", "", " ", `  ${this.comment()}`) });
  }

  inline(value) {
    const { pick } = this.dice;
    if (typeof value === "string") {
      const plain = !/['\r\x7f]/.test(value);
      return pick(this.string(value), `""${this.string(value)}""`, ...(plain ? [`'''\n${value}'''`] : []));
    }
    if (typeof value !== "object") return String(value);
    const items = Array.isArray(value)
      ? value.map((item) => this.inline(item))
      : Object.entries(value).flatMap(([key, item]) => this.pairs([key], item).map(([, text]) => text));
    const gaps = pick([""], [" "], ["\n  "], ["", " ", "\n", ` ${this.comment()}\n  `]);
    const gap = () => pick(...gaps);
    const inside = items.map(
      (item, i) => gap() + item + (i < items.length - 1 || pick(0, 1) ? `${pick("", "", "", gap())},` : ""),
    );
    return Array.isArray(value) ? `[${inside.join("")}${gap()}]` : `{${inside.join("")}${gap()}}`;
  }

  pairs(keys, value) {
    const entries = isTable(value) && this.dice.pick(0, 1) ? Object.entries(value) : [];
    if (entries.length > 0) return entries.flatMap(([key, item]) => this.pairs([...keys, key], item));
    return [[keys, `${this.keys(keys)}${this.dice.pick(" = ", "=")}${this.inline(value)}`]];
  }

  section(path, table, header) {
    const headed = ([, value]) => (Array.isArray(value) ? value.length > 0 && value.every(isTable) : isTable(value));
    const { true: later = [], false: here = [] } = Object.groupBy(
      Object.entries(table),
      (entry) => headed(entry) && this.dice.pick(true, true, false),
    );
    const isImplied = here.length === 0 && later.length > 0 && !header?.startsWith("[[") && this.dice.pick(0, 1);
    if (header && !isImplied) this.line(path, header);
    for (const [key, value] of here)
      for (const [keys, text] of this.pairs([key], value)) this.line([...path, ...keys], text);
    for (const [key, value] of later) {
      const name = () => this.keys([...path, key].filter((step) => typeof step === "string"));
      if (isTable(value)) this.section([...path, key], value, `[${name()}]`);
      else for (const [i, item] of value.entries()) this.section([...path, key, i], item, `[[${name()}]]`);
    }
  }
}

function randomEdit(dice, root) {
  const path = [];
  for (let at = root; typeof at === "object" && (path.length === 0 || dice.below(4) > 0); at = valueAt(root, ...path)) {
    path.push(Array.isArray(at) ? dice.below(at.length + 1) : dice.pick(...Object.keys(at), dice.pick(...KEYS)));
  }
  const old = valueAt(root, ...path);
  const nudged = (value) => {
    if (typeof value !== "object") return dice.pick(value, value, dice.value(1));
    if (isTable(value))
      return {
        ...Object.fromEntries(
          Object.entries(value).flatMap(([key, item]) => (dice.below(4) ? [[key, nudged(item)]] : [])),
        ),
        ...dice.pick({}, dice.table(2)),
      };
    return value.flatMap((item) => dice.pick([item], [nudged(item)], [], [dice.table(1), item], [item, dice.table(1)]));
  };
  return [path, dice.pick(undefined, dice.value(3), nudged(old), nudged(old))];
}

const startsWith = (path, start) => start.every((step, i) => path[i] === step);

test("an edit means what was asked, and every line that spells something else keeps its bytes", () => {
  const property = fc.property(fc.noBias(fc.nat()), (seed) => {
    const dice = new Dice(seed);
    const [root, writer] = [{ first: 1, ...dice.table(4) }, new Writer(dice)];
    writer.section([], root);
    const [[encode, decode], lineEnd] = [dice.pick(...ENCODINGS), dice.pick("\n", "\r\n")];
    const mark = dice.pick("", "\uFEFF");
    const saved = (text) => `${text}\n`.replaceAll("\n", lineEnd);
    const before = mark + writer.lines.map(({ text }) => saved(text)).join("");
    const document = new TomlDocument(encode(before));
    expect(decode(document.meaning(root).bytes)).toBe(before);

    const [path, value] = randomEdit(dice, root);
    const wanted = withValue(root, path, value);
    const after = decode(document.meaning(wanted).bytes);
    const plainAfter = after.slice(mark.length).replaceAll(lineEnd, "\n");
    expect(JSON.parse(JSON.stringify(parse(plainAfter)))).toEqual(wanted);
    expect(mark + plainAfter.replaceAll("\n", lineEnd)).toBe(after);

    // A list is edited as a whole: of equal items, any may be the one that goes.
    const edited = typeof path.at(-1) === "number" ? path.slice(0, -1) : path;
    const hasTwins = path.some((step, i) => {
      const siblings = typeof step === "number" ? [root, wanted].map((doc) => valueAt(doc, ...path.slice(0, i))) : [];
      return siblings.some((list) => list && new Set(list.map((item) => JSON.stringify(item))).size < list.length);
    });
    if (hasTwins) return;
    let at = 0;
    for (const line of writer.lines.filter(({ text }) => text !== "")) {
      if (line.path && (startsWith(line.path, edited) || startsWith(edited, line.path))) continue;
      at = after.indexOf(saved(line.text), at);
      expect(at, `${line.text}\nis lost from\n${after}`).toBeGreaterThanOrEqual(0);
      at += saved(line.text).length;
    }
  });
  fc.assert(property, run);
});
