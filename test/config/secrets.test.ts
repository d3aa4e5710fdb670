import { describe, expect, test } from "bun:test";
import { Secrets } from "../../src/config/diagnostics/secrets.ts";
import { applied, load, loadClean, UPSTREAM } from "./support.ts";

describe("${env:NAME}", () => {
  test("fills strings, and stands for numbers, flags and choices", async () => {
    const toml = `upstream = "http://\${env:T_HOST}:\${env:T_PORT}"
      gateway.workers = "\${env:T_WORKERS}"
      forward = { preserve_host = "\${env:T_FLAG}", https_port = "\${env:T_PORT}" }
      api = { path = "/", match = "\${env:T_MATCH}", cors.enabled = "\${env:T_OFF}" }`;
    const env = { T_HOST: "svc", T_PORT: "81", T_WORKERS: "3", T_FLAG: "True", T_MATCH: "exact", T_OFF: "false" };
    const { apis, gateway } = await loadClean(toml, { env });
    const [{ upstream, plan, match }] = apis;
    expect([upstream.members[0].origin, gateway.workers, plan.forward.preserveHost, match]).toEqual([
      "http://svc:81",
      3,
      true,
      "exact",
    ]);
    expect(applied(apis[0], "cors")).toEqual([]);
  });

  test.each([
    ["${fault.message}${name}$$a", "${fault.message}${name}$$a"],
    ["$${env:T_A}", "${env:T_A}"],
    ["<${env:T_A}>", "<${env:T_B}$&>"],
    ["<${env:T_EMPTY}>", "<>"],
  ])("%s becomes %s", async (written, filled) => {
    const env = { T_A: "${env:T_B}$&", T_EMPTY: "" };
    const { gateway } = await loadClean(`${UPSTREAM}gateway.admin_token = '${written}'`, { env });
    expect(gateway.adminToken).toBe(filled);
  });

  test.each([
    ["a${env:T_UNSET}", "2:11: the environment variable T_UNSET is not set"],
    ["${env:constructor}", "2:10: the environment variable constructor is not set"],
    ["${env:T_A:default}", "2:10: this is not a reference to an environment variable"],
    ["${env:T_A", "2:10: this is not a reference to an environment variable"],
  ])("%s is an error", async (written, problem) => {
    expect((await load(`${UPSTREAM}hosts = "${written}"`)).problems).toEqual([`a.toml:${problem}`]);
  });
});

describe("diagnostics never show", () => {
  test.each([
    ['[load]\nrate = "${env:T_A}"', "Hunter"],
    ['[forward]\nconnect_timeout = "${env:T_A}"', "77"],
    ['[ip]\ndeny = ["${env:T_A}"]', "hunter/99"],
    ["[nginx]\ndirectives = '${env:T_A}'", "expires 1h; hunter on;"],
    ['[[api]]\npath = "/"\nupstream = "${env:T_A}"', "hunter:80"],
    ['upstream_ca = "${env:T_A}"', "./x/../hunter.pem"],
    ['[cors]\nallow_origin = "${env:T_A}"', "https://HUNTER.example/path"],
    ['[[fault_rule]]\nwhen = "${env:T_A}"', "hunter = 1"],
  ])("a variable's value in %j", async (toml, value) => {
    const { diagnostics } = await load(UPSTREAM + toml, { env: { T_A: value } });
    expect(diagnostics).not.toBeEmpty();
    expect(JSON.stringify(diagnostics)).not.toMatch(/hunter|77/i);
  });

  test.each([
    '[gateway]\nadmin_token = "hunter two"',
    '[gateway]\nadmin_tokn = "hunter"',
    "[gateway]\nsecret = hunter",
    '[gateway]\nsecret: "hunter"',
    '[gateway]\nsecret = [\n  "hunter" "hunter",\n]',
    '[gateway]\nredis = "http://:hunter@cache"',
    '[auth.api_keys]\nacme = "hunter',
    'auth = { header = 5, api_keys = { acme = "hunter" } }',
    '[auth]\napi_keys = {\n  acme = "hunter" oops\n}',
    '[[api]]\npath = "/"\nupstream = "http://user:hunter@svc"',
    '[[api]]\npath = "/"\nupstream = "http://user:a/hunter@svc"',
    '[auth."api_keys"]\nacme = hunter',
    '[auth]\nkeys = { acme = "hunter" }',
    '[auth]\nkey = "hunter"',
    '[auth.keys]\nacme = "hunter',
    '[auth.jwt]\nsecret = """\nhunter=\\q\n"""',
    "[nginx]\ndirectives = 'proxy_set_header Authorization \"Bearer hunter\"'",
    'plugin = { config = { authorization = "hunter" } } oops',
  ])("a secret in %j", async (toml) => {
    const { diagnostics } = await load(UPSTREAM + toml);
    expect(diagnostics).not.toBeEmpty();
    expect(JSON.stringify(diagnostics)).not.toContain("hunter");
  });
});

test.each([
  ['[gateway]\nsecret = "${env:T_UNSET}"  # was hunter', 'secret = "${env:T_UNSET}"'],
  ['[auth]\nkey = "shop.key"', 'key = "shop.key"'],
  ['[gateway]\nsecret = """\nhunter\n"""\nworkers = many', "workers = many"],
  ['hosts = "http://svc:80/@me"', 'hosts = "http://svc:80/@me"'],
])("the line shown for %j is %j", async (toml, shown) => {
  expect((await load(UPSTREAM + toml)).diagnostics.at(-1).source).toBe(shown);
});

test.each([
  ['password = "hunter"', "hunter", "***"],
  ['service = { apiKeys = ["hunter"] }', "hunter", "***"],
  ['db = "postgres://app:hunter@db/shop"', "postgres://app:hunter@db/shop", "postgres://***@db/shop"],
  ['api_key_header = "x-key"', "x-key", "x-key"],
])("with %s in a plugin's config, %s is shown as %s", async (config, text, shown) => {
  const toml = `${UPSTREAM}plugin = { script = "x.js", config = { ${config} } }`;
  const { redact } = await loadClean({ "policies/a.toml": toml, "plugins/x.js": "export function onRequest() {}" });
  expect(redact(text)).toBe(shown);
});

test("a snapshot shows tables as written, without their secrets", async () => {
  const toml = `upstream = "\${env:T_UP}"
    gateway = { secret = ["first-secret", "older-secret"], redis = "redis://:pa55word@cache" }
    auth = { header = "x-key", api_keys = { a = "literal-api-key-1", b = ["\${env:T_KEY}"] } }
    plugin = { script = "x.js", config = { region = "eu", nested = { token = "plugin-token" } } }
    api = { path = "/\${env:T_PATH}" }`;
  const env = { T_UP: "http://Inside.example:81/base/", T_KEY: "api-key-from-the-env", T_PATH: "private" };
  const files = { "policies/a.toml": toml, "plugins/x.js": "export function onRequest() {}" };
  const { apis, redact } = await loadClean(files, { env });

  expect(applied(apis[0], "auth")[0].written).toEqual({ header: "x-key", api_keys: { a: "***", b: ["${env:T_KEY}"] } });
  expect(applied(apis[0], "plugin")[0].written.config).toEqual({ region: "eu", nested: { token: "***" } });
  expect(apis[0].name).toBe("/${env:T_PATH}");
  const hidden = ["older-secret", "pa55word", "literal-api-key-1", env.T_KEY, apis[0].upstream.members[0].origin];
  expect([...hidden, "x-key"].map(redact)).toEqual([...hidden.map(() => "***"), "x-key"]);
});

test.each([
  [["abcd"], "xabcdx abc", "x***x abc"],
  [["abcd", "abcdef"], "abcdef abcde", "*** ***e"],
  [["abcd", "cdef"], "<abcdef>", "<***>"],
  [["80"], "port 80, not 8080", "port ***, not 8080"],
  [['a "b"/c'], 'a \\"b\\"/c a%20%22b%22%2Fc', "*** ***"],
  [["token\n"], "a token!", "a ***!"],
  [["redis+sentinel://a:1,b:2/main?sentinel_password=hun%74er"], "AUTH hunter", "AUTH ***"],
  [["", " "], "a b", "a b"],
])("hiding %j turns %j into %j", (values, text, expected) => {
  const secrets = new Secrets();
  for (const value of values) secrets.hide(value);
  expect(secrets.redact(text)).toBe(expected);
});
