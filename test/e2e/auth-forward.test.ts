import { afterAll, beforeAll, expect, test } from "bun:test";
import { faultName, startGateway } from "../support/gateway.ts";
import { freePort, HOST, startOrigin, until } from "../support/http.ts";

/** By the cookie that the client sends. */
const ANSWERS = {
  "as=ann": (res) =>
    res
      .writeHead(200, { "x-user": "ann", "x-role": ["a", "b"], "x-other": "1", "set-cookie": "sid=renewed" })
      .end("ok"),
  "as=guest": (res) => res.writeHead(204).end(),
  "as=two": (res) => res.writeHead(200, { "x-user": ["ann", "bob"] }).end(),
  "as=banned": (res) => res.writeHead(403, { "content-type": "text/html" }).end(Buffer.from([0xe9])),
  "as=stalled": () => {},
  "as=cut": (res) => res.destroy(),
};
const toLogin = (res) => res.writeHead(302, { location: "https://login.test/", "set-cookie": "back=1" }).end();

let gateway;
let service;
beforeAll(async () => {
  service = await startOrigin((req, res) => (ANSWERS[req.headers.cookie] ?? toLogin)(res));
  const api = (path, keys) => `[[api]]\npath = "${path}"\nauth = { inherit = true, ${keys} }\n`;
  const asking = (url, more = "") =>
    `forward = { url = "${url}", copy_headers = ["X-Role"], consumer_header = "X-User"${more} }`;
  const closed = `http://${HOST}:${await freePort()}`;
  gateway = await startGateway({
    origin(req, res, entry) {
      entry.trailers = req.trailers;
      res.setHeader("set-cookie", "app=1").end("private");
    },
    toml: [
      `auth = { ${asking(`${service.url}/check?a=1`, ', timeout = "20s"')} }\n[[api]]\npath = "/"\n`,
      `[[api]]\npath = "/_auth"\nupstream = "${service.url}"\n`,
      api("/routed", asking("/_auth", ', timeout = "20s"')),
      api("/hasty", asking(service.url, ', timeout = "100ms"')),
      api("/routed-hasty", asking("/_auth", ', timeout = "100ms"')),
      api("/down", asking(closed)),
      api("/either", 'api_keys.robot = "key"'),
      api("/dry", "dry_run = true"),
    ].join(""),
  });
});
afterAll(async () => {
  await gateway[Symbol.asyncDispose]();
  await service[Symbol.asyncDispose]();
});

const FORGED = { "x-role": "root", x_role: "root", "x-user": "root", "x-consumer": "root" };
const send = (path, who, { headers, ...more } = {}) =>
  gateway.send(path, { headers: { cookie: `as=${who}`, ...headers }, ...more });
const either = test.each(["", "/routed"]);

either("the service is told of the request at %j as it came, and of nothing forged", async (prefix) => {
  const forged = { ...FORGED, "x-forwarded-uri": "/public", "x-forwarded-method": "GET", "x-original-url": "/public" };
  const headers = { ...forged, host: "shop.test", "if-none-match": "*", "content-type": "text/plain" };
  await send(`${prefix}/public/../a%20b?c=/../d`, "ann", { method: "POST", body: "order", headers });
  const asked = service.seen.at(-1);
  expect([asked.method, asked.body.length, gateway.seen.at(-1).body.toString()]).toEqual(["GET", 0, "order"]);
  expect(asked.headers).toMatchObject({
    cookie: "as=ann",
    "x-forwarded-method": "POST",
    "x-forwarded-uri": `${prefix}/a%20b?c=/../d`,
    "x-forwarded-host": "shop.test",
    "x-forwarded-proto": "http",
    "x-forwarded-for": HOST,
  });
  expect(JSON.stringify(asked.headers)).not.toMatch(/root|public|if-none-match|content-type/);
});

either("a 2xx at %j passes, with the copied headers and the renewed cookie", async (prefix) => {
  const reply = await send(`${prefix}/`, "ann", { headers: FORGED });
  expect([reply.text, reply.all("set-cookie")]).toEqual(["private", ["sid=renewed", "app=1"]]);
  const { headers } = gateway.seen.at(-1);
  expect([headers["x-consumer"], headers["x-role"], headers["x-other"]]).toEqual(["ann", "a, b", undefined]);
});

test.each([
  ["the service does not send it", "/", "guest", {}],
  ["an API key lets the request in", "/either", "nobody", { "x-api-key": "key" }],
  ["it is a dry run", "/dry", "banned", {}],
])("a client cannot supply a copied header when %s", async (_, path, who, headers) => {
  expect((await send(path, who, { headers: { ...FORGED, ...headers } })).text).toBe("private");
  expect(JSON.stringify(gateway.seen.at(-1).headers)).not.toContain("root");
});

test("a client cannot supply a copied header as a trailer", async () => {
  const client = gateway.connect();
  const head = "POST /trailers HTTP/1.1\r\nHost: a\r\nCookie: as=guest\r\nTransfer-Encoding: chunked\r\n\r\n";
  client.write(`${head}1\r\nx\r\n0\r\nX-Role: root\r\nX_Role: root\r\nX-Sum: 1\r\n\r\n`);
  expect(await until(() => gateway.seen.find(({ url }) => url === "/trailers")?.trailers)).toEqual({ "x-sum": "1" });
  client.destroy();
});

either("another answer at %j goes to the client", async (prefix) => {
  const before = gateway.seen.length;
  const [login, banned] = [await send(`${prefix}/`, "nobody"), await send(`${prefix}/`, "banned")];
  expect([login.status, login.headers.location, login.all("set-cookie")]).toEqual([
    302,
    "https://login.test/",
    ["back=1"],
  ]);
  expect([banned.status, banned.headers["content-type"], [...banned.bytes]]).toEqual([403, "text/html", [0xe9]]);
  expect(gateway.seen.length).toBe(before);
});

test.each([
  ["/down", "ann"],
  ["/hasty", "stalled"],
  ["/routed-hasty", "stalled"],
  ["/", "cut"],
  ["/routed", "cut"],
  ["/", "two"],
])("%s with a service that is %s lets nobody in", async (path, who) => {
  const before = gateway.seen.length;
  const reply = await send(path, who);
  expect([reply.status, faultName(reply), gateway.seen.length]).toEqual([503, "AuthUnavailable", before]);
});

either("the question at %j is withdrawn when the client leaves", async (prefix) => {
  const client = gateway.connect();
  client.write(`GET ${prefix}/left HTTP/1.1\r\nHost: a\r\nCookie: as=stalled\r\n\r\n`);
  const asked = await until(() => service.seen.find(({ headers }) => headers["x-forwarded-uri"] === `${prefix}/left`));
  client.resetAndDestroy();
  await until(() => asked.closed, "the question to be withdrawn", 15_000);
  expect(gateway.seen.filter(({ url }) => url.endsWith("/left"))).toEqual([]);
});
