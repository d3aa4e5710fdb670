import { expect, test } from "bun:test";
import { ShortageLog } from "../../src/log/shortages.ts";
import { SimulatedClock } from "../../src/runtime/clock.ts";

test("each bound is told at once, then counted while it lasts, and at once again after a calm", () => {
  const clock = new SimulatedClock();
  const told = [];
  const log = new ShortageLog({ warn: (_, { bound, refused }) => told.push(`${bound} ${refused}`) }, clock);
  const refuse = (bound) => log.add(bound, { api: { name: "orders" } });
  for (const bound of ["body_memory", "body_memory", "max_spill", "body_memory"]) refuse(bound);
  expect(told.splice(0)).toEqual(["body_memory 1", "max_spill 1"]);
  clock.advance(60_000);
  expect([told.splice(0), clock.nextTimer()]).toEqual([["body_memory 2"], undefined]);
  refuse("body_memory");
  expect(told).toEqual(["body_memory 1"]);
});
