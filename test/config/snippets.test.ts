import { expect, test } from "bun:test";
import { compareSnapshots } from "../../src/config/compare/index.ts";
import { applied, load, loadClean, UPSTREAM } from "./support.ts";

const snippet = (directives, level = "") => `[${level}nginx]\ndirectives = '${directives}'\n`;
const API = '[[api]]\npath = "/"\n';
const textsOf = (api) => applied(api, "nginx").map(({ written }) => written.directives);

test.each([
  ["alone", snippet("client_max_body_size 1k;"), { maxBody: 1024, preserveHost: false }],
  [
    "beside its level's table",
    `forward.preserve_host = true\n${snippet("client_max_body_size 1k;")}`,
    { maxBody: 1024, preserveHost: true },
  ],
  [
    "over an outer table",
    `forward = { preserve_host = true, max_body = 5 }\n${API}${snippet("client_max_body_size 1k;", "api.")}`,
    { maxBody: 1024, preserveHost: true },
  ],
  [
    "under a nearer snippet",
    snippet("client_max_body_size 1k;") + API + snippet("proxy_read_timeout 2s;", "api."),
    { maxBody: 1024, upstreamResponseTimeout: 2000 },
  ],
  [
    "under a nearer table",
    `${snippet("client_max_body_size 1k;")}${API}forward = { inherit = true, max_body = 7 }\nnginx = { inherit = true, regex_budget = 1 }`,
    { maxBody: 7 },
  ],
])("a directive sets a key %s", async (_name, toml, forward) => {
  expect((await loadClean(UPSTREAM + toml)).apis[0].plan.forward).toMatchObject(forward);
});

test("a directive and its key at one level are an error at both", async () => {
  const { problems } = await load(`${UPSTREAM}forward.max_body = 5\n${snippet("client_max_body_size 1k;")}`);
  expect(problems).toEqual([
    "a.toml:2:1: max_body says the same thing as client_max_body_size at policies/a.toml:4",
    "a.toml:4:15: client_max_body_size says the same thing as max_body at policies/a.toml:2",
  ]);
});

test.each([
  [`forward.enabled = false\n${snippet("client_max_body_size 1k;")}`, "contradicts the [forward] table"],
  [`[compress]\n${snippet("gzip off;")}`, "gzip contradicts the [compress] table"],
  [`upstream_name = "a"\n${snippet("proxy_ssl_name b;")}`, "says the same thing as upstream_name"],
  [`${snippet("client_max_body_size 1k;")}dry_run = true`, "dry_run does not hold back client_max_body_size"],
  [`${snippet("client_max_body_size 1k;")}${API}forward.preserve_host = true`, "drops its max_body"],
])("%j is reported", async (toml, words) => {
  expect((await load(UPSTREAM + toml)).problems).toContainEqual(expect.stringContaining(words));
});

test("a directive and its key are the same configuration", async () => {
  const [a, b] = ['forward.max_body = "1KiB"', snippet("client_max_body_size 1k;")];
  const changes = compareSnapshots(await loadClean(UPSTREAM + a), await loadClean(UPSTREAM + b));
  expect(changes.filter(({ effect, policy }) => effect !== "neutral" || policy === "forward")).toEqual([]);
});

test("the nearest upstream key counts, whichever way it is spelled", async () => {
  const toml = `upstream = "https://a"
    api = [{ path = "/a" }, { path = "/b", upstream_name = "own" }, { path = "/c", nginx.directives = "proxy_ssl_name near;" }]
    ${snippet("proxy_ssl_name far;", "gateway.")}`;
  expect((await loadClean(toml)).apis.map(({ upstream }) => upstream.name)).toEqual(["far", "own", "near"]);
});

test('inherit = "add" keeps every outer snippet, outermost first', async () => {
  const toml = `${UPSTREAM}${snippet("deny 10.0.0.1;", "gateway.")}${snippet("deny 10.0.0.2;")}inherit = "add"
    [[api]]\npath = "/a"\nnginx = { inherit = "add", directives = "deny 10.0.0.3;" }
    [[api]]\npath = "/b"\nnginx = { inherit = true, regex_budget = 1 }
    [[api]]\npath = "/c"\nnginx = { inherit = false, directives = "deny 10.0.0.4;" }
    [[api]]\npath = "/d"\nnginx.enabled = false`;
  const expected = [[1, 2, 3], [1, 2], [4], []].map((list) => list.map((last) => `deny 10.0.0.${last};`));
  expect((await loadClean(toml)).apis.map(textsOf)).toEqual(expected);
});

test.each([
  ["deny 10.0.0.1;", "add_header A b;", "", true],
  ["deny 10.0.0.1;", "add_header A b;", "inherit = true", true],
  ["deny 10.0.0.1;", "# deny 10.0.0.1;", "", true],
  ["deny 10.0.0.1;", "deny 10.0.0.1;", "", false],
  ["deny 10.0.0.1;", "add_header A b;", "inherit = false", false],
  ["limit_req_zone $binary_remote_addr zone=z:1m rate=1r/s;", "limit_req zone=z;", "", false],
])("under %j, %j with %j loses the outer snippet unasked: %p", async (outer, own, more, warns) => {
  const { problems } = await load(UPSTREAM + snippet(outer, "gateway.") + snippet(own) + more);
  expect(problems).toEqual(warns ? ["a.toml:5:1: [nginx] loses the snippet of the table at policies/a.toml:2"] : []);
});

test("an error in an included file is shown there", async () => {
  const files = {
    "policies/a.toml": UPSTREAM + snippet("include inc/*.conf;"),
    "policies/inc/x.conf": "\n  bogus on;",
  };
  expect((await load(files)).problems).toEqual([expect.stringMatching(/^inc\/x.conf:2:3: .*bogus/)]);
});

test.each([
  ['files.root = "/usr"', true],
  [snippet("return 204;"), true],
  [`${API}${snippet("return 204;", "api.")}`, true],
  [`${snippet("return 204;")}dry_run = true`, false],
  [`${API}${snippet("if ($arg_a) { return 204; }", "api.")}`, false],
])("%j loads without an upstream: %p", async (toml, loads) => {
  const { snapshot } = await load(toml);
  expect(snapshot?.apis.map(({ path, upstream }) => [path, upstream.members])).toEqual(loads ? [["/", []]] : undefined);
});

test("a nearer upstream beats outer files, and one that cannot be reached is reported", async () => {
  const { apis } = await loadClean(`files.root = "/usr"\n${API}[[api]]\npath = "/api"\n${UPSTREAM}`);
  expect(apis.map(({ plan }) => plan.serve !== undefined)).toEqual([true, false]);
  for (const [before, severity] of [
    [API, "error"],
    ["", "warning"],
  ]) {
    const { diagnostics } = await load(`${before}${UPSTREAM}files.root = "/usr"`);
    expect(diagnostics).toMatchObject([
      { severity, message: expect.stringContaining("no request reaches this upstream") },
    ]);
  }
});

test.each([
  ['path = "("', "a.toml:3:8: "],
  ['path = "^/a"\nstrip_prefix = true', "a.toml:4:1: a regex has no prefix to strip"],
])("a regex API with %j is refused", async (keys, problem) => {
  expect((await load(`${UPSTREAM}[[api]]\n${keys}\nmatch = "regex"`)).problems).toEqual([
    expect.stringContaining(problem),
  ]);
});
