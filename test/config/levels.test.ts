import { describe, expect, test } from "bun:test";
import { applied, load, loadClean, UPSTREAM } from "./support.ts";

const API = '[[api]]\npath = "/"\n';
const HOOK = "export function onRequest() {}";
const withPlugins = (toml) => ({ "policies/a.toml": UPSTREAM + toml, "plugins/auth.js": HOOK, "plugins/tag.js": HOOK });
const inForce = (api, key) => applied(api, key).map(({ level, written }) => [level, written]);

describe("the table in force", () => {
  const outer = '[gateway.ip]\ndeny = "10.0.0.1"\nrate = "1/s"\n';
  const outerKeys = { deny: "10.0.0.1", rate: "1/s" };

  test.each([
    ["is the gateway's where no other is", API, [["gateway", outerKeys]]],
    ["is the nearest, whole", `${API}[api.ip]\ninherit = false\nrate = "2/s"`, [["api", { rate: "2/s" }]]],
    ["merges under inherit", '[ip]\ninherit = true\nrate = "2/s"', [["endpoint", { ...outerKeys, rate: "2/s" }]]],
    [
      "merges through three levels",
      `[ip]\ninherit = true\nburst = 1\n${API}[api.ip]\ninherit = true\ndry_run = true`,
      [["api", { ...outerKeys, burst: 1, dry_run: true }]],
    ],
    ["is none when it is off", `${API}[api.ip]\nenabled = false`, []],
    ["stays off below", `[ip]\nenabled = false\n${API}`, []],
    ["can be turned on again", `[ip]\nenabled = false\n${API}[api.ip]\nrate = "3/s"`, [["api", { rate: "3/s" }]]],
    [
      "does not inherit being off",
      `[ip]\nenabled = false\ninherit = true\n${API}[api.ip]\ninherit = true`,
      [["api", outerKeys]],
    ],
  ])("%s", async (_name, toml, expected) => {
    const { apis } = await loadClean({ "policies/g.toml": outer, "policies/a.toml": UPSTREAM + toml });
    expect(inForce(apis[0], "ip")).toEqual(expected);
  });

  test("of one API or file does not reach its neighbour", async () => {
    const { apis } = await loadClean({
      "policies/a.toml": `${UPSTREAM}[cors]\n[[api]]\npath = "/a"\n[api.load]\nrate = "1/s"\n[[api]]\npath = "/b"`,
      "policies/b.toml": UPSTREAM,
    });
    const policies = apis.map((api) => api.policies.map(({ name }) => name).join());
    expect(policies).toEqual(["forward,load,cors", "forward,cors", "forward"]);
  });

  test("may get a required key from the outer table, and keeps a dry run", async () => {
    const toml = `[load]\nrate = "1/s"\ndry_run = true\n${API}[api.load]\ninherit = true\nstatus = 503`;
    expect(applied((await loadClean(UPSTREAM + toml)).apis[0], "load")[0].dryRun).toBe(true);
  });

  test("is [forward]'s defaults where it is absent or off", async () => {
    const toml = `[forward]\nmax_body = 1\n${API}[api.forward]\nenabled = false\n[[api]]\npath = "/b"`;
    const { apis } = await loadClean(UPSTREAM + toml);
    const found = apis.map(({ plan }) => [
      plan.forward.maxBody,
      plan.forwardPolicy.level,
      plan.forwardPolicy.source?.line,
    ]);
    expect(found).toEqual([
      [100 * 2 ** 20, "default", undefined],
      [1, "endpoint", 2],
    ]);
  });

  test("reads an inherited path from the folder of the file that wrote it", async () => {
    const { apis } = await loadClean({
      "policies/global/g.toml": '[gateway.json_threat]\nname = "j"\nfile = "j.xml"',
      "policies/global/j.xml": "<JSONThreatProtection><ContainerDepth>1</ContainerDepth></JSONThreatProtection>",
      "policies/a.toml": `${UPSTREAM}[json_threat]\nname = "j"\ninherit = true\nstatus = 400`,
    });
    expect(inForce(apis[0], "json_threat")).toEqual([["endpoint", { name: "j", file: "j.xml", status: 400 }]]);
  });
});

describe("tables that repeat", () => {
  const table = (header, script, more = "") => `[[${header}]]\nscript = "${script}.js"\n${more}\n`;
  const [auth, tag] = [table("plugin", "auth"), table("plugin", "tag")];

  test.each([
    ["add up, outer first", table("gateway.plugin", "tag") + auth + API, ["gateway tag.js", "endpoint auth.js"]],
    ["may be one table", `${auth}${API}[api.plugin]\nscript = "tag.js"`, ["endpoint auth.js", "api tag.js"]],
    ["replace by name, in place", auth + tag + API + table("api.plugin", "auth"), ["api auth.js", "endpoint tag.js"]],
    ["are turned off by name", auth + tag + API + table("api.plugin", "auth", "enabled = false"), ["endpoint tag.js"]],
    ["with another name add up", auth + API + table("api.plugin", "auth", 'name = "b"'), ["endpoint auth.js", "api b"]],
    ["all run when one level has a script twice", tag + tag + API, ["endpoint tag.js", "endpoint tag.js"]],
  ])("%s", async (_name, toml, expected) => {
    const { apis } = await loadClean(withPlugins(toml));
    expect(applied(apis[0], "plugin").map(({ level, name }) => `${level} ${name}`)).toEqual(expected);
  });

  test("from Apigee files go by the names in those files", async () => {
    const xml = (name) =>
      `<JSONThreatProtection name="${name}"><ContainerDepth>1</ContainerDepth></JSONThreatProtection>`;
    const tables = (...files) => files.map((file) => `[[api.json_threat]]\nfile = "${file}"\n`).join("");
    const { apis } = await loadClean({
      "policies/gateway.toml": '[gateway.json_threat]\nfile = "a.xml"',
      "policies/a.xml": xml("outer"),
      "policies/team/a.xml": xml("team"),
      "policies/team/b.xml": xml("outer"),
      "policies/team/app.toml": `${UPSTREAM}${API}${tables("a.xml")}[[api]]\npath = "/b"\n${tables("b.xml")}`,
    });
    const names = apis.map((api) => applied(api, "json_threat").map(({ name, level }) => `${name} ${level}`));
    expect(names).toEqual([["outer gateway", "team api"], ["outer api"]]);
  });

  test("of fault rules go nearest first, then in file order", async () => {
    const rule = (header, name) => `[[${header}fault_rule]]\nname = "${name}"\nstatus = 400\n`;
    const toml = rule("gateway.", "g") + rule("", "f1") + rule("", "f2") + API + rule("api.", "a") + rule("api.", "f2");
    const { apis } = await loadClean(UPSTREAM + toml);
    expect(apis[0].plan.reshape.map((step) => step.applied.name)).toEqual(["a", "f2", "f1", "g"]);
  });

  test.each([
    [table("plugin", "auth", 'name = "x"') + table("plugin", "tag", 'name = "x"'), 'the name "x" is taken'],
    [tag + tag + API + table("api.plugin", "tag", "inherit = true"), 'several outer tables are named "tag.js"'],
  ])("must not be ambiguous: %j", async (toml, message) => {
    const { snapshot, problems } = await load(withPlugins(toml));
    expect([snapshot, problems]).toEqual([undefined, [expect.stringContaining(message)]]);
  });
});

test.each([
  [
    `[ip]\ndeny = "10.0.0.1"\nrate = "1/s"\n${API}[api.ip]\nrate = "2/s"`,
    "7:1: [api.ip] replaces the table at policies/a.toml:2 and drops its deny",
  ],
  [
    `[fault_rule]\nstatus = 400\n${API}[api.fault_rule]\nstatus = 418`,
    "replaces the unnamed rule at policies/a.toml:2",
  ],
  [`[json_threat]\nname = "j"\n${API}[api.json_threat]\nenabled = false`, "so this turns nothing off"],
  [`[json_threat]\nname = "j"\n${API}[api.json_threat]\ninherit = true\nstatus = 400`, "so this inherits nothing"],
  ['[[api]]\npath = "/"\nupstream = "http://localhost:8080"', "the gateway's own address"],
  ['[gateway]\nsecret = "${SLUICE_SECRET}"', "this secret is taken as written"],
])("%j loads with a warning", async (toml, message) => {
  const { snapshot, problems } = await load(UPSTREAM + toml);
  expect(snapshot).toBeDefined();
  expect(problems).toEqual([expect.stringContaining(message)]);
});

describe("building", () => {
  test("checks an outer table that every API replaces", async () => {
    const toml = `[gateway.nginx]\ndirectives = "bogus;"\n[nginx]\ndirectives = "bogus;"\n${API}[api.nginx]\nenabled = false`;
    expect((await load(UPSTREAM + toml)).diagnostics.map(({ line }) => line)).toEqual([3, 5]);
  });

  test("reports a mistake once, however many tables inherit it", async () => {
    const heir = (at) => `[[api]]\npath = "${at}"\n[api.ip]\ninherit = true\n`;
    expect((await load(`${UPSTREAM}[ip]\nrate = 5\n${heir("/a")}${heir("/b")}`)).problems).toHaveLength(1);
  });

  test("shares plans between APIs with the same policies, and behaviour between equal tables", async () => {
    const off = "[api.cors]\nenabled = false";
    const own = ["", "", off, off, 'load.rate = "1/s"', 'load.rate = "1/s"', 'load.rate = "2/s"'];
    const toml = own.map((text, index) => `[[api]]\npath = "/${index}"\n${text}\n`).join("");
    const { apis } = await loadClean(`${UPSTREAM}[cors]\n${toml}`);
    const firstWithSame = (values) => values.map((value) => values.indexOf(value));
    expect(firstWithSame(apis.map(({ plan }) => plan))).toEqual([0, 0, 2, 2, 4, 5, 6]);
    expect(firstWithSame(apis.slice(4).map((api) => applied(api, "load")[0].behaviour))).toEqual([0, 0, 2]);
  });

  test("keeps one copy of a list that many tables inherit", async () => {
    const heir = (n) => `[[api]]\npath = "/${n}"\nip = { inherit = true, rate = "${n}/s" }\n`;
    const { apis } = await loadClean(`${UPSTREAM}[ip]\ndeny = ["10.0.0.1"]\n${heir(1)}${heir(2)}`);
    expect(applied(apis[0], "ip")[0].written.deny).toBe(applied(apis[1], "ip")[0].written.deny);
  });

  test("gives requests that fit no API the policies of the levels above", async () => {
    const { endpoints } = await loadClean(`${UPSTREAM}[gateway.ip]\n[cors]\n${API}[api.load]\nrate = "1/s"`);
    expect(endpoints[0].unrouted.policies.map(({ name }) => name)).toEqual(["forward", "ip", "cors"]);
  });
});
