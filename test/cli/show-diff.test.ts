import { afterAll, expect, test } from "bun:test";
import path from "node:path";
import { folder, sluice } from "../support/gateway.ts";

const SHOP = `hosts = "shop.example.com"
upstream = "http://127.0.0.1:\${var:T_PORT:-3000}"
ip.deny = "203.0.113.0/24"
[[api]]
path = "/"
`;
const ADMIN = `[[api]]
name = "admin"
path = "/admin"
auth.api_keys.root = "hunter-hunter-hunter"
ip = { inherit = true, rate = "10/m" }
`;
const home = folder({
  "old/policies/shop.toml": SHOP + ADMIN,
  "new/policies/shop.toml": SHOP,
  "snippet/policies/a.toml": `nginx.directives = """
proxy_set_header Authorization "Bearer hunter";
return 204;"""`,
  "bad/policies/shop.toml": "upstream = 1",
});
afterAll(() => home[Symbol.dispose]());
const [OLD, NEW, BAD] = ["old", "new", "bad"].map((name) => path.join(home.dir, name));

test("show prints TOML with defaults and origins, and no secret", () => {
  const { stdout } = sluice(["show", "--dir", OLD]);
  expect(stdout).toMatch(/^deny = "203.0.113.0\/24" +# policies\/shop.toml:3$/m);
  expect(stdout).not.toContain("hunter");
  expect(Bun.TOML.parse(stdout)).toMatchObject({
    gateway: { workers: "auto" },
    api: [{ upstream: "http://127.0.0.1:3000" }, { auth: { api_keys: { root: "***" } }, ip: { rate: "10/m" } }],
  });
});

test("show prints a snippet on its own lines, without its credentials", () => {
  const { stdout } = sluice(["show", "--dir", path.join(home.dir, "snippet")]);
  expect(stdout).toContain('\nproxy_set_header Authorization "Bearer ***";\nreturn 204;');
});

test("show --json takes one API", () => {
  const { apis } = JSON.parse(sluice(["show", "/admin", "--dir", OLD, "--json"]).stdout);
  expect(apis.map(({ key }) => key)).toEqual(["shop.toml#admin"]);
  expect(apis[0].policies.find(({ policy }) => policy === "ip")).toMatchObject({
    level: "api",
    settings: { rate: { value: "10/m", from: "policies/shop.toml:10" }, burst: { value: 0, from: "default" } },
  });
});

test("diff marks what a deleted API leaves open, and fails only when asked", () => {
  expect(sluice(["diff", OLD, NEW])).toMatchObject({
    status: 0,
    stdout: `3 changes: 2 weaker.

### \`shop.example.com/admin\`

- **Weaker:** \`[ip] rate is removed (it was "10/m")\` (\`policies/shop.toml:10\`)
- **Weaker:** \`[auth] no longer applies\` (\`policies/shop.toml:9\`)
- \`its requests now go to shop.example.com/\` (\`policies/shop.toml:6\`)
`,
  });
  const { status, stdout } = sluice(["diff", OLD, NEW, "--fail-on-weaker", "--json"]);
  expect([status, JSON.parse(stdout)]).toMatchObject([1, { weaker: 2, unknown: 0 }]);
  expect(sluice(["diff", NEW, OLD, "--fail-on-weaker"]).status).toBe(0);
});

test.each([
  [["show", "amdin", "--dir", OLD], 'did you mean "admin"?'],
  [["diff", OLD, BAD], 'bad" does not load'],
])("%j fails", (args, words) => {
  expect(sluice(args)).toMatchObject({ status: 1, stdout: "", stderr: expect.stringContaining(words) });
});
