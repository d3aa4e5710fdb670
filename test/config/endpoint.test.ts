import { expect, test } from "bun:test";
import { applied, load, loadClean, UPSTREAM } from "./support.ts";

const api = (keys) => `[[api]]\n${keys.replaceAll("; ", "\n")}\n`;

test("one line is a working gateway", async () => {
  const { apis } = await loadClean(UPSTREAM);
  expect(apis).toMatchObject([
    { name: "/", path: "/", match: "prefix", methods: undefined, stripPrefix: false, source: { line: 1 } },
  ]);
  expect(apis[0].upstream.members).toMatchObject([{ origin: "http://127.0.0.1:3000" }]);
});

test("an API has its own keys, and its file's where it has none", async () => {
  const { apis } = await loadClean(
    `hosts = "Shop.Example.com"\ncase_sensitive = true\n${UPSTREAM}` +
      api('path = "/a/:id"; methods = ["get", "POST", "GET"]; match = "exact"; strip_prefix = true') +
      api('path = "/b"; upstream = ["http://one/v1", "https://two"]') +
      api('path = "/c"'),
  );
  expect(apis[0]).toMatchObject({ methods: ["GET", "POST"], match: "exact", stripPrefix: true });
  expect(apis[0].endpoint).toMatchObject({ file: "policies/a.toml", hosts: ["shop.example.com"], caseSensitive: true });
  expect(apis[1].upstream.members.map(({ port }) => port)).toEqual([80, 443]);
  expect(apis[2].upstream).toBe(apis[0].upstream);
});

test("keys are unique, and survive a reordering", async () => {
  const tables = [
    api('path = "/a"'),
    api('path = "/a"; match = "exact"'),
    api('path = "/b"; methods = ["get", "PUT"]'),
    api('path = "/c"; name = "orders"'),
  ];
  const keys = async (order) => {
    const other = `hosts = "other"\n${UPSTREAM}${api('path = "/c"; name = "orders"')}`;
    const { apis } = await loadClean({ "policies/a.toml": UPSTREAM + order.join("\n"), "policies/b.toml": other });
    return apis.map(({ key }) => key).sort();
  };
  const expected = ["a.toml#/a", "a.toml#/a (exact)", "a.toml#GET,PUT /b", "a.toml#orders", "b.toml#orders"];
  expect([await keys(tables), await keys(tables.toReversed())]).toEqual([expected, expected]);
});

test.each([
  [
    api('path = "/a/:id"') + api('path = "/A/:other/"'),
    'the same host, path and method as "/a/:id" at policies/a.toml:2',
  ],
  [api('path = "/"; methods = "GET"') + api('path = "/"; methods = ["GET", "PUT"]'), "the same host, path and method"],
  [api('path = "/a"; name = "x"') + api('path = "/b"; name = "x"'), 'the name "x" is taken by policies/a.toml:2'],
])("two APIs that cannot be told apart are an error: %j", async (toml, message) => {
  expect((await load(UPSTREAM + toml)).problems).toEqual([expect.stringContaining(message)]);
});

test("two files that claim the same requests are an error that names both", async () => {
  const { problems } = await load({ "policies/a.toml": UPSTREAM, "policies/b.toml": `\n${UPSTREAM}` });
  expect(problems).toEqual([expect.stringMatching(/^b\.toml:2:1: .* at policies\/a\.toml:1$/)]);
});

test("a key named __proto__ is plain data", async () => {
  const { apis } = await loadClean(`${UPSTREAM}[auth.api_keys]\n__proto__ = "a-key-of-some-length"`);
  expect(Object.keys(applied(apis[0], "auth")[0].written.api_keys)).toEqual(["__proto__"]);
});

test("ten thousand APIs and a hundred thousand ranges load", async () => {
  const ranges = Array.from({ length: 100_000 }, (_, n) => `"10.${n >> 15}.${(n >> 7) & 255}.${(n & 127) * 2}",\n`);
  const tables = Array.from({ length: 10_000 }, (_, n) => api(`path = "/${n}"; load.rate = "10/s"`));
  const { apis } = await loadClean(`${UPSTREAM}[ip]\ndeny = [${ranges.join("")}]\n${tables.join("")}`);
  expect([apis.length, apis.at(-1).source.line]).toEqual([10_000, 130_001]);
});
