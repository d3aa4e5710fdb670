import { describe, expect, test } from "bun:test";
import { spawnSync } from "node:child_process";
import fs from "node:fs";
import { version } from "../../package.json";
import { parseInvocation } from "../../src/cli/arguments.ts";
import { useColor } from "../../src/cli/command.ts";
import { folder, SLUICE, sluice } from "../support/gateway.ts";

const COMMANDS = ["run", "check", "init", "demo", "explain", "test", "show", "diff", "import", "schema", "types"];

test("--version prints the package's version", () => {
  expect(sluice(["--version"])).toEqual({ status: 0, stdout: `sluice ${version}\n`, stderr: "" });
});

test("--help lists every command, and no command at all is bad usage", () => {
  const { status, stdout } = sluice(["--help"]);
  expect([status, stdout.match(/(?<=^ {2})[a-z]+/gm)]).toEqual([0, COMMANDS]);
  expect(sluice([])).toEqual({ status: 2, stdout: "", stderr: stdout });
});

test.each([[["check", "--bogus", "-h"]], [["help", "check"]]])("%j shows the command's help", (args) => {
  expect(sluice(args)).toMatchObject({ status: 0, stdout: expect.stringMatching(/sluice check \[DIR\].*--strict/s) });
});

test.each([
  [["chek"], 'unknown command "chek": did you mean "sluice check"?'],
  [["serve"], 'did you mean "sluice run"?'],
  [["constructor"], 'unknown command "constructor"'],
  [["--verison"], 'did you mean "sluice --version"?'],
  [["check", "--strcit"], "unknown flag --strcit: did you mean --strict?"],
  [["run", "--listen", "8080"], "a port needs a host"],
])("%j is bad usage", (args, message) => {
  expect(sluice(args)).toEqual({ status: 2, stdout: "", stderr: expect.stringContaining(message) });
});

describe("arguments", () => {
  const flags = { on: {}, out: { value: "X" }, header: { value: "H", short: "H", multiple: true } };
  const parse = (line) => parseInvocation({ args: ["A", "[B]"], flags }, line.split(" "));

  test.each([
    ["a", ["a"], { on: false, header: [] }],
    ["--on a --out=x b", ["a", "b"], { on: true, out: "x", header: [] }],
    ["a -H 1 -H2 --header 3 --out -1", ["a"], { on: false, out: "-1", header: ["1", "2", "3"] }],
    ["-- --help", ["--help"], { on: false, header: [] }],
  ])("%s is read", (line, args, flags) => expect(parse(line)).toEqual({ args, flags }));

  test.each([
    ["--on", "missing A"],
    ["a b c", 'unexpected argument "c"'],
    ["a --out", "--out needs a value"],
    ["a --out --on", "--out needs a value"],
    ["a --on=no", "--on takes no value"],
    ["a --out x --out y", "only once"],
    ["a --constructor", "unknown flag --constructor"],
  ])("%s is refused", (line, message) => expect(() => parse(line)).toThrow(message));
});

test.each([
  [true, {}, true],
  [true, { NO_COLOR: "1" }, false],
  [true, { TERM: "dumb" }, false],
  [undefined, {}, false],
])("on a terminal (%p) with %j, colour is %p", (isTTY, env, expected) => {
  expect(useColor({ isTTY }, env)).toBe(expected);
});

describe.skipIf(process.platform === "win32")("output", () => {
  /** Runs a check whose report is far larger than a pipe holds. The command's own exit code is on stderr. */
  function checkInto(destination) {
    using home = folder({ "policies/a.toml": `upstream = "http://a"\n[ip]\ndeny = [${'"x",\n'.repeat(900)}]` });
    const script = `{ "$@" check --json; echo "exit $?" >&2; } ${destination}`;
    return spawnSync("sh", ["-c", script, "sh", ...SLUICE], { cwd: home.dir, encoding: "utf8" });
  }

  test("arrives whole through a slow pipe", () => {
    expect(JSON.parse(checkInto("| { dd bs=1 count=1 2>/dev/null; sleep 0.5; cat; }").stdout).diagnostics).toHaveLength(
      900,
    );
  });

  test("to a reader that leaves early ends quietly, with the command's own code", () => {
    expect(checkInto("| head -c 1")).toMatchObject({ stdout: "{", stderr: "exit 1\n" });
  });

  test.skipIf(!fs.existsSync("/dev/full"))("to a full disk is a failure", () => {
    const { status, stderr } = spawnSync("sh", ["-c", '"$@" schema > /dev/full', "sh", ...SLUICE], {
      encoding: "utf8",
    });
    expect([status, stderr]).toEqual([1, expect.stringMatching(/^sluice: .*no space.*\n$/i)]);
  });
});
