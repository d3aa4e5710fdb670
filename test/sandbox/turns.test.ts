import { expect, test } from "bun:test";
import { Lane, Turns } from "../../src/runtime/turns.ts";
import { until } from "../support/http.ts";

/** Work that says what it costs, in a lane that is busy. */
function busyLanes(...names) {
  const turns = new Turns();
  const log = [];
  const lanes = names.map((name) => {
    const lane = new Lane();
    const work = (label, ms) => () => {
      log.push(`${name}${label}`);
      turns.charge(lane, ms, 1);
    };
    turns.charge(lane, 10, 1);
    const join = (label, ms) => lane.join({ run: work(label, ms), refuse: () => log.push(`no ${name}${label}`) });
    return { lane, join, insist: (label, ms) => lane.insist(work(label, ms)) };
  });
  return { lanes, log, idle: () => until(() => lanes.every(({ lane }) => !lane.busy)) };
}

test("a lane that uses little of each turn is never made to wait", async () => {
  const [turns, lane] = [new Turns(), new Lane()];
  for (let turn = 0; turn < 10; turn++) {
    turns.charge(lane, 6, 1);
    expect(lane.busy).toBe(false);
    await new Promise(setImmediate);
  }
});

test("busy lanes get a slice each in rotation, and work that is under way goes first", async () => {
  const { lanes, log, idle } = busyLanes("a", "b");
  for (const label of [1, 2, 3]) lanes[0].join(label, 10);
  for (const label of [1, 2, 3]) lanes[1].join(label, 5);
  lanes[0].insist("!", 10);
  await idle();
  expect(log.join(" ")).toBe("a! b1 b2 a1 b3 a2 a3");
});

test("new work is turned away after two seconds of the lane's time, and work under way never", async () => {
  const { lanes, log, idle } = busyLanes("a");
  for (const label of [1, 2]) lanes[0].join(label, 1500);
  for (const label of ["!", "!!", "!!!"]) lanes[0].insist(label, 600);
  await idle();
  expect(log.join()).toBe("a!,a!!,a!!!,a1,no a2");
});

test("the queue has a length, too", async () => {
  const { lanes, log, idle } = busyLanes("a");
  for (let i = 0; i <= 1024; i++) lanes[0].join(i, 0);
  expect(log).toEqual(["no a1024"]);
  await idle();
  expect(log).toHaveLength(1025);
});
