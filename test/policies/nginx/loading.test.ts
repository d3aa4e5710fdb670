// What the loader makes of a snippet: the keys that it spells, the files that it includes, and its levels.
import { expect, test } from "bun:test";
import { compareSnapshots } from "../../../src/config/compare/index.ts";
import { applied, load, loadClean, UPSTREAM } from "../../config/support.ts";
import { simulate } from "../../support/simulation.ts";

const snippet = (directives, table = "nginx") => `[${table}]\ndirectives = ${JSON.stringify(directives)}\n`;
const api = (path, directives, more = "") => `[[api]]\npath = "${path}"\n${snippet(directives, "api.nginx")}${more}\n`;
const site = (toml, files = {}) => ({
  "policies/a.toml": UPSTREAM + toml,
  "policies/users": "ada:{PLAIN}x\n",
  ...files,
});
const BASIC = "auth_basic staff; auth_basic_user_file users;";

test.each([
  ["proxy_connect_timeout 1m30s;", "forward", { connect_timeout: 90_000 }],
  ["proxy_send_timeout 240;", "forward", { upstream_request_timeout: 240_000 }],
  ["proxy_read_timeout 1s500ms;", "forward", { upstream_response_timeout: 1500 }],
  [
    "client_body_timeout 7d; send_timeout 20ms;",
    "forward",
    { client_request_timeout: 604_800_000, client_response_timeout: 20 },
  ],
  [
    "client_max_body_size 2M; proxy_buffering off;",
    "forward",
    { max_body: 2 ** 21, response_buffering: false, request_buffering: true },
  ],
  ["client_max_body_size 0; proxy_request_buffering off;", "forward", { max_body: 0, request_buffering: false }],
  ["proxy_next_upstream error timeout http_502;", "retry", { on: ["timeout", 502], attempts: 2 }],
  [
    "proxy_next_upstream_tries 99; proxy_next_upstream_timeout 3;",
    "retry",
    { on: ["timeout"], attempts: 10, within: 3000 },
  ],
  ["proxy_next_upstream off;", "retry", { attempts: 0 }],
  ["gzip on;", "compress", { encodings: ["gzip"], min_size: 20, level: 1 }],
])("%s spells [%s]", async (directives, policy, options) => {
  const { apis } = await loadClean(UPSTREAM + snippet(directives));
  expect(applied(apis[0], policy)[0].options).toMatchObject(options);
});

test("spelled keys outlast the snippet that a nearer one replaces", async () => {
  const outer = snippet("client_max_body_size 1k; gzip on; gzip_comp_level 4; proxy_next_upstream off;");
  const inner =
    api("/a", "gzip_min_length 5; proxy_next_upstream error;") + api("/b", "gzip off;") + api("/c", "gzip on;");
  const [a, b, c] = (await loadClean(UPSTREAM + outer + inner)).apis;
  expect(a.plan).toMatchObject({ forward: { maxBody: 1024 }, retry: { attempts: 2 } });
  expect([a, b, c].map((each) => applied(each, "compress")[0]?.options.min_size)).toEqual([5, undefined, 20]);
  expect(applied(a, "compress")[0].options.level).toBe(4);
});

test.each([
  ["client_max_body_size 1k;", 'forward.max_body = "1MiB"'],
  ["proxy_cookie_path / /app/;", "forward.restore_prefix = true"],
  [BASIC, 'auth.basic = "users"'],
  ["auth_request /check;", 'auth.forward.url = "/check"'],
])("%s beside %s is an error", async (directives, keys) => {
  const { snapshot, printed } = await load(site(`${keys}\n${snippet(directives)}`));
  expect(snapshot).toBeUndefined();
  expect(printed).toContain("says the same thing");
});

test.each([
  ["a wrong directive", { "policies/x.conf": "# first\n  ssi on;" }, 'x.conf:2:3: the directive "ssi"'],
  ["bad syntax", { "policies/x.conf": "\ndeny 'all;" }, "x.conf:2:6: this quote is never closed"],
  ["a spelled value", { "policies/x.conf": "\n\nproxy_read_timeout 0;" }, "x.conf:3:1: "],
  [
    "a second file",
    { "policies/x.conf": "include ../y.conf;", "y.conf": "add_header a $b;" },
    "y.conf:1:14: unknown variable",
  ],
  [
    "a loop",
    { "policies/x.conf": "include y.conf;", "policies/y.conf": "include x.conf;" },
    'y.conf:1:9: "x.conf" includes itself',
  ],
  ["a missing file", {}, "a.toml:3:23: "],
  ["missing users", { "policies/x.conf": "auth_basic a;\nauth_basic_user_file gone;" }, "x.conf:2:22: "],
])("an error points into an included file: %s", async (_, files, start) => {
  const { problems } = await load(site(snippet("include x.conf;"), files));
  expect(problems.map((line) => line.slice(0, start.length))).toEqual([start]);
});

test("files that include each other twice over end in an error", async () => {
  const files = Array.from({ length: 30 }, (_, i) => [
    `policies/${i}.conf`,
    `include ${i + 1}.conf; include ${i + 1}.conf;`,
  ]);
  const { printed } = await load(
    site(snippet("include 0.conf;"), { ...Object.fromEntries(files), "policies/30.conf": "#" }),
  );
  expect(printed).toContain("may include 10000 files");
});

test.each([
  ["return 204;", true],
  ["if ($args) { return 400; } rewrite ^ https://a.test permanent;", true],
  ["deny all;", true],
  ["root ../www;", true],
  ["if ($args) { return 204; }", false],
  ["if ($args) { break; } return 204;", false],
  ["rewrite ^/a /b last; return 204;", false],
  ["allow 10.0.0.1; deny all;", false],
  [`satisfy any; deny all; ${BASIC}`, false],
])("%s without an upstream loads: %p", async (directives, loads) => {
  const { snapshot } = await load({ ...site(""), "policies/a.toml": `hosts = "a.test"\n${api("/", directives)}` });
  expect(snapshot !== undefined).toBe(loads);
});

test.each([
  [
    "an outer variable that is no longer set",
    snippet("set $a 1;") + api("/", "add_header a $a;", "inherit = false"),
    'unknown variable "$a"',
  ],
  [
    "an inherited limit whose key is no longer set",
    snippet("set $k 1; limit_req_zone $k zone=z:1m rate=1r/s; limit_req zone=z;") +
      api("/", "expires 1h;", "inherit = false"),
    'unknown variable "$k"',
  ],
  ["off under add", snippet(BASIC) + api("/", "auth_basic off;", 'inherit = "add"'), "cannot be turned off"],
  [
    "a dry run over a password",
    snippet(BASIC) + api("/", "expires 1h;", "inherit = false\ndry_run = true"),
    "dry_run also lifts",
  ],
])("check tells of %s", async (_, toml, words) => {
  expect((await load(site(toml))).printed).toContain(words);
});

test.each([
  ["deny all; add_header a 1;", "deny   all; # why\nadd_header a 1;", []],
  ["deny all; add_header a 1;", "deny all; add_header a 2;", ["neutral"]],
  ["deny 10.0.0.1;", "deny 10.0.0.2;", ["unknown"]],
  [BASIC, "auth_basic off; auth_basic_user_file users;", ["weaker"]],
])("from %j to %j is %j", async (before, after, effects) => {
  const snapshots = [await loadClean(site(snippet(before))), await loadClean(site(snippet(after)))];
  expect(compareSnapshots(...snapshots).map(({ effect }) => effect)).toEqual(effects);
});

test("a user who is added to auth_basic's file may be a weakening", async () => {
  const [one, two] = ["ada:{PLAIN}x\n", "ada:{PLAIN}x\neve:{PLAIN}y\n"].map((users) =>
    site(snippet(BASIC), { "policies/users": users }),
  );
  const changes = compareSnapshots(await loadClean(one), await loadClean(two));
  expect(changes.map(({ effect }) => effect)).toEqual(["unknown"]);
});

const ZONE = "limit_req_zone $binary_remote_addr zone=z:1m rate=10r/s;";

test.each([
  ["burst=3", [0, 100, 200, 300, undefined]],
  ["burst=3 delay=2", [0, 0, 0, 100, undefined]],
  ["burst=3 nodelay", [0, 0, 0, 0, undefined]],
  ["", [0, undefined, undefined, undefined, undefined]],
])("limit_req %s lets five at once pass after %j ms", async (parameters, times) => {
  const simulation = await simulate(snippet(`${ZONE} limit_req zone=z ${parameters};`));
  const sent = simulation.atOnce(5);
  await simulation.drain();
  expect(sent.map(({ passedAfter }) => passedAfter)).toEqual(times);
  expect(sent[4].fault.name).toBe("RateExceeded");
});

test("a zone's count outlasts a reload", async () => {
  const simulation = await simulate(snippet(`${ZONE} limit_req zone=z;`));
  const first = simulation.send();
  await simulation.reload(snippet(`${ZONE} limit_req zone=z; limit_req_status 429;`));
  expect([first.status, simulation.send().status]).toEqual([200, 429]);
});
