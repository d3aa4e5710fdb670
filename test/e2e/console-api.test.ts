import { afterAll, beforeAll, describe, expect, test } from "bun:test";
import fs from "node:fs";
import path from "node:path";
import { startConsole, TOKEN } from "../admin/console-support.ts";
import { sluice, startGateway, writeFiles } from "../support/gateway.ts";
import { until } from "../support/http.ts";

const SHOP = `
# Nobody from the lab.
[ip]
deny = ["203.0.113.0/24"]   # the lab

[[api]]
name = "home"
path = "/"

# For staff.
[[api]]
name = "admin"
path = "/admin"
auth.api_keys = { sam = "hush-key-0123456789" }
`;
const CASES = '[[test]]\nname = "home is open"\nrequest = { url = "/" }\nexpect = { status = 200 }\n';
const CLOSED = { inherit: "add", deny: ["127.0.0.1"] };

describe("the editing API", () => {
  let gateway;
  let original;
  beforeAll(async () => {
    gateway = await startConsole({ toml: SHOP, files: { "policies/case.test.toml": CASES }, workers: 2 });
    original = gateway.text();
  });
  afterAll(() => gateway[Symbol.asyncDispose]());
  const status = async (target) => (await gateway.send(target)).status;
  const undo = (change) => gateway.call("POST", `changes/${change}/undo`);

  test("a preview shows the diff, the effect and the cases, and writes nothing", async () => {
    const { json } = await gateway.put("home", "ip?preview=true", CLOSED);
    expect(json.diff).toContain(' path = "/"\n \n+[api.ip]\n+inherit = "add"\n+deny = ["127.0.0.1"]\n');
    expect(json).toMatchObject({
      effects: [{ effect: "stronger", text: expect.stringContaining("127.0.0.1") }],
      warnings: [],
      cases: { passed: 0, failed: 1, failures: [{ name: "home is open" }] },
      change: null,
    });
    expect([gateway.text(), await status("/")]).toEqual([original, 200]);
    expect(fs.existsSync(path.join(gateway.dir, "state"))).toBe(false);
  });

  test("a submit serves by the time that it is answered, is logged, and DELETE gives the old bytes back", async () => {
    expect((await gateway.put("home", "ip", CLOSED)).json).toMatchObject({ change: 1, serving: true });
    expect(await status("/")).toBe(403);
    await until(() =>
      /the console changed a file.*policies\/case.toml.*Set \[ip\] for API home/.test(gateway.stderr()),
    );
    const { json } = await gateway.call("DELETE", `${await gateway.routeOf("home")}/policies/ip`);
    expect(json.effects).toMatchObject([{ effect: "weaker" }]);
    expect([gateway.text(), await status("/")]).toEqual([original, 200]);
  });

  test("a global change touches its own line, and changes are undone from the last one back", async () => {
    const first = (await gateway.put("", "ip", { deny: ["203.0.113.0/24", "127.0.0.1"] })).json.change;
    expect(gateway.text()).toBe(original.replace('/24"]', '/24", "127.0.0.1"]'));
    const second = (await gateway.put("home", "ip", { enabled: false })).json.change;
    expect([await status("/"), await status("/admin")]).toEqual([200, 403]);
    const { items } = (await gateway.call("GET", "changes")).json;
    expect(items.slice(0, 2)).toMatchObject([
      { id: second, undoable: true },
      { id: first, undoable: false },
    ]);
    expect((await undo(first)).status).toBe(409);
    for (const change of [second, first]) expect((await undo(change)).status).toBe(200);
    expect([gateway.text(), await status("/admin")]).toEqual([original, 401]);
  });

  test("an API is added and removed, and removing a guarded one is marked as weaker", async () => {
    const api = { name: "old", path: "/old", nginx: { directives: "return 410;" } };
    expect((await gateway.call("POST", `${await gateway.routeOf()}/apis`, api)).status).toBe(200);
    expect(await status("/old")).toBe(410);
    await gateway.call("DELETE", await gateway.routeOf("old"));
    expect([gateway.text(), await status("/old")]).toEqual([original, 200]);
    const { json } = await gateway.call("DELETE", `${await gateway.routeOf("admin")}?preview=true`);
    expect(json.effects[0]).toMatchObject({ effect: "weaker", text: expect.stringContaining("auth") });
  });

  test.each([
    ["a bad value", "ip", { deny: ["10.0.0.1", "nowhere"] }, 422, ["ip", "deny", 1]],
    ["an unknown key", "cors", { alow_origin: "*" }, 422, ["cors", "alow_origin"]],
    ["a bad directive", "nginx", { directives: "expires 1h;\nnonsense on;\n" }, 422, ["nginx", "directives"]],
    ["a null", "ip", { deny: null }, 422, ["ip", "deny"]],
    ["half a character", "load", { rate: "1/s", response: "\ud800" }, 422, ["load"]],
    ["deep nesting", "plugin", JSON.parse(`${'{"a":'.repeat(99)}1${"}".repeat(99)}`), 422, ["plugin"]],
    ["a list for one table", "ip", [{}], 422],
    ["no body", "ip", undefined, 400],
    ["a misspelt preview", "ip?preveiw=true", CLOSED, 400],
    ["a preview of another word", "ip?preview=1", CLOSED, 400],
    ["an unknown policy", "firewall", {}, 404],
  ])("%s is not written", async (_, policy, body, expected, ...[field]) => {
    const { status, json } = await gateway.put("home", policy, body);
    expect([status, json.findings?.[0].field, gateway.text()]).toEqual([expected, field, original]);
  });

  test.each([
    ["without the token", { authorization: "" }, 401],
    ["with a wrong token", { authorization: `Bearer ${TOKEN}x` }, 401],
    ["from another origin", { origin: "http://evil.test" }, 403],
    ["from an opaque origin", { origin: "null" }, 403],
    ["for another version", { "if-match": '"stale"' }, 412],
  ])("a submit %s is not written", async (_, headers, expected) => {
    expect([(await gateway.put("home", "ip", CLOSED, headers)).status, gateway.text()]).toEqual([expected, original]);
  });

  test("of submits that race from one version one wins, and without a version none is lost", async () => {
    const route = `${await gateway.routeOf("home")}/policies`;
    const ifMatch = { "if-match": (await gateway.call("GET", `${route}/cors`)).headers.etag };
    const racing = await Promise.all(
      [1, 2, 3].map((max_age) =>
        gateway.call("PUT", `${route}/cors`, { allow_origin: "*", max_age: `${max_age}s` }, ifMatch),
      ),
    );
    expect(racing.map(({ status }) => status).sort()).toEqual([200, 412, 412]);
    await Promise.all([
      gateway.call("PUT", `${route}/load`, { rate: "900/s" }),
      gateway.call("PUT", `${route}/json_threat`, { container_depth: 3 }),
    ]);
    for (const header of ["[api.cors]", "[api.load]", "[[api.json_threat]]"]) expect(gateway.text()).toContain(header);
    fs.writeFileSync(gateway.file, original);
  });

  test("an edit by hand that has not been reloaded yet is kept, and broken files are not edited", async () => {
    const route = `${await gateway.routeOf("admin")}/policies/cors`;
    const byHand = original.replace("[[api]]", '[[api]]\npath = "/first"\n\n[[api]]');
    fs.writeFileSync(gateway.file, byHand);
    await gateway.call("PUT", route, { enabled: false });
    expect(gateway.text()).toBe(`${byHand.trimEnd()}\n\n[api.cors]\nenabled = false\n\n`);
    fs.writeFileSync(gateway.file, `${original}oops`);
    expect((await gateway.call("PUT", route, {})).json).toMatchObject({
      error: expect.stringContaining("do not load"),
    });
    fs.writeFileSync(gateway.file, original);
  });

  test("a read-only folder gets a clear message, and can still be previewed", async () => {
    const policies = path.dirname(gateway.file);
    fs.chmodSync(policies, 0o555);
    try {
      const { status, json } = await gateway.put("home", "ip", CLOSED);
      expect([status, gateway.text()]).toEqual([409, original]);
      expect(json.error).toMatch(/cannot change policies\/case.toml: .*its folder/);
      expect((await gateway.call("GET", `${await gateway.routeOf()}/policies`)).json.readOnly).toBe(json.error);
      expect((await gateway.put("home", "ip?preview=true", CLOSED)).status).toBe(200);
    } finally {
      fs.chmodSync(policies, 0o755);
    }
  });
});

test("without admin_edit, the token writes nothing", async () => {
  await using gateway = await startGateway({ gateway: `admin_token = "${TOKEN}"`, toml: SHOP });
  const headers = { authorization: `Bearer ${TOKEN}`, "content-type": "application/json" };
  const read = async (route) => JSON.parse((await gateway.admin(route, { headers })).text);
  const before = fs.readFileSync(`${gateway.dir}/policies/case.toml`, "utf8");
  const ids = { apis: (await read("/api/apis")).items[0].id, endpoints: (await read("/api/endpoints")).items[0].id };
  const statuses = [];
  for (const [template, item] of Object.entries((await read("/api/openapi.json")).paths)) {
    const route = template.replace(/(\w+)\/\{id\}/, (_, kind) => `${kind}/${ids[kind] ?? 1}`).replace("{policy}", "ip");
    for (const method of Object.keys(item).filter((each) => each !== "get" && route !== "/api/explain")) {
      statuses.push((await gateway.admin(route, { method, headers, body: "{}" })).status);
    }
  }
  expect(statuses).toEqual(Array(7).fill(403));
  expect(fs.readFileSync(`${gateway.dir}/policies/case.toml`, "utf8")).toBe(before);
});

test("a UTF-16 file behind a symlink, with one implied API, keeps its encoding, link, mode and catch-all", async () => {
  await using gateway = await startConsole({ gateway: 'state_dir = "../blocked/state"', files: { blocked: "" } });
  const real = path.join(gateway.dir, "shop.txt");
  const text = `\uFEFF# Café\r\nupstream = "${gateway.origin.url}"\r\n`;
  fs.writeFileSync(real, Buffer.from(text, "utf16le"), { mode: 0o640 });
  fs.rmSync(gateway.file);
  fs.symlinkSync(real, gateway.file);
  const add = async () => gateway.call("POST", `${await gateway.routeOf()}/apis`, { path: "/new" });
  expect((await gateway.call("DELETE", await gateway.routeOf("/"))).json.error).toContain("last API");
  expect((await add()).json.error).toContain("cannot write the history, under state_dir");
  expect(fs.readFileSync(real, "utf16le")).toBe(text);

  fs.rmSync(path.join(gateway.dir, "blocked"));
  expect((await add()).status).toBe(200);
  expect(fs.readFileSync(real, "utf16le")).toBe(`${text}\r\n[[api]]\r\npath = "/"\r\n\r\n[[api]]\r\npath = "/new"\r\n`);
  expect([fs.lstatSync(gateway.file).isSymbolicLink(), fs.statSync(real).mode & 0o777]).toEqual([true, 0o640]);
});

test.concurrent.each(["state", "policies"])(
  "a kill as a submit starts to write in %s/ leaves the old file or the new",
  async (where) => {
    const padding = `${"# padding ".repeat(100)}\n`.repeat(300);
    await using gateway = await startConsole({ toml: padding + SHOP });
    const old = gateway.text();
    writeFiles(gateway.dir, { "state/console/.keep": "" });
    const watched = path.join(gateway.dir, where === "state" ? "state/console" : where);
    const watcher = fs.watch(watched, () => gateway.child.kill("SIGKILL"));
    await gateway.put("home", "cors", { enabled: false }).catch(() => {});
    await gateway.exited;
    watcher.close();
    expect([old, old.replace('path = "/"\n', "$&\n[api.cors]\nenabled = false\n")]).toContain(gateway.text());
    expect(sluice(["check", gateway.dir]).status).toBe(0);
  },
);
