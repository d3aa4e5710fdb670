import { expect, test } from "bun:test";
import fs from "node:fs";
import path from "node:path";
import { loadConfig } from "../../src/config/load.ts";
import { Files, recordIsCurrent } from "../../src/config/read/files.ts";
import { folder } from "../support/gateway.ts";
import { load, loadClean, UPSTREAM } from "./support.ts";

const env = { T_SET: "value", T_EMPTY: "" };
const token = (written, more) => ({ "policies/a.toml": `${UPSTREAM}gateway.secret = '${written}'`, ...more });

test.each([
  ["${var:T_SET}", "value"],
  ["${env:T_SET:-other}", "value"],
  ["${env:T_UNSET:-a:-b}", "a:-b"],
  ["${var:T_EMPTY:-$1}", "$1"],
  ["<${var:T_UNSET:-}>", "<>"],
  ["$${var:T_SET}$${file:x}", "${var:T_SET}${file:x}"],
  ["${file:lf}/${file:../crlf}/${file:utf16}", "one/two/three"],
  ["${file:nested}", "${env:T_SET}"],
])("%s becomes %s", async (written, filled) => {
  const files = {
    "policies/a.toml": `${UPSTREAM}gateway.admin_token = '${written}'`,
    "policies/lf": "one\n",
    crlf: "\ufefftwo\r\n",
    "policies/utf16": Buffer.from("\ufeffthree\r\n", "utf16le"),
    "policies/nested": "${env:T_SET}",
  };
  expect((await loadClean(files, { env })).gateway.adminToken).toBe(filled);
});

test.each([
  ["${file:none}", "cannot read policies/none: it does not exist"],
  ["${file:blank}", "policies/blank is empty"],
  ["${file:blank:-x}", "a file takes no default"],
  ["${file:blank", "this is not a reference to a file"],
  ["${var:T_UNSET}", "the environment variable T_UNSET is not set"],
  ["${var:T_UNSET:-${env:T_SET}}", "this is not a reference to an environment variable"],
])("%s is an error", async (written, message) => {
  const { snapshot, problems } = await load(token(written, { "policies/blank": " \n" }), { env });
  expect([snapshot, problems]).toEqual([undefined, [`a.toml:2:19: ${message}`]]);
});

test.each(["${vault:kv/key}", "${ENV:KEY}", "${KEY:-default}"])("%s gets a warning", async (written) => {
  const { snapshot, problems } = await load(token(written));
  expect(snapshot).toBeDefined();
  expect(problems).toEqual([expect.stringMatching(/^a.toml:2:19: \$\{\w+:…\} is not filled in/)]);
});

test.each([
  ["${env:T_A}", "prod", "/products/7 /prod/7 a%20prod", "/products/7 /***/7 a%20***"],
  ["${env:T_A}", "8080", "/orders/180801 :8080", "/orders/180801 :***"],
  ["${env:T_A}", "k3y-for-it", "xk3y-for-itx", "x***x"],
  ["pin${env:T_A}", "4711", "a pin4711", "a ***"],
  ["${var:T_A}", "prod", "/prod/7", "/prod/7"],
  ["${env:T_UNSET:-prod}", "", "/prod/7", "/prod/7"],
  ["${file:key}", "", "xhunterx", "x***x"],
])("with %s as %j, %j is logged as %j", async (written, value, text, logged) => {
  const files = { "policies/a.toml": `${UPSTREAM}fault_rule.body = "${written}"`, "policies/key": "hunter\n" };
  expect((await loadClean(files, { env: { T_A: value } })).redact(text)).toBe(logged);
});

test.each(["${env:T_A}", "${var:T_A}"])("%s in a secret's place is masked inside words too", async (written) => {
  expect((await loadClean(token(written), { env: { T_A: "hunter" } })).redact("xhunterx")).toBe("x***x");
});

test("an error in a file's value does not quote it", async () => {
  const { diagnostics } = await load({
    "policies/a.toml": `${UPSTREAM}ip.deny = "\${file:s}"`,
    "policies/s": "hunter/99",
  });
  expect(diagnostics).toHaveLength(1);
  expect(JSON.stringify(diagnostics)).not.toContain("hunter");
});

test("a secret's file is watched, and workers get it from the record", async () => {
  using home = folder({ "policies/a.toml": `${UPSTREAM}gateway.admin_token = "\${file:../key}"`, key: "first" });
  const { record } = await loadConfig({ dir: home.dir });
  fs.writeFileSync(path.join(home.dir, "key"), "other");
  expect(recordIsCurrent(record)).toBe(false);
  expect((await loadConfig({ dir: home.dir, replay: structuredClone(record) })).snapshot.gateway.adminToken).toBe(
    "first",
  );
});

test.each([
  ["*.conf", ["a.conf", "b.conf"]],
  ["?.[ct]*", ["a.conf", "b.conf", "c.txt"]],
  ["*/*.conf", ["d.conf/e.conf"]],
  ["{a,b}.con?", []],
  ["none/*", []],
  ["a.conf/*", []],
])("the glob %s finds %j, in a folder whose name looks like one", (pattern, names) => {
  const written = ["b.conf", "a.conf", ".hidden.conf", "c.txt", "d.conf/e.conf"];
  using home = folder(Object.fromEntries(written.map((name) => [`[x]/${name}`, "#"])));
  const inside = (name) => path.join(home.dir, "[x]", name);
  expect(new Files(home.dir).glob(inside(pattern))).toEqual(names.map(inside));
});

test("a glob is out of date when it has a new match, and not for another file", () => {
  using home = folder({ "a.conf": "#" });
  const files = new Files(home.dir);
  files.glob(path.join(home.dir, "*.conf"));
  fs.writeFileSync(path.join(home.dir, "b.txt"), "#");
  expect(recordIsCurrent(files.record)).toBe(true);
  fs.writeFileSync(path.join(home.dir, "b.conf"), "#");
  expect(recordIsCurrent(files.record)).toBe(false);
});
