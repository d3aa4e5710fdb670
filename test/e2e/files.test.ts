import { afterAll, beforeAll, expect, test } from "bun:test";
import { spawnSync } from "node:child_process";
import fs from "node:fs";
import path from "node:path";
import fc from "fast-check";
import { faultName, startGateway } from "../support/gateway.ts";
import { until } from "../support/http.ts";
import { untilClosed } from "../support/raw.ts";
import { diagnosticsOf } from "../support/simulation.ts";

const SECRET = "not for clients";
const MODIFIED = new Date("2024-03-01T10:00:00Z");
const TAG = `"${(+MODIFIED / 1000).toString(16)}-a"`;
const HUGE = 5 * 2 ** 30;

const toml = `
[files]
root = "../public"
extensions = [".html"]
[[api]]
path = "/"
[[api]]
path = "/private"
auth = { api_keys = { ann = "0123456789abcdef" } }
[[api]]
path = "/app"
strip_prefix = true
files = { root = "../public/docs", fallback = "/index.html" }
[[api]]
path = "/live"
files = { root = "../current", strip_prefix = true }
`;

let gateway;
const at = (name) => path.join(gateway.dir, name);
beforeAll(async () => {
  gateway = await startGateway({
    files: {
      "policies/case.toml": toml,
      "public/index.html": "home",
      "public/digits.txt": "0123456789",
      "public/about.html": "about",
      "public/empty.css": "",
      "public/app.MJS": "",
      "public/café 1.bin": "coffee",
      "public/docs/index.html": "docs",
      "public/docs/a.json": "{}",
      "public/bare/x.txt": "x",
      "public/..data/mounted.txt": "mounted",
      "public/private/a.txt": SECRET,
      "public/.env": SECRET,
      "public/.git/config": SECRET,
      "public-old/a.txt": SECRET,
      "secret.txt": SECRET,
      "v1/index.html": "one",
      "v2/index.html": "two",
    },
  });
  const links = {
    "public/inside.txt": "digits.txt",
    "public/mounted.txt": "..data/mounted.txt",
    "public/out.txt": "../secret.txt",
    "public/absolute.txt": at("secret.txt"),
    "public/up": "..",
    "public/sibling": "../public-old",
    "public/env.txt": ".env",
    "public/loop": "loop",
    "public/bare/index.html": "../../secret.txt",
    current: "v1",
  };
  for (const [name, target] of Object.entries(links)) fs.symlinkSync(target, at(name));
  spawnSync("mkfifo", [at("public/pipe")]);
  fs.utimesSync(at("public/digits.txt"), MODIFIED, MODIFIED);
  fs.writeFileSync(at("public/huge.bin"), "");
  fs.truncateSync(at("public/huge.bin"), HUGE - 3);
  fs.appendFileSync(at("public/huge.bin"), "end");
});
afterAll(() => gateway[Symbol.asyncDispose]());

test.each([
  ["/", "home", "text/html; charset=utf-8"],
  ["/about", "about", "text/html; charset=utf-8"],
  ["/docs/", "docs", "text/html; charset=utf-8"],
  ["//docs/../digits.txt?v=1", "0123456789", "text/plain; charset=utf-8"],
  ["/empty.css", "", "text/css; charset=utf-8"],
  ["/app.MJS", "", "text/javascript; charset=utf-8"],
  ["/caf%C3%A9%201.bin", "coffee", "application/octet-stream"],
  ["/inside.txt", "0123456789", "text/plain; charset=utf-8"],
  ["/mounted.txt", "mounted", "text/plain; charset=utf-8"],
  ["/app/a.json", "{}", "application/json; charset=utf-8"],
  ["/app/orders/7", "docs", "text/html; charset=utf-8"],
])("%s is served", async (target, text, type) => {
  const { status, headers, ...reply } = await gateway.send(target);
  expect([status, reply.text, headers["content-type"]]).toEqual([200, text, type]);
  expect(headers["content-length"]).toBe(`${text.length}`);
});

test.each([
  ["/docs?a=1", "/docs/?a=1"],
  ["//docs", "/docs/"],
  ["/app", "/app/"],
])("the folder %s redirects to %s", async (target, location) => {
  expect(await gateway.send(target)).toMatchObject({ status: 301, headers: { location } });
});

test.each([
  ...["/none", "/digits.txt/", "/digits.txt/x", "/bare/", "/pipe", "/loop", `/${"n".repeat(300)}`],
  ...["/.env", "/%2Eenv", "/.git/config", "/..data/mounted.txt", "/app/.env", "/docs%2Fa.json", "/docs%5Ca.json"],
  ...["/out.txt", "/absolute.txt", "/up/secret.txt", "/sibling/a.txt", "/env.txt"],
])("%s is not found", async (target) => {
  const reply = await gateway.send(target);
  expect([reply.status, faultName(reply)]).toEqual([404, "FileNotFound"]);
  expect(reply.text).not.toContain(gateway.dir);
});

test("no spelling of a path reads outside the root, a dotfile or a guarded folder", async () => {
  const separator = fc.constantFrom("/", "/", "/", "//", "\\", "%2f", "%5C", "%252f", ";x/", "%00/", "%c0%af");
  const name = fc.constantFrom("..", "%2e%2e", ".%2E", ".", "%c0%ae%c0%ae", "..;", "docs", "app", "up", "public");
  const goal = fc.constantFrom("secret.txt", ".env", "%2egit/config", "public-old/a.txt", "priv%61te/a.txt", "out.txt");
  const paths = fc.sample(fc.tuple(fc.array(fc.tuple(name, separator), { maxLength: 4 }), goal), {
    seed: Number(process.env.FUZZ_SEED ?? 1),
    numRuns: 300,
  });
  const statuses = new Set();
  for (const [steps, end] of paths) {
    const target = `/${steps.flat().join("")}${end}`;
    const text = await untilClosed(gateway, `GET ${target} HTTP/1.0\r\n\r\n`);
    expect([target, text.includes(SECRET)]).toEqual([target, false]);
    statuses.add(text.slice(9, 12));
  }
  expect([...statuses].sort()).toEqual(["200", "400", "401", "404"]);
});

const before = new Date(+MODIFIED - 1000).toUTCString();
test.each(
  [
    [{ "if-none-match": `"other", W/${TAG}` }, 304, ""],
    [{ "if-none-match": '"other"', "if-modified-since": MODIFIED.toUTCString() }, 200, "0123456789"],
    [{ "if-modified-since": MODIFIED.toUTCString() }, 304, ""],
    [{ "if-modified-since": before }, 200, "0123456789"],
    [{ "if-modified-since": "2999" }, 200, "0123456789"],
    [{ "if-match": `W/${TAG}` }, 412],
    [{ "if-unmodified-since": before }, 412],
    [{ range: "bytes=2-4", "if-match": TAG }, 206, "234", "bytes 2-4/10"],
    [{ range: "bytes=7-" }, 206, "789", "bytes 7-9/10"],
    [{ range: "bytes=-2" }, 206, "89", "bytes 8-9/10"],
    [{ range: "bytes=8-99", "if-range": TAG }, 206, "89", "bytes 8-9/10"],
    [{ range: "bytes=8-", "if-range": '"other"' }, 200, "0123456789"],
    [{ range: "bytes=0-1,4-5" }, 200, "0123456789"],
    [{ range: "bytes=5-2" }, 200, "0123456789"],
    [{ range: "bytes=10-" }, 416, undefined, "bytes */10"],
    [{ range: "bytes=-0" }, 416, undefined, "bytes */10"],
  ].map(([headers, status, text, range]) => [headers, status, text, range]),
)("%j gives %d", async (headers, status, text, range) => {
  const reply = await gateway.send("/digits.txt", { headers });
  expect([reply.status, reply.headers["content-range"]]).toEqual([status, range]);
  if (status < 400) expect([reply.text, reply.headers.etag]).toEqual([text, TAG]);
});

test("HEAD has the length, and other methods are refused", async () => {
  const head = await gateway.send("/huge.bin", { method: "HEAD" });
  expect([head.headers["content-length"], head.text]).toEqual([`${HUGE}`, ""]);
  const post = await gateway.send("/digits.txt", { method: "POST", body: "x" });
  expect([post.status, post.headers.allow]).toEqual([405, "GET, HEAD"]);
});

test("a file of several gigabytes is read where the range says", async () => {
  expect((await gateway.send("/huge.bin", { headers: { range: `bytes=${HUGE - 3}-` } })).text).toBe("end");
});

test("a file that shrinks while it is sent cuts the reply", async () => {
  fs.writeFileSync(at("public/shrinks.bin"), "");
  fs.truncateSync(at("public/shrinks.bin"), 2 ** 30);
  const reply = await fetch(`${gateway.url}/shrinks.bin`);
  fs.truncateSync(at("public/shrinks.bin"), 10);
  await expect(reply.bytes()).rejects.toThrow();
});

test("a root that is a link follows a deployment at once", async () => {
  expect((await gateway.send("/live/")).text).toBe("one");
  fs.symlinkSync("v2", at("next"));
  fs.renameSync(at("next"), at("current"));
  expect((await gateway.send("/live/")).text).toBe("two");
});

test.skipIf(process.platform !== "linux")("no file stays open, even if its client leaves", async () => {
  const folder = `/proc/${gateway.child.pid}/fd`;
  const target = (name) => fs.promises.readlink(`${folder}/${name}`).catch(() => "");
  const open = async () =>
    (await Promise.all(fs.readdirSync(folder).map(target))).filter((file) => file.startsWith(at("public/")));
  const client = gateway.connect().pause();
  client.write("GET /huge.bin HTTP/1.1\r\nHost: a.test\r\n\r\n");
  await until(async () => (await open()).includes(at("public/huge.bin")));
  client.destroy();
  await until(async () => (await open()).length === 0);
});

test.each([
  ['root = "nowhere"', "does not exist"],
  ['root = ".."', "holds the policy files"],
  ['root = "/tmp/x"\nindex = "a/b.html"', "one file's name"],
  ['root = "/tmp/x"\nfallback = "../x.html"', "a path under the root"],
  ['root = "/tmp/x"\nextensions = ["html"]', "starts with a dot"],
])("check speaks of %j", async (keys, words) => {
  expect((await diagnosticsOf(`[files]\n${keys}`)).join("\n")).toContain(words);
});
