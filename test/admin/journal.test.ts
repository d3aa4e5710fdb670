import { expect, test } from "bun:test";
import { spawn } from "node:child_process";
import { once } from "node:events";
import fs from "node:fs";
import { CHANGES_KEPT, Journal } from "../../src/admin/console/journal.ts";
import { folder, ROOT } from "../support/gateway.ts";
import { until } from "../support/http.ts";

const CHANGE = { at: 5, file: "policies/a.toml", summary: "Set [ip]", diff: "+a\n", after: "00" };

test("the first format opens, and a damaged or a later entry neither shows nor loses its number", () => {
  using state = folder({
    "console/1.json": '{"version":1,"at":5,"file":"policies/a.toml","summary":"Set [ip]","diff":"+a\\n","after":"00"}',
    "console/1.before": "old",
    "console/2.json": '{"version":1,"at"',
    "console/2.before": "",
    "console/3.json": JSON.stringify({ ...CHANGE, version: 2 }),
    "console/3.before": "",
    "console/secret-files.json": '{"version":1,"files":["/a"]}',
  });
  const journal = new Journal(state.dir);
  expect([journal.entries(), `${journal.before(1)}`, journal.secretFiles()]).toEqual([
    [{ id: 1, ...CHANGE }],
    "old",
    ["/a"],
  ]);
  expect(journal.record(CHANGE, Buffer.from("new"), () => {})).toBe(4);
  expect(fs.statSync(`${state.dir}/console/4.before`).mode & 0o777).toBe(0o600);
});

test.each([
  ["number", Array(CHANGES_KEPT).fill(1), CHANGES_KEPT],
  ["size", Array(3).fill(12 * 2 ** 20), 3],
])("the history is bounded in %s", (_, sizes, kept) => {
  using state = folder(Object.fromEntries(sizes.map((size, i) => [`console/${i + 1}.before`, Buffer.alloc(size)])));
  const id = new Journal(state.dir).record(CHANGE, Buffer.from("a"), () => {});
  const ids = fs.globSync("console/*.before", { cwd: state.dir }).map((name) => Number(/\d+/.exec(name)));
  expect([ids.length, Math.min(...ids), Math.max(...ids)]).toEqual([kept, 2, id]);
});

test("a change that cannot be written leaves no entry", () => {
  using state = folder();
  const fail = () => fs.readFileSync(`${state.dir}/absent`);
  expect(() => new Journal(state.dir).record(CHANGE, Buffer.from("a"), fail)).toThrow("ENOENT");
  expect(fs.readdirSync(`${state.dir}/console`)).toEqual([]);
});

test("a file that is replaced without a pause is whole at every look, and after a kill", async () => {
  const size = 2 ** 20;
  using home = folder({ "a.toml": "a".repeat(size) });
  const file = `${home.dir}/a.toml`;
  const script = `import { writeAtomically } from ${JSON.stringify(`${ROOT}/src/admin/console/atomic-write.ts`)};
    for (let i = 0; ; i++) writeAtomically(${JSON.stringify(file)}, "ab"[i % 2].repeat(${size}));`;
  const child = spawn(process.execPath, ["-e", script]);
  const look = () => {
    const text = fs.readFileSync(file, "latin1");
    expect(text === "a".repeat(size) || text === "b".repeat(size)).toBe(true);
    return text[0];
  };
  try {
    for (const letter of "babababab") await until(() => look() === letter);
  } finally {
    child.kill("SIGKILL");
    await once(child, "close");
  }
  look();
});
