import { afterEach, expect, test } from "bun:test";
import { borrowMemory } from "../../src/runtime/borrow.ts";
import { boundOf, createBudgetMemory, joinBudget, releaseBudget, shareOf, totals } from "../../src/runtime/budget.ts";

const { bodyMemory } = totals;

afterEach(() => {
  bodyMemory.limit = Number.POSITIVE_INFINITY;
  joinBudget(createBudgetMemory(1), 0);
});

function fill(share) {
  let taken = 0;
  while (bodyMemory.take(1, share)) taken++;
  return taken;
}

test("each API gets three quarters of what the others have left", () => {
  joinBudget(createBudgetMemory(1), 0);
  bodyMemory.limit = 1600;
  expect(["a", "b", "c"].map((key) => fill(shareOf(key)))).toEqual([1200, 300, 75]);
  expect(fill(undefined)).toBe(25);
});

test("workers share a total and an API's part of it, and a dead worker's is given back", () => {
  const memory = createBudgetMemory(2);
  bodyMemory.limit = 100;
  joinBudget(memory, 0);
  bodyMemory.add(70, shareOf("a"));
  joinBudget(memory, 1);
  expect(fill(shareOf("a"))).toBe(5);
  releaseBudget(memory, 0);
  expect([bodyMemory.used, fill(shareOf("a"))]).toEqual([5, 70]);
});

test("borrowers take turns in order, one that is too large included, and one that has left gives up its turn", async () => {
  joinBudget(createBudgetMemory(1), 0);
  bodyMemory.limit = 100;
  const events = [];
  const borrow = (name, bytes, borrower = { ended: false }) =>
    borrowMemory(bytes, borrower, async () => {
      events.push(`${name} starts`);
      await Bun.sleep(1);
      events.push(`${name} ends`);
    });
  const leaving = { ended: false };
  const loans = [borrow("a", 50), borrow("gone", 60, leaving), borrow("huge", 1000), borrow("small", 45)];
  leaving.ended = true;
  const results = await Promise.allSettled(loans);
  expect(events).toEqual(["a starts", "a ends", "huge starts", "huge ends", "small starts", "small ends"]);
  expect([boundOf(results[1].reason), bodyMemory.used]).toEqual(["body_memory", 0]);
});

test.each([
  ["EMFILE", "descriptors"],
  ["ENOSPC", "disk"],
  ["EACCES", undefined],
])("%s is a shortage of %s", (code, bound) => {
  expect(boundOf(Object.assign(new Error(), { code }))).toBe(bound);
});
