import { afterAll, beforeAll, expect, test } from "bun:test";
import { startGateway } from "../support/gateway.ts";
import { until } from "../support/http.ts";

const LARGE = "page ".repeat(200_000);

const api = (path, directives) => `[[api]]\npath = "${path}"\nnginx = { directives = '${directives}' }\n`;
const toml = `[compress]
[[api]]
path = "/"
${api("/to-large", "error_page 403 /large; return 403;")}
${api("/to-stalled", "error_page 403 /stalled; return 403;")}
${api("/to-broken", "error_page 403 /broken; return 403;")}
[[api]]
path = "/loop"
nginx = { directives = "error_page 403 /loop; return 403;" }
`;

function origin(req, res) {
  if (req.url === "/large") res.writeHead(200, { "content-type": "text/plain" }).end(LARGE);
  if (req.url === "/broken") res.writeHead(200).write("half", () => res.destroy());
}

let gateway;
beforeAll(async () => {
  gateway = await startGateway({ toml, origin });
});
afterAll(() => gateway[Symbol.asyncDispose]());

test("a page is asked for as the same client, without a body, range or encoding, and is logged once", async () => {
  const headers = { cookie: "a=1", range: "bytes=0-1", "if-none-match": "*", "accept-encoding": "gzip" };
  const reply = await gateway.send("/to-large", { method: "POST", body: "x", headers });
  expect([reply.status, Buffer.from(Bun.gunzipSync(reply.bytes)).toString() === LARGE]).toEqual([403, true]);
  const [{ method, headers: asked }] = gateway.seen;
  expect([method, asked.cookie, asked["x-request-id"]]).toEqual(["GET", "a=1", reply.headers["x-request-id"]]);
  expect(Object.keys(asked).filter((key) => /range|if-|encoding|content-/.test(key))).toEqual([]);
  expect((await gateway.accessLog(1)).map(({ path }) => path)).toEqual(["/to-large"]);
});

test("a page that leads to itself ends", async () => {
  expect((await gateway.send("/loop")).status).toBe(403);
});

test("half a page is never sent as the page", async () => {
  const { text, complete } = await gateway.send("/to-broken");
  expect([text.includes("half"), complete]).toEqual([false, true]);
});

test("a client that leaves takes its subrequest along", async () => {
  const client = gateway.connect();
  client.write("GET /to-stalled HTTP/1.1\r\nHost: a.test\r\n\r\n");
  const seen = await until(() => gateway.seen.find(({ url }) => url === "/stalled"));
  client.resetAndDestroy();
  await until(() => seen.closed);
  await until(async () => /^sluice_spill_bytes 0$/m.test((await gateway.admin("/metrics")).text));
});
