// The engine reads QuickJS's values straight from its memory. This holds it to the build that is installed.
import { expect, test } from "bun:test";
import fc from "fast-check";
import { Engine } from "../../src/sandbox/engine/engine.ts";

const GUEST = `export const makeError = (_, message) => new Error(message);
export const messageOf = String, stackOf = () => "", stackHere = () => "";
export const echo = (value) => host.take(value);
export const join = (a, b) => host.take(a.repeat(9000) + b.repeat(9000));`;

const engine = await Engine.create(32 * 2 ** 20);
let taken;
const take = (value) => {
  taken = value;
};
engine.boot(GUEST, [{ name: "take", kind: "quick", run: take }], undefined);
const [echo, join] = [engine.exported("echo"), engine.exported("join")];
engine.save();

const options = { seed: Number(process.env.FUZZ_SEED ?? 1), numRuns: 200 * Number(process.env.FUZZ_ROUNDS ?? 1) };
const text = (maxLength) =>
  fc.oneof(...["binary", "binary-ascii", "grapheme-ascii"].map((unit) => fc.string({ unit, maxLength, size: "max" })));

test("every kind of value crosses both ways unchanged, before and after a restore", () => {
  const value = fc.oneof(
    text(300),
    fc.double(),
    fc.integer(),
    fc.uint8Array(),
    fc.constantFrom(null, undefined, true, false),
  );
  const crosses = fc.property(value, fc.boolean(), (sent, restore) => {
    if (restore) engine.restore();
    taken = Symbol("nothing");
    expect(engine.run(10_000, echo, sent)).toBeUndefined();
    expect(taken).toEqual(sent instanceof Uint8Array ? Buffer.from(sent) : sent);
  });
  fc.assert(crosses, { ...options, examples: [[-0, false]] });
});

test("a string that QuickJS holds in pieces comes out whole", () => {
  const comesOut = fc.property(text(3), text(3), (a, b) => {
    expect(engine.run(10_000, join, a, b)).toBeUndefined();
    expect(taken === a.repeat(9000) + b.repeat(9000)).toBe(true);
  });
  fc.assert(comesOut, options);
});
