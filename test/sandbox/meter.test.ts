import { describe, expect, test } from "bun:test";
import { cycleBreakers } from "../../scripts/meter-wasm.ts";
import { GRACE_MS, Meter, Trap } from "../../src/sandbox/engine/meter.ts";

function started(budget) {
  const time = { wall: 1000, cpu: 70, cpuReads: 0 };
  const readCpu = () => {
    time.cpuReads++;
    return time.cpu;
  };
  const meter = new Meter({ wall: () => time.wall, cpu: readCpu });
  meter.start(budget);
  const pass = (wall, cpu = wall) => Object.assign(time, { wall: time.wall + wall, cpu: time.cpu + cpu });
  function work(ms) {
    for (let done = 0; done < ms; done += 0.25) {
      pass(0.25);
      meter.check();
    }
  }
  return { meter, time, pass, work };
}

describe("Meter", () => {
  test("expires at its budget, and traps after the grace", () => {
    const { meter, work } = started(50);
    work(49.75);
    expect(meter.expired).toBe(false);
    work(GRACE_MS);
    expect(meter.expired).toBe(true);
    expect(() => work(0.25)).toThrow(Trap);
  });

  test("never reads the CPU clock for a short run", () => {
    const { meter, time, work } = started(50);
    work(0.25);
    expect([meter.used(), time.cpuReads]).toEqual([0.25, 0]);
  });

  test.each([0, 10])("does not count a pause that comes after %d ms", (before) => {
    const { meter, pass, work } = started(50);
    work(before);
    pass(900, 0);
    work(30);
    expect(meter.expired).toBe(false);
    expect(Math.abs(meter.used() - before - 30)).toBeLessThanOrEqual(0.5);
  });

  test("counts all of a long piece of work that it was told to watch", () => {
    const { meter, pass } = started(50);
    meter.watch();
    pass(60);
    meter.check();
    expect(meter.expired).toBe(true);
  });

  test("leaves out excused work", () => {
    const { meter, pass, work } = started(50);
    work(10);
    meter.excuse(() => pass(900));
    work(10);
    expect([meter.expired, meter.used()]).toEqual([false, 20]);
  });
});

describe("fuel burns at the entry of a function on every cycle of calls", () => {
  test.each([
    ["no cycle", { $a: "(call $b) (call $c)", $b: "(call $c)", $c: "" }, []],
    ["a function that calls itself", { $a: "(call $b)", $b: "(call $b\n)" }, ["$b"]],
    ["two cycles", { $a: "(call $b)", $b: "(call $a) (call $c)", $c: "(return_call $b)" }, ["$a", "$b"]],
    ["a call through a pointer", { $a: "(call $b)", $b: "(call_indirect $0)" }, ["$b"]],
  ])("%s", (_, bodies, expected) => {
    expect([...cycleBreakers(new Map(Object.entries(bodies)))]).toEqual(expected);
  });
});
