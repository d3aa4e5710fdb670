import { afterAll, beforeAll, expect, test } from "bun:test";
import { faultName, startGateway } from "../support/gateway.ts";

const toml = `
  [csrf]
  inherit = false
  session_cookie = "sid"
  refresh = "10m"
  [[api]]
  path = "/"
  [[api]]
  path = "/off"
  csrf = { enabled = false }
  [[api]]
  path = "/dry"
  csrf = { inherit = true, dry_run = true }
  [[api]]
  path = "/secure"
  csrf = { inherit = true, secure = true, cookie_domain = "example.com", token_name = "XSRF", ttl = "1h" }
  [[api]]
  path = "/custom"
  csrf = { inherit = true, skip_methods = "post", status = 419, response = '{"retry": true}' }
  [[api]]
  path = "/redirect"
  csrf = { inherit = true, status = 303, response = "/login" }`;

function origin(req, res) {
  res.writeHead(200, req.headers["x-set"] ? { "Set-Cookie": req.headers["x-set"].split("|") } : {}).end();
}

const start = (secret) =>
  startGateway({
    gateway: `secret = ${JSON.stringify(secret)}\ntrusted_proxies = "127.0.0.1"\n[gateway.csrf]\nsession_cookie = "outer"`,
    files: (url) => ({ "policies/other.toml": `hosts = "other.test"\nupstream = "${url}"` }),
    toml,
    origin,
  });

const OLD = "the first secret, of a good length";
const NEW = "the second secret, of a good length";
let gateway;
beforeAll(async () => {
  gateway = await start(OLD);
});
afterAll(() => gateway[Symbol.asyncDispose]());

const tokenLine = (reply) => reply.all("set-cookie").find((line) => /^(x-csrf-token|XSRF)=/.test(line));
const tokenOf = (reply) => tokenLine(reply)?.split(/[=;]/)[1];
const login = async (session) => tokenOf(await gateway.send("/", { method: "POST", headers: { "x-set": session } }));
const post = (cookie, token, path = "/", through = gateway) =>
  through.send(path, { method: "POST", headers: { cookie, ...(token !== undefined && { "x-csrf-token": token }) } });

test("a login brings a token that scripts can read, beside the upstream's cookies", async () => {
  const reply = await gateway.send("/", { method: "POST", headers: { "x-set": "sid=alice; HttpOnly|theme=dark" } });
  expect(reply.all("set-cookie")).toEqual([
    "sid=alice; HttpOnly",
    "theme=dark",
    `x-csrf-token=${tokenOf(reply)}; Max-Age=1800; Path=/; SameSite=Lax`,
  ]);
  const used = await post("theme=dark; sid=alice", tokenOf(reply));
  expect([used.status, tokenLine(used)]).toEqual([200, undefined]);
});

test.each(["", "theme=dark", "sid=", 'sid=""', "xsid=1; sid2=1; a=sid"])("%j is no session", async (cookie) => {
  const reply = await post(cookie);
  expect([reply.status, tokenLine(reply)]).toEqual([200, undefined]);
});

test.each([
  ["no token", (own) => [`sid=alice; x-csrf-token=${own}`, undefined], "no CSRF token"],
  ["an empty token", () => ["sid=alice", ""], "no CSRF token"],
  ["a made-up token in cookie and header", () => ["sid=alice; x-csrf-token=abc", "abc"], "not valid"],
  ["another user's token", (own) => ["sid=bob", own], "not valid"],
  ["a token with a changed time", (own) => ["sid=alice", `z${own.slice(1)}`], "not valid"],
  ["a token given twice", (own) => ["sid=alice", [own, own]], "not valid"],
  ["a second session after the token's own", (own) => ["sid=alice; sid=bob", own], "not valid"],
  ["a second session before the token's own", (own) => ["sid=bob; sid=alice", own], "not valid"],
  ["an empty session before a real one", () => ["sid=; sid=alice", undefined], "no CSRF token"],
  ["an encoded cookie name", () => ["%73id=alice", undefined], "no CSRF token"],
  ["a value that cannot be decoded", () => ["sid=%E0%A4%A", undefined], "no CSRF token"],
])("%s is refused, and a retry with the refusal's token passes", async (_, make, message) => {
  const [cookie, token] = make(await login("sid=alice"));
  const before = gateway.seen.length;
  const refusal = await post(cookie, token);
  expect([refusal.status, faultName(refusal), gateway.seen.length]).toEqual([403, "CsrfFailed", before]);
  expect(refusal.text).toContain(message);
  expect((await post(cookie, tokenOf(refusal))).status).toBe(200);
});

test("a session on a second Cookie line is checked", async () => {
  const socket = gateway.connect();
  socket.write("DELETE / HTTP/1.1\r\nHost: a\r\nCookie: a=1\r\nCookie: sid=alice\r\nConnection: close\r\n\r\n");
  await new Promise((done) => socket.on("close", done));
  expect(socket.text).toStartWith("HTTP/1.1 403");
});

test.each(["GET", "HEAD", "OPTIONS", "TRACE"])("%s passes, and gets a token only if it has none", async (method) => {
  const first = await gateway.send("/", { method, headers: { cookie: "sid=carol" } });
  expect([first.status, (await post("sid=carol", tokenOf(first))).status]).toEqual([200, 200]);
  const second = await gateway.send("/", { method, headers: { cookie: `sid=carol; x-csrf-token=${tokenOf(first)}` } });
  expect(tokenLine(second)).toBeUndefined();
});

test("a logout clears the token", async () => {
  const token = await login("sid=alice");
  const headers = { cookie: `sid=alice; x-csrf-token=${token}`, "x-csrf-token": token, "x-set": "sid=x; Max-Age=0" };
  expect(tokenLine(await gateway.send("/", { method: "POST", headers }))).toStartWith("x-csrf-token=; Max-Age=0;");
});

test("with secure, a good token passes only over HTTPS", async () => {
  const issued = await gateway.send("/secure", { headers: { cookie: "sid=alice" } });
  expect(tokenLine(issued)).toEndWith("; Max-Age=3600; Path=/; Domain=example.com; Secure; SameSite=Lax");
  const headers = { cookie: "sid=alice", xsrf: tokenOf(issued) };
  const plain = await gateway.send("/secure", { method: "POST", headers });
  const secure = await gateway.send("/secure", {
    method: "POST",
    headers: { ...headers, "x-forwarded-proto": "https" },
  });
  expect([plain.status, secure.status]).toEqual([403, 200]);
});

test("the methods, the status and the response are the operator's", async () => {
  const refusal = await gateway.send("/custom", { headers: { cookie: "sid=alice" } });
  expect([refusal.status, refusal.headers["content-type"], refusal.text]).toEqual([
    419,
    "application/json",
    '{"retry": true}',
  ]);
  expect((await post("sid=alice", undefined, "/custom")).status).toBe(200);
  const redirect = await post("sid=alice", undefined, "/redirect");
  expect([redirect.status, redirect.headers.location, redirect.text]).toEqual([303, "/login", ""]);
});

test("each level has its own session cookie, and an API can turn the check off", async () => {
  const other = (cookie) => gateway.send("/", { method: "POST", headers: { host: "other.test", cookie } });
  const replies = [
    await other("outer=1"),
    await other("sid=1"),
    await post("outer=1"),
    await post("sid=1", "", "/off"),
  ];
  expect(replies.map((reply) => reply.status)).toEqual([403, 200, 200, 200]);
});

test("a dry run lets the request pass, issues a token and logs the finding", async () => {
  await using own = await start(OLD);
  const reply = await post("sid=alice", undefined, "/dry", own);
  expect([reply.status, (await post("sid=alice", tokenOf(reply), "/", own)).status]).toEqual([200, 200]);
  expect((await own.accessLog())[0].findings).toMatchObject([{ fault: "CsrfFailed", why: "dry_run" }]);
});

test("a rotated secret still verifies, and its tokens are replaced at once", async () => {
  const token = await login("sid=alice");
  await using rotating = await start([NEW, OLD]);
  await using rotated = await start(NEW);
  const during = await post("sid=alice", token, "/", rotating);
  expect(during.status).toBe(200);
  expect((await post("sid=alice", token, "/", rotated)).status).toBe(403);
  expect((await post("sid=alice", tokenOf(during), "/", rotated)).status).toBe(200);
});
