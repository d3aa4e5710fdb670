import { describe, expect, test } from "bun:test";
import fs from "node:fs";
import path from "node:path";
import fc from "fast-check";
import { compareSnapshots, describeChange } from "../../src/config/compare/index.ts";
import { loadConfig } from "../../src/config/load.ts";
import { Miss } from "../../src/router/router.ts";
import { folder, ROOT } from "../support/gateway.ts";
import { applied, load, UPSTREAM } from "./support.ts";

async function snapshotOf(files) {
  const { snapshot, printed } = await load(typeof files === "string" ? UPSTREAM + files : files);
  if (!snapshot) throw new Error(printed);
  return snapshot;
}

async function changes(before, after) {
  const found = compareSnapshots(await snapshotOf(before), await snapshotOf(after));
  return found.map((change) => `${change.effect} ${describeChange({ ...change, source: undefined })}`);
}

const risks = async (before, after) => (await changes(before, after)).filter((line) => /^(weaker|unknown)/.test(line));
const apis = (...tables) => `api = [${tables.map((keys) => `{ ${keys} }`).join(", ")}]\n`;
const [ALL, GUARD] = ['path = "/"', 'ip.allow = "10.0.0.0/8"'];

test("the example folder equals a copy of itself", async () => {
  using copy = folder();
  for (const name of ["policies", "plugins"])
    fs.cpSync(path.join(ROOT, name), path.join(copy.dir, name), { recursive: true });
  const [before, after] = [await loadConfig({ dir: ROOT }), await loadConfig({ dir: copy.dir })];
  expect(compareSnapshots(before.snapshot, after.snapshot)).toEqual([]);
});

test.each([
  [
    'ip.rate = "60/m"\nforward.max_body = "1MiB"',
    '# a comment\n[forward]\nmax_body = 1048576\n[ip]\nrate = "60 per minute"',
  ],
  ['ip.deny = ["10.0.0.0/24"]', 'gateway.ip.deny = ["10.0.0.128/25", "10.0.0.0/25"]'],
  ["", 'forward.connect_timeout = "5s"'],
  [
    'ip.deny = "10.0.0.1"',
    { "policies/a.toml": `${UPSTREAM}ip.deny_file = "x.txt"`, "policies/x.txt": "10.0.0.1 # x" },
  ],
])("%j and %j mean the same", async (before, after) => expect(await changes(before, after)).toEqual([]));

test.each([
  ['ip.deny = ["10.0.0.0/8", "::1"]', 'ip.deny = ["10.0.0.0/9", "::1"]', "/: [ip] deny loses 10.0.0.0/8", "stronger"],
  ['ip.allow = "10.0.0.1"', 'ip.allow = ["10.0.0.1", "::/0"]', "/: [ip] allow gains ::/0", "stronger"],
  ['ip.allow = "10.0.0.1"', "[ip]", '/: [ip] allow is removed (it was "10.0.0.1")', "stronger"],
  ['ip.rate = "10/m"', 'ip.rate = "1/s"', '/: [ip] rate changes from "10/m" to "1/s"', "stronger"],
  ["ip.max_connections = 5", "[ip]", "/: [ip] max_connections changes from 5 to 0", "stronger"],
  [GUARD, `${GUARD}\nip.dry_run = true`, "/: [ip] becomes a dry run, and refuses nothing", "stronger"],
  [GUARD, `${GUARD}\nip.enabled = false`, "/: [ip] no longer applies", "stronger"],
  ['gateway.admin_token = "hunter"', "", 'gateway.admin_token is removed (it was "***")', "stronger"],
  ["", 'gateway.trusted_proxies = "0.0.0.0/0"', "gateway.trusted_proxies gains 0.0.0.0/0", "stronger"],
])("from %j to %j is weaker, and the way back is not", async (before, after, words, back) => {
  expect(await changes(before, after)).toEqual([`weaker ${words}`]);
  expect(await changes(after, before)).toEqual([expect.stringMatching(new RegExp(`^${back} `))]);
});

test("an upstream's address is no protection, but its TLS is", async () => {
  const at = (url) => ({ "policies/a.toml": `upstream = "${url}"` });
  expect(await risks(at("http://a"), at("http://b"))).toEqual([]);
  expect(await risks(at("https://a"), at("http://a"))).toEqual([
    'weaker /: upstream gains "http://a"; loses "https://a"',
  ]);
});

test("a change within a dry run weakens nothing", async () => {
  expect(await risks('ip = { rate = "1/s", dry_run = true }', 'ip = { rate = "9/s", dry_run = true }')).toEqual([]);
});

test.each([
  ['gateway.admin_token = "${file:s}"', "unknown gateway.admin_token changes"],
  ['auth.api_keys.acme = "${file:s}"', "unknown /: [auth] api_keys changes acme"],
  ['auth.jwt.secret = "${file:s}"', "unknown /: [auth] jwt.secret changes"],
])("a new secret in %j is noticed, and not shown", async (toml, words) => {
  const files = (secret) => ({ "policies/a.toml": UPSTREAM + toml, "policies/s": secret.repeat(8) });
  expect(await changes(files("hunter"), files("gather"))).toEqual([words]);
});

test("a quota that is split among its APIs is weaker, though no limit changes", async () => {
  const quota = 'quota = { limit = "9/day", by = "ip" }';
  expect(await changes(apis('path = "/a"') + quota, apis(`path = "/a", ${quota}`))).toEqual([
    "weaker /a: [quota] starts a new count, apart from the one that it had",
  ]);
});

test("a snippet is not quoted", async () => {
  const toml = (token) => `nginx.directives = "proxy_set_header Authorization ${token};"`;
  expect(await changes(toml("hunter"), toml("gather"))).toEqual([
    expect.stringMatching(/\[nginx\] directives changes$/),
  ]);
});

test("a script that changes is not called harmless, and one that is renamed is no change", async () => {
  const files = (name, code) => ({
    "policies/a.toml": `${UPSTREAM}plugin = { name = "${name}", script = "x.js" }`,
    "plugins/x.js": `export function onRequest() { ${code} }`,
  });
  expect(await changes(files("a", ""), files("a", "1;"))).toEqual([
    'unknown /: [plugin "a"] reads a file that changed: plugins/x.js',
  ]);
  expect(await changes(files("a", ""), files("b", ""))).toEqual([]);
});

test("one change names all the APIs that meet it", async () => {
  const list = apis('path = "/a"', 'path = "/b"', 'path = "/c", ip.enabled = false');
  expect(await changes(list + GUARD, list)).toEqual(["weaker /a, /b: [ip] no longer applies"]);
});

describe("requests that move to another API", () => {
  const [REGEX, OTHER_REGEX] = ['path = "[.]php$", match = "regex"', 'path = "x", match = "regex"'];
  const admin = `path = "/admin", ${GUARD}`;

  test.each([
    ["a deleted API", apis(ALL, admin), apis(ALL), "/admin"],
    ["a new API below it", apis(admin), apis(admin, 'path = "/admin/x"'), "/admin/x"],
    ["fewer methods", apis(ALL, admin), apis(ALL, `${admin}, methods = "GET"`), "/admin"],
    ["an exact match", apis(ALL, admin), apis(ALL, `${admin}, match = "exact"`), "/admin"],
    ["telling case", apis(ALL, admin), `case_sensitive = true\n${apis(ALL, admin)}`, "/admin"],
    ["a parameter", apis(admin), apis(admin, 'path = "/:any/x"'), "/:any/x"],
    ["a name that is not ASCII", apis(ALL, `path = "/é x", ${GUARD}`), apis(ALL), "/é x"],
  ])("lose their guard through %s", async (_name, before, after, label) => {
    expect(await risks(before, after)).toEqual([`weaker ${label}: [ip] no longer applies`]);
  });

  test.each([
    ["a.test", "", "a.test/"],
    ["x.a.test", 'hosts = "*.a.test"', "x.a.test/"],
    ["*.a.test", "", "*.a.test/"],
  ])("lose their guard when the file for %s is deleted", async (host, other, label) => {
    const rest = { "policies/b.toml": UPSTREAM + other };
    const before = { ...rest, "policies/a.toml": `${UPSTREAM}hosts = "${host}"\n${GUARD}` };
    expect(await risks(before, rest)).toEqual([`weaker ${label}: [ip] no longer applies`]);
  });

  test.each([
    ["is deleted", apis(ALL, `${REGEX}, ${GUARD}`), apis(ALL), "weaker"],
    ["comes before a guarded prefix", apis(admin), apis(admin, 'path = "^/admin/.+", match = "regex"'), "weaker"],
    ["may match under a guarded prefix", apis(ALL, admin), apis(ALL, admin, REGEX), "unknown"],
    ["changes places", apis(`${REGEX}, ${GUARD}`, OTHER_REGEX), apis(OTHER_REGEX, `${REGEX}, ${GUARD}`), "unknown"],
    ["is for other paths", apis(ALL, admin), apis(ALL, admin, 'path = "^/img/.+", match = "regex"'), undefined],
  ])("are followed when a regex %s", async (_name, before, after, effect) => {
    expect((await risks(before, after))[0]?.split(" ")[0]).toBe(effect);
  });

  test("are named by the host that they are for", async () => {
    const files = (hosts) => ({
      "policies/a.toml": `${UPSTREAM}hosts = ${hosts}\n${GUARD}`,
      "policies/b.toml": UPSTREAM,
    });
    expect(await changes(files('["a.test", "b.test"]'), files('"a.test"'))).toEqual([
      "weaker b.test/: [ip] no longer applies",
      "neutral b.test/: some of its requests now go to /",
    ]);
  });

  test("lose nothing when no API takes them, or a new one has the same guard", async () => {
    expect(await changes(apis(admin, 'path = "/b"'), apis('path = "/b"', 'path = "/c"'))).toEqual([
      "neutral /admin: the API is removed",
      "neutral /c: the API is new",
    ]);
    expect(await risks(apis(ALL) + GUARD, apis(ALL, 'path = "/x"') + GUARD)).toEqual([]);
  });

  test("are reported exactly when some request loses its guard", async () => {
    const api = fc.record({
      segments: fc.array(fc.constantFrom("a", "b", ":"), { maxLength: 3 }),
      exact: fc.boolean(),
      method: fc.constantFrom(undefined, undefined, "GET", "POST"),
      guarded: fc.boolean(),
    });
    const write = ({ segments, exact, method, guarded }) =>
      [
        `path = "/${segments.map((text, i) => (text === ":" ? `:p${i}` : text)).join("/")}"`,
        exact && 'match = "exact"',
        method && `methods = "${method}"`,
        guarded && GUARD,
      ]
        .filter(Boolean)
        .join(", ");
    const below = (paths) => paths.flatMap((each) => ["a", "b", "c"].map((segment) => `${each}/${segment}`));
    const paths = [0, 1, 2, 3].reduce((levels) => [...levels, below(levels.at(-1))], [[""]]).flat();
    const isGuarded = ({ router }, target, method) => {
      const route = router.find("h", target || "/", method, true);
      return route instanceof Miss ? undefined : applied(route.api, "ip").length > 0;
    };
    const some = fc.array(api, { minLength: 1, maxLength: 2 });
    const property = fc.asyncProperty(some, some, some, async (kept, gone, come) => {
      const [before, after] = [
        await load(UPSTREAM + apis(...[...kept, ...gone].map(write))),
        await load(UPSTREAM + apis(...[...kept, ...come].map(write))),
      ].map(({ snapshot }) => snapshot);
      fc.pre(before !== undefined && after !== undefined);
      const loses = paths.some((target) =>
        ["GET", "POST", "PUT"].some(
          (method) => isGuarded(before, target, method) && isGuarded(after, target, method) === false,
        ),
      );
      expect(compareSnapshots(before, after).some(({ effect }) => effect === "weaker")).toBe(loses);
    });
    await fc.assert(property, {
      seed: Number(process.env.FUZZ_SEED ?? 1),
      numRuns: 100 * Number(process.env.FUZZ_ROUNDS ?? 1),
    });
  });
});
