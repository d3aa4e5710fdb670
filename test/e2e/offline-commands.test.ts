import { describe, expect, test } from "bun:test";
import { endpointFolder } from "../offline/support.ts";
import { sluice } from "../support/gateway.ts";

const TOML = '[ip]\ndeny = "10.0.0.0/8"\n[auth]\napi_keys.shop = "${env:SHOP_KEY}"';
const env = { SHOP_KEY: "the-shop-key" };

function run(args, files = {}) {
  using home = endpointFolder(TOML, files);
  return sluice(args, { cwd: home.dir, env });
}

describe("sluice explain", () => {
  test("prints each stage with its place and verdict, and exits 0 on a refusal", () => {
    const { status, stdout } = run(["explain", "GET", "shop.test/a", "--ip", "10.1.2.3"]);
    expect(status).toBe(0);
    expect(stdout).toStartWith("GET http://shop.test/a from 10.1.2.3\n");
    expect(stdout).toMatch(/ip +screen +policies\/app\.toml:2 \(endpoint\) +refuse 403 IpDenied\n/);
    expect(stdout).toMatch(/auth +policies\/app\.toml:4 \(endpoint\) +not reached\n/);
  });

  test("takes headers and bodies as curl does", () => {
    const flags = ["-H", "@lines", "-H", "x-empty;", "-H", "x-none:", "-d", "a=1", "-d", "@body", "--json"];
    const { stdout } = run(["explain", "POST", "/", ...flags], { lines: "x-api-key: the-shop-key\r\n", body: "b=2\n" });
    const { headers, body } = JSON.parse(stdout).upstream;
    expect(body).toBe("a=1&b=2\n");
    expect(headers.slice(1, 4)).toEqual([
      ["x-api-key", "***"],
      ["x-empty", ""],
      ["Content-Type", "application/x-www-form-urlencoded"],
    ]);
  });

  test("does not let a body steer the terminal", () => {
    const { stdout } = run(["explain", "POST", "/", "-H", "x-api-key: the-shop-key", "-d", "a\x1b[2Jb"]);
    expect(stdout).toContain("a\ufffd[2Jb");
  });

  test.each([
    [["GET"], 2, "URL"],
    [["/", "GET"], 2, "not a method"],
    [["GET", "/", "-H", "plain"], 2, "Name: value"],
    [["GET", "/", "-d", "@gone"], 2, "cannot read gone"],
    [["GET", "/", "--dir", "gone"], 1, "does not exist"],
  ])("%j exits %d", (args, status, message) => {
    expect(run(["explain", ...args])).toEqual({ status, stdout: "", stderr: expect.stringContaining(message) });
  });
});

describe("sluice test", () => {
  const files = {
    "policies/app.test.toml": `[[test]]
name = "good"
request.url = "/"
expect.status = 401

[[test]]
name = "bad"
request = { url = "/", headers.x-api-key = "the-shop-key" }
expect.upstream.headers.x-api-key = false
`,
  };

  test("shows expected beside actual, without secrets, and exits 1", () => {
    expect(run(["test"], files)).toEqual({
      status: 1,
      stderr: "",
      stdout: `policies/app.test.toml
  ok    good
  FAIL  bad  policies/app.test.toml:6
        policies/app.test.toml:9: expect.upstream.headers.x-api-key
          expected  absent
          actual    "***"

1 passed, 1 failed
`,
    });
  });

  test("runs the cases that --filter picks, as JSON", () => {
    const { status, stdout } = run(["test", "--filter", "good", "--json"], files);
    expect([status, JSON.parse(stdout)]).toMatchObject([
      0,
      { ok: true, passed: 1, failed: 0, cases: [{ name: "good" }] },
    ]);
  });

  test.each([
    [[], {}, "no test cases"],
    [["--filter", "other"], files, 'no case has "other"'],
    [[], { ...files, "policies/app.toml": "upstrem = 1" }, "policies/app.toml:1:1"],
    [[], { "policies/app.test.toml": "[[test" }, "policies/app.test.toml:1:"],
  ])("%j fails when it can run nothing", (args, own, message) => {
    expect(run(["test", ...args], own)).toEqual({ status: 1, stdout: "", stderr: expect.stringContaining(message) });
  });
});
