import { describe, expect, test } from "bun:test";
import { formatDiagnostics } from "../../src/config/diagnostics/diagnostics.ts";
import { load, UPSTREAM } from "./support.ts";

/** Each row is a file's text after its `upstream` line, the one error's place and message, and a part of its advice. */
function refuses(rows) {
  test.each(rows)("%j", async (toml, problem, advice) => {
    const { snapshot, problems, printed } = await load(UPSTREAM + toml);
    expect(snapshot).toBeUndefined();
    expect(problems).toEqual([expect.stringContaining(`a.toml:${problem}`)]);
    expect(printed).toContain(advice);
  });
}

describe("a file that is not TOML gets advice in plain words", () => {
  refuses([
    ["hosts = example.com", "2:9: this is not a TOML value", "put text in quotes"],
    ["[load]\nrate = 10/s", "3:10: this is not a TOML value", "put text in quotes"],
    ["case_sensitive = True", "2:18: this is not a TOML value", "lower case"],
    ["hosts =\n", "2:8: the value is missing", "quotes"],
    ["hosts =", "2:8: the value is missing", "quotes"],
    ['hosts: "a"', '2:6: expected "=" after the key', "key = value"],
    ['hosts = "a\n', "2:11: a string is not closed on its line", "closing quote"],
    ["hosts = “a”", "2:9: a curly quote", "straight quotes"],
    ['hosts\u00a0= "a"', "2:6: there is an invisible character", "plain space"],
    ['hosts = ["a" "b"]', '2:14: expected "," or "]"', "commas"],
    ['hosts = ["a",\n', '2:14: expected "," or "]"', "close the list"],
    ['hosts = ["a"\n[cors]', '3:1: expected "," or "]"', "close the list"],
    ['load = { rate = "1/s" status = 1 }', '2:23: expected "," or "}"', "commas"],
    ["[nginx]\ndirectives = '''\nexpires 1h;\n", "4:12: a multi-line string is never closed", "three quotes"],
    ["```toml", "2:1: this is a Markdown code fence", "delete the line"],
    ["// a comment", "2:1: this is not a TOML comment", "#"],
    ["[[api]\n", "2:7: this is not a table header", "[[api]]"],
    ["[cors\n", "2:6: this is not a table header", "[cors]"],
    ['hosts = "a" case_sensitive = true', "2:13: unexpected text after the value", "one key on a line"],
    ['upstream_ca = "C:\\certs\\ca.pem"', "2:18: invalid escape sequence", "single quotes"],
    ["[cors]\n[cors]", "3:1: cannot redefine existing key 'cors'", "written once"],
    ['[api.cors]\n[[api]]\npath = "/"', "3:1: cannot redefine existing key 'api'", "above its [api.…] tables"],
    ["x = 99999999999999999999", "2:5: this number is too large", "quotes"],
  ]);
});

describe("an unknown key names the nearest known one, or its proper place", () => {
  refuses([
    ['host = "a"', '2:1: unknown key "host" in this file', "did you mean hosts?"],
    ['[cors]\nallow_origins = "*"', '3:1: unknown key "allow_origins" in [cors]', "did you mean allow_origin?"],
    ['[cors]\nAllow-Origin = "*"', '3:1: unknown key "Allow-Origin"', "did you mean allow_origin?"],
    ["[cros]", '2:1: unknown key "cros"', "did you mean cors?"],
    ['[[apis]]\npath = "/"', '2:1: unknown key "apis"', "did you mean api?"],
    ['[csrf]\nsesion_cookie = "s"', '3:1: unknown key "sesion_cookie"', "did you mean session_cookie?"],
    ['[[api]]\npath = "/"\n[api.ip]\ndney = []', '5:1: unknown key "dney" in [api.ip]', "did you mean deny?"],
    ['[cors]\nhosts = "a"', '3:1: unknown key "hosts" in [cors]', "at the top of the file"],
    ['[cors]\nmethods = "GET"', '3:1: unknown key "methods" in [cors]', "did you mean allow_methods?"],
    ['listen = "0.0.0.0:80"', '2:1: unknown key "listen"', "right under [gateway]"],
    ['[[api]]\npath = "/"\nrate = "1/s"', '4:1: unknown key "rate" in [[api]]', "under [ip] or [load]"],
    ["[cors]\ndry_run = true", '3:1: unknown key "dry_run"', "a policy that can refuse"],
    ["[cors]\nzzz = 1", '3:1: unknown key "zzz"', "the keys here are enabled, inherit, allow_origin"],
    [
      '[auth]\njwt = { jwks_url = "https://a/", isuer = "a", audience = "a" }',
      '3:34: unknown key "isuer" in jwt',
      "issuer",
    ],
    ["[cors]\nenabled = false\nmax_aeg = 1", '4:1: unknown key "max_aeg"', "max_age"],
    ["__proto__.case_sensitive = true", '2:1: unknown key "__proto__"', "remove it"],
    ["[cors]\nconstructor = 1", '3:1: unknown key "constructor"', "remove it"],
  ]);

  test.each([
    ['[cors]\nupstream = "http://a"', 'a.toml:2:1: unknown key "upstream" in [cors]'],
    ['[gateway]\nupstream = "http://a"\n[[api]]\npath = "/"', 'a.toml:2:1: unknown key "upstream" in [gateway]'],
    ['upsteam = "http://a"\n[[api]]\npath = "/"', 'a.toml:1:1: unknown key "upsteam" in this file'],
  ])("a misplaced or misspelt upstream is one error: %j", async (toml, problem) => {
    expect((await load(toml)).problems).toEqual([problem]);
  });
});

describe("a wrong value shows the fix", () => {
  refuses([
    ['case_sensitive = "true"', "2:18: case_sensitive must be true or false, not a string", "without quotes"],
    ['[forward]\nhttps_port = "443"', "3:14: https_port must be a whole number", "remove the quotes"],
    ["[forward]\nhttps_port = 70000", "3:14: https_port must be from 1 to 65535", "change the value"],
    ["[forward]\nhttps_port = 1.5", "3:14: https_port must be a whole number", "https_port = 443"],
    ["[forward]\nconnect_timeout = 5", "3:19: a duration needs a unit", '"5s"'],
    ["[forward]\nconnect_timeout = 1.5", "3:19: a duration needs a unit", '"1.5s"'],
    ["[forward]\nconnect_timeout = true", "3:19: connect_timeout must be a duration", '"5s"'],
    ["[load]\nrate = 10", "3:8: a rate needs a period", '"10/s"'],
    ["[csrf]", "2:1: [csrf] needs session_cookie", "with a string"],
    ['[ip]\nsource = "X-Real-IP"', "3:10: source must be", 'did you mean "x-real-ip"?'],
    ['[ip]\ndeny = [\n  "10.0.0.1",\n  5,\n]', "5:3: deny must be a string", "put it in quotes"],
    ["hosts = []", "2:9: hosts cannot be an empty list", "remove the key"],
    ["hosts = 2024-01-01", "2:9: hosts must be a string", "put it in quotes"],
    ['hosts = [["a"]]', "2:10: hosts must be a string, not a list", "without brackets"],
    ["[[cors]]", "2:1: cors must be a table, not a list", "single brackets"],
    ["cors = false", "2:8: cors must be a table", "enabled = false"],
    ['[cors]\nenabled = "no"', "3:11: enabled must be true or false", "without quotes"],
    ['api = "/"', "2:7: api must be a table", "header"],
    ["[[api]]", "2:1: [[api]] needs path", "add path"],
    ['[[api]]\npath = "orders"', "3:8: ", '"/orders"'],
    ['[[api]]\npath = "/"\nmethods = "GET, POST"', '4:11: "GET, POST" is not a method', '["GET", "POST"]'],
    ['[[api]]\npath = "/"\nmethods = "psot"', '4:11: "psot" is not a method', 'did you mean "POST"?'],
    ['[[api]]\npath = "/"\nupstream = "svc:80"', "4:12: an upstream is a URL", '"http://svc:80"'],
    ['upstream_ca = "ca.pem"', "2:15: cannot read policies/ca.pem", "does not exist"],
    ['upstream_ca = "a.toml"', "2:15: policies/a.toml holds no certificate", "PEM"],
  ]);
});

describe("an error inside a string points at its own line and column", () => {
  refuses([
    ["[nginx]\ndirectives = '''\nexpires 1h;\n  bogus on;\n'''", "5:3: ", "  bogus on;"],
    ["[nginx]\ndirectives = 'expires 1h; bogus on;'", "3:27: ", "bogus"],
    ['[nginx]\ndirectives = "set $a \\"\\u00e9\\U0001F600\\";\\nbogus on;"', "3:45: ", "bogus"],
    ['[nginx]\ndirectives = """\nexpires \\\n\n   1h;\nbogus on;"""', "7:1: ", "bogus"],
    ["[nginx]\ndirectives = '''\nset $a \\\\;\nset $b ${env:SLUICE_UNSET};'''", "5:8: ", "SLUICE_UNSET is not set"],
  ]);

  test("also after a variable whose value has lines of its own", async () => {
    const toml = `${UPSTREAM}[nginx]\ndirectives = '''\n\${env:SNIPPET}\n bogus on;'''`;
    const { problems } = await load(toml, { env: { SNIPPET: "expires 1h;\nadd_header A b;\n\n" } });
    expect(problems).toEqual([expect.stringContaining("a.toml:5:2: ")]);
  });
});

describe("a report", () => {
  test("has every error of every file, in order", async () => {
    const { diagnostics } = await load({
      "policies/b.toml": `${UPSTREAM}[load]\nrate = 5\nstatus = "x"\n[[api]]\npath = "/"\nbogus = 1\n[[api]]\npath = "/"`,
      "policies/a.toml": "= broken",
      "policies/c.toml": '[gateway]\nworkers = 0\n[gateway.ip]\ndeny = ["x", "y"]',
    });
    const places = diagnostics.map(({ file, line }) => `${file[9]}${line}`);
    expect(places).toEqual(["a1", "b3", "b4", "b7", "b8", "c2", "c4", "c4"]);
  });

  test("shows the place, the line and the fix", async () => {
    expect((await load(`${UPSTREAM}[cors]\n\tmax_aeg = "1h"`)).printed).toBe(
      [
        'policies/a.toml:3:2: unknown key "max_aeg" in [cors]',
        '  3 |  max_aeg = "1h"',
        "    |  ^",
        "  fix: did you mean max_age?\n",
      ].join("\n"),
    );
  });

  test("is coloured only when asked, and never by the file's own text", async () => {
    const { diagnostics, printed } = await load(`${UPSTREAM}"\\u001b[31m\\nforged" = 1`);
    expect(printed).not.toMatch(/\x1b|^forged/m);
    expect(formatDiagnostics(diagnostics, { color: true })).toContain("\x1b[31munknown key");
  });

  test("shows the part of a long line that is wrong", async () => {
    const ranges = '"10.0.0.1", '.repeat(5000);
    const [{ source, caret }] = (await load(`${UPSTREAM}[ip]\ndeny = [${ranges}"oops", ${ranges}]`)).diagnostics;
    expect(source.length).toBeLessThan(200);
    expect(source.slice(caret)).toStartWith('"oops"');
  });

  test("is bounded, and says so", async () => {
    const { problems } = await load(`${UPSTREAM}[ip]\ndeny = [${'"x",\n'.repeat(3000)}]`);
    expect(problems).toHaveLength(1001);
    expect(problems.at(-1)).toContain("only the first 1000 errors");
  });

  test("does not blame a policy for an error in [gateway]", async () => {
    const policy = `${UPSTREAM}[ip]\nsource = "x-real-ip"\n[csrf]\nsession_cookie = "s"`;
    for (const gateway of ['[gateway]\ntrusted_proxies = "x"\nsecret = "a-long-secret"', "[gateway"]) {
      const { problems } = await load({ "policies/a.toml": policy, "policies/g.toml": gateway });
      expect(problems).toEqual([expect.stringMatching(/^g\.toml/)]);
    }
  });
});

test.each([
  ["lists", `x = ${"[".repeat(100_000)}`],
  ["inline tables", `x = ${"{a=".repeat(100_000)}`],
  ["a dotted key", `[[plugin]]\nconfig${".a".repeat(100_000)} = 1`],
  ["a header", `[plugin.config${".a".repeat(100_000)}]`],
])("nesting %s without end is refused", async (_name, toml) => {
  expect((await load(UPSTREAM + toml)).problems).toEqual([expect.stringContaining("nesting depth of 64")]);
});

test.each(['[ip]\ndeny = "${env:X}"', '[load]\nrate = "${env:X}"', 'hosts = "${env:X}"'])(
  "an error in %j shows no part of a value that has a quote in it",
  async (toml) => {
    const { snapshot, printed } = await load(UPSTREAM + toml, { env: { X: 'Zq$Zq"Zq;Zq' } });
    expect([snapshot, /zq/i.test(printed)]).toEqual([undefined, false]);
  },
);
