// What was written against a release keeps working. Each folder here is a release's example, and is never edited.
import { describe, expect, test } from "bun:test";
import fs from "node:fs";
import path from "node:path";
import { sluice } from "../support/gateway.ts";
import { surface } from "./surface.ts";

describe.each([["0.1.0", 18]])("release %s", (release, cases) => {
  const dir = path.join(import.meta.dir, release);

  test("its example folder loads, and passes its cases", () => {
    expect(sluice(["check", dir])).toMatchObject({ status: 0 });
    expect(sluice(["test", dir])).toMatchObject({
      status: 0,
      stdout: expect.stringContaining(`${cases} passed, 0 failed`),
    });
  });

  test("every key, default, flag, fault, metric and admin route is still there", async () => {
    const promised = fs.readFileSync(path.join(dir, "surface.txt"), "utf8").trim().split(/\r?\n/);
    const present = new Set(await surface());
    expect(promised.filter((fact) => !present.has(fact))).toEqual([]);
  });
});
