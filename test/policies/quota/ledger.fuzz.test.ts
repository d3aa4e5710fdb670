import { Database } from "bun:sqlite";
import { expect, test } from "bun:test";
import fs from "node:fs";
import path from "node:path";
import fc from "fast-check";
import { createQuotaMemory, openQuotaStore } from "../../../src/limits/quota/index.ts";
import { Ledger, ledgerProblem } from "../../../src/limits/quota/ledger.ts";
import { CountTable } from "../../../src/limits/quota/table.ts";
import { SimulatedClock } from "../../../src/runtime/clock.ts";
import { folder } from "../../support/gateway.ts";
import { counter, passing, take } from "./support.ts";

const START = Date.UTC(2031, 0, 1);

/** The counts of one process. */
function open(file, clock = new SimulatedClock(START)) {
  const memory = createQuotaMemory(64);
  const ledger = new Ledger(file, new CountTable(memory, 1), clock.date());
  const store = openQuotaStore({ memory, worker: 0, clock });
  return { store, sync: () => ledger.sync(clock.date()), [Symbol.dispose]: () => ledger.close() };
}

test("through requests, windows that end, reused rows and restarts, the counts are those of a plain map", async () => {
  const step = fc.oneof(
    { weight: 30, arbitrary: fc.record({ clients: fc.uniqueArray(fc.nat(39), { minLength: 1, maxLength: 3 }) }) },
    { weight: 6, arbitrary: fc.record({ ms: fc.constantFrom(400, 1000, 45_000) }) },
    { weight: 1, arbitrary: fc.constant({ restart: true }) },
  );
  const property = fc.asyncProperty(fc.array(step, { minLength: 150, maxLength: 300 }), async (steps) => {
    using home = folder();
    const [file, clock, model] = [path.join(home.dir, "quotas.db"), new SimulatedClock(START), new Map()];
    const periods = ["second", "minute", "day"];
    const counters = Array.from({ length: 40 }, (_, i) => counter(`c${i}`, 1 + (i % 4), { period: periods[i % 3] }));
    let running = open(file, clock);
    for (const { clients, ms, restart } of steps) {
      if (ms) clock.advance(ms);
      if (restart) {
        running.sync();
        running[Symbol.dispose]();
        running = open(file, clock);
      }
      if (!clients) continue;
      const keys = clients.map((i) => `${i} ${Math.floor(clock.date() / [1000, 60_000, 86_400_000][i % 3])}`);
      const passed = keys.every((key, at) => (model.get(key) ?? 0) < counters[clients[at]].limit);
      for (const key of keys) model.set(key, (model.get(key) ?? 0) + Number(passed));
      expect(await take(running.store, ...clients.map((i) => counters[i]))).toEqual({
        passed,
        used: keys.map((key) => model.get(key)),
      });
    }
    running[Symbol.dispose]();
  });
  await fc.assert(property, {
    seed: Number(process.env.FUZZ_SEED ?? 1),
    numRuns: 10 * Number(process.env.FUZZ_ROUNDS ?? 1),
  });
});

test("two processes that overlap add their counts up", async () => {
  using home = folder();
  const file = path.join(home.dir, "quotas.db");
  using old = open(file);
  await passing(old.store, 3, counter("a", 20));
  old.sync();
  using successor = open(file);
  for (const _ of [1, 2]) {
    for (const { store } of [old, successor]) await passing(store, 2, counter("a", 20));
    for (const each of [successor, old, successor, old]) each.sync();
  }
  using third = open(file);
  for (const { store } of [old, successor, third]) expect(await passing(store, 20, counter("a", 20))).toBe(9);
});

test("what could not be written is written later", async () => {
  using home = folder();
  const [file, aside] = ["quotas.db", "aside"].map((name) => path.join(home.dir, name));
  using first = open(file);
  await passing(first.store, 3, counter("a", 5));
  fs.renameSync(file, aside);
  expect(first.sync).toThrow("removed or replaced");
  await passing(first.store, 1, counter("a", 5));
  fs.renameSync(aside, file);
  first.sync();
  using second = open(file);
  expect(await passing(second.store, 5, counter("a", 5))).toBe(1);
});

test("a file in the first format opens whole", async () => {
  using home = folder();
  const file = path.join(home.dir, "quotas.db");
  const db = new Database(file);
  db.run(`PRAGMA application_id = 0x536c5175; PRAGMA user_version = 1;
    CREATE TABLE counts (id BLOB, resets_at INTEGER, quota INTEGER, label TEXT, used INTEGER, revision INTEGER, PRIMARY KEY (resets_at, id));
    CREATE TABLE ledger (revision INTEGER); INSERT INTO ledger VALUES (1);
    INSERT INTO counts VALUES (x'${Bun.SHA256.hash("a", "hex").slice(0, 32)}', ${START + 86_400_000}, 7, 'a', 4, 1)`);
  db.close();
  using running = open(file);
  expect(await passing(running.store, 5, counter("a", 5))).toBe(1);
});

const runSql = (sql) => (file) => {
  const db = new Database(file);
  db.run(sql);
  db.close();
};

test.each([
  ["is text", (file) => fs.writeFileSync(file, "not a database, but somebody's notes\n".repeat(9)), /damaged/],
  ["is cut short", (file) => fs.truncateSync(file, 5000), /damaged/],
  ["has a page of noise", (file) => fs.writeFileSync(file, fs.readFileSync(file).fill(0xa5, 4096, 8192)), /damaged/],
  ["is of a later release", runSql("PRAGMA user_version = 2"), /later release/],
  ["is another program's", runSql("PRAGMA application_id = 0"), /another program/],
])("a file that %s is an error, and is left as it is", (_, harm, message) => {
  using home = folder();
  const file = path.join(home.dir, "quotas.db");
  open(file)[Symbol.dispose]();
  harm(file);
  const before = fs.readFileSync(file);
  expect(ledgerProblem(file)).toMatch(message);
  expect(() => open(file)).toThrow(message);
  expect(fs.readFileSync(file)).toEqual(before);
});
