import { expect, test } from "bun:test";
import fs from "node:fs";
import path from "node:path";
import { STARTER } from "../../src/cli/starter.ts";
import { folder, sluice, startGateway } from "../support/gateway.ts";

const read = (dir, name) => fs.readFileSync(path.join(dir, name), "utf8");

test("a new folder passes check --strict and its own cases", () => {
  using home = folder();
  for (const args of [["init"], ["check", "--strict"], ["test"]]) {
    expect(sluice([...args, "new/gateway"], { cwd: home.dir })).toMatchObject({ status: 0, stderr: "" });
  }
});

test("its plugin greets both sides on one API, and not on its neighbour", async () => {
  const files = (url) => ({
    ...STARTER,
    "policies/app.toml": STARTER["policies/app.toml"].replace("http://127.0.0.1:3000", url),
    "policies/case.toml": "# unused",
  });
  await using gateway = await startGateway({ files });
  const replies = [await gateway.send("/hello"), await gateway.send("/other")];
  expect([...replies, ...gateway.seen].map(({ headers }) => headers.hello)).toEqual([
    "world",
    undefined,
    "world",
    undefined,
  ]);
});

test("a file that is there is kept", () => {
  using home = folder({ "plugins/hello.js": "mine" });
  expect(sluice(["init", home.dir])).toMatchObject({ status: 0, stdout: expect.stringContaining("Kept") });
  expect([read(home.dir, "plugins/hello.js"), read(home.dir, "policies/app.toml")]).toEqual([
    "mine",
    STARTER["policies/app.toml"],
  ]);
});

test("a folder with policies gains nothing", () => {
  using home = folder({ "policies/mine.toml": "mine" });
  expect(sluice(["init", home.dir]).stdout).toContain("nothing was written");
  expect(fs.readdirSync(home.dir, { recursive: true })).toHaveLength(2);
});

test("a folder that cannot be made is one clear line", () => {
  using home = folder({ file: "" });
  const stderr = expect.stringMatching(/^sluice: cannot write .*a file is where a folder should be\n$/);
  expect(sluice(["init", "file"], { cwd: home.dir })).toEqual({ status: 1, stdout: "", stderr });
});
