import { afterEach, describe, expect, setSystemTime, test } from "bun:test";
import { SimulatedClock, systemClock } from "../../src/runtime/clock.ts";
import { startThread } from "../limits/thread.ts";
import { sleep } from "../support/http.ts";

describe("systemClock", () => {
  afterEach(() => setSystemTime());

  test("a thread that starts later reads the same time", async () => {
    await using thread = startThread();
    for (let i = 0; i < 200; i++) {
      const [before, theirs, after] = [systemClock.now(), await thread.call("now"), systemClock.now()];
      expect(theirs).toBeWithin(before - 1, after + 1);
    }
  });

  test("a thread that starts after the date was set back makes up the difference", async () => {
    // Only this thread's date changes, so the new thread ends up ahead by the difference that it makes up.
    setSystemTime(Date.now() - 3_600_000);
    await using thread = startThread();
    expect(((await thread.call("now")) - systemClock.now()) / 60_000).toBeCloseTo(60, 0);
  });

  test("neither a cancelled timer nor one beyond setTimeout's range fires early", async () => {
    const fired = [];
    systemClock.after(1, () => fired.push("cancelled"))();
    const cancel = systemClock.after(2 ** 32, () => fired.push("far"));
    await new Promise((done) => systemClock.after(5, done));
    await sleep(5);
    cancel();
    expect(fired).toEqual([]);
  });
});

test("SimulatedClock calls timers in order, each at its own time", () => {
  const clock = new SimulatedClock(1000);
  const fired = [];
  const note = (name) => () => fired.push([name, clock.now()]);
  clock.after(30, note("late"));
  clock.after(10, () => clock.after(5, note("nested")));
  clock.after(30, note("tied"));
  clock.after(20, note("cancelled"))();
  expect(clock.nextTimer()).toBe(10);
  clock.advance(29);
  expect([clock.now(), clock.nextTimer()]).toEqual([1029, 1]);
  clock.advance(1);
  expect(fired).toEqual([
    ["nested", 1015],
    ["late", 1030],
    ["tied", 1030],
  ]);
  expect(clock.nextTimer()).toBeUndefined();
});
