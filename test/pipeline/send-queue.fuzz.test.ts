import { expect, test } from "bun:test";
import fc from "fast-check";
import { SendQueue, SLICE } from "../../src/pipeline/send-queue.ts";

const options = { seed: Number(process.env.FUZZ_SEED ?? 1), numRuns: 150 * Number(process.env.FUZZ_ROUNDS ?? 1) };
const SOURCE = Buffer.from(Uint32Array.from({ length: 4 << 20 }, (_, i) => i).buffer);

test("bytes leave in the order they came, through memory and spill files", () => {
  const sizes = fc.oneof(fc.integer({ min: 1, max: 500 }), fc.integer({ min: 60_000, max: 520_000 }));
  const steps = fc.array(fc.tuple(sizes, fc.nat(6)), { maxLength: 30, size: "max" });
  const property = fc.property(fc.boolean(), steps, (maySpill, script) => {
    const queue = new SendQueue(maySpill);
    const slices = [];
    let added = 0;
    for (const [size, takes] of script) {
      queue.add(SOURCE.subarray(added, (added += size)));
      for (let i = 0; i < takes && !queue.empty; i++) slices.push(queue.take());
    }
    while (!queue.empty) slices.push(queue.take());
    expect(slices.every((slice) => slice.length <= SLICE)).toBe(true);
    expect(Buffer.concat(slices).equals(SOURCE.subarray(0, added))).toBe(true);
  });
  fc.assert(property, options);
});
