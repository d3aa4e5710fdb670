import { expect, test } from "bun:test";
import fc from "fast-check";
import { DelayQueue } from "../../src/limits/delay-queue.ts";
import { SimulatedClock } from "../../src/runtime/clock.ts";

test("each callback that is not cancelled runs once, at its time, on one timer between them", () => {
  const step = fc.tuple(fc.constantFrom("add", "add", "add", "cancel", "advance"), fc.nat(500));
  const property = fc.property(fc.array(step, { maxLength: 200, size: "max" }), (steps) => {
    const clock = new SimulatedClock();
    const queue = new DelayQueue(clock);
    const added = [];
    for (const [action, n] of steps) {
      const chosen = added[n % added.length];
      if (action === "advance") clock.advance(n / 4);
      else if (action === "add") {
        const item = { expected: [clock.now() + n], calls: [] };
        item.waiter = queue.add(n, () => item.calls.push(clock.now()));
        added.push(item);
      } else if (chosen) {
        const waiting = chosen.calls.length < chosen.expected.length;
        expect(queue.cancel(chosen.waiter)).toBe(waiting);
        if (waiting) chosen.expected = [];
      }
      const anyWaiting = added.some((item) => item.calls.length < item.expected.length);
      expect(clock.timers.length).toBe(anyWaiting ? 1 : 0);
    }
    clock.advance(500);
    expect(added.map((item) => item.calls)).toEqual(added.map((item) => item.expected));
  });
  fc.assert(property, {
    seed: Number(process.env.FUZZ_SEED ?? 1),
    numRuns: 200 * Number(process.env.FUZZ_ROUNDS ?? 1),
  });
});
