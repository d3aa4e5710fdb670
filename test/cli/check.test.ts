import { expect, test } from "bun:test";
import { folder, ROOT, sluice } from "../support/gateway.ts";

const GOOD = 'upstream = "http://127.0.0.1:3000"\n';
const WARNS = `${GOOD}[cors]\nallow_credentials = true\n`;
const FAILS = `${GOOD}[cors]\nmax_aeg = "1h"\n`;

function check(toml, ...args) {
  using home = folder({ "policies/a.toml": toml });
  return sluice(["check", ...args], { cwd: home.dir });
}

test.each([
  ["a good folder passes", GOOD, [], 0, "OK: 1 endpoint, 1 API\n", /^$/],
  ["a warning passes", WARNS, [], 0, "OK: 1 endpoint, 1 API, 1 warning\n", /^policies\/a\.toml:3:1: warning: /],
  ["a warning fails under --strict", WARNS, ["--strict"], 1, "", /Failed: 0 errors, 1 warning/],
  ["an error fails", FAILS, [], 1, "", /^policies\/a\.toml:3:1: unknown key.*Failed: 1 error\n$/s],
  ["a missing folder fails", GOOD, ["nowhere"], 1, "", /^nowhere.policies: this folder does not exist/],
  ["the policies folder as DIR gets advice", GOOD, ["policies"], 1, "", /name the gateway folder/],
  ["a policy file as DIR gets advice", GOOD, ["policies/a.toml"], 1, "", /name the gateway folder/],
  ["--policies names the folder", GOOD, ["nowhere", "--policies", "policies"], 0, "OK: 1 endpoint, 1 API\n", /^$/],
])("%s", (_name, toml, args, status, stdout, stderr) => {
  expect(check(toml, ...args)).toEqual({ status, stdout, stderr: expect.stringMatching(stderr) });
});

test("--json prints the result, and only that", () => {
  const { status, stdout, stderr } = check(FAILS, "--json");
  expect([status, stderr]).toEqual([1, ""]);
  expect(JSON.parse(stdout)).toMatchObject({
    ok: false,
    errors: 1,
    warnings: 0,
    diagnostics: [{ severity: "error", file: "policies/a.toml", line: 3, column: 1, hint: "did you mean max_age?" }],
  });
});

test("the repository is a gateway folder without a warning", () => {
  expect(sluice(["check", "--strict", ROOT])).toMatchObject({ status: 0, stderr: "" });
});
