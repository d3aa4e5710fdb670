import { afterAll, beforeAll, expect, test } from "bun:test";
import { startGateway } from "../support/gateway.ts";
import { startOrigin, until } from "../support/http.ts";
import { logged } from "../support/runtime.ts";

const ACTS = {
  hang() {},
  close: (res) => res.destroy(),
  junk: (res) => res.socket.end("junk\r\n\r\n"),
  cut: (res) => res.write("begun", () => res.destroy()),
  "cut-503": (res) => res.writeHead(503).write("begun", () => res.destroy()),
  "large-503": (res) => res.writeHead(503).write("x".repeat(200_000), () => res.end()),
};

let gateway;
let members;
/** By a request's id, the member that got each try. */
const tries = new Map();

beforeAll(async () => {
  // `x-acts` lists what each try meets; the last repeats.
  const start = (name) =>
    startOrigin(({ headers }, res, { body }) => {
      const sofar = tries.getOrInsert(headers["x-case"], []);
      const acts = headers["x-acts"].split(" ");
      const act = headers["x-bad"] === name ? "503" : (acts[sofar.length] ?? acts.at(-1));
      sofar.push(name);
      // So that no try meets a pooled connection, whose closing is made up for without `[retry]`.
      res.setHeader("connection", "close");
      if (ACTS[act]) ACTS[act](res);
      else res.writeHead(Number(act)).end(`try ${sofar.length}${body}`);
    });
  members = [await start("a"), await start("b")];
  const api = (path, keys) => `[[api]]\npath = "${path}"\n${keys}\n`;
  const own = (base) => `upstream = ${JSON.stringify(members.map(({ url }) => url + base))}`;
  gateway = await startGateway({
    upstream: members.map(({ url }) => url),
    toml: [
      "[retry]\n",
      api("/", ""),
      api("/hasty", 'forward.upstream_response_timeout = "1s"'),
      api("/within", 'forward.upstream_response_timeout = "1s"\nretry.within = "500ms"'),
      api("/listed", "retry = { attempts = 1, on = [500] }"),
      api("/never", "retry.attempts = 0"),
      api("/streamed", "forward.request_buffering = false"),
      api("/alone", `upstream = "${members[0].url}"`),
      api("/one-bad", own("/x")),
      api("/outage", own("/y")),
    ].join(""),
  });
});
afterAll(async () => {
  for (const each of [gateway, ...members]) await each[Symbol.asyncDispose]();
});

async function send(path, acts, { method = "GET", body, bad = "" } = {}) {
  const id = crypto.randomUUID();
  const reply = await gateway.send(path, { method, body, headers: { "x-case": id, "x-acts": acts, "x-bad": bad } });
  return { ...reply, tries: tries.get(id) };
}

test.each([
  ["GET", "/", "200", 200, "try 1", 1],
  ["GET", "/", "503 200", 200, "try 2", 2],
  ["GET", "/", "502 504 200", 200, "try 3", 3],
  ["GET", "/", "503", 503, "try 3", 3],
  ["GET", "/", "500 200", 500, "try 1", 1],
  ["GET", "/", "close junk 200", 200, "try 3", 3],
  ["GET", "/", "503 close", 503, "try 1", 3],
  ["GET", "/", "cut-503 200", 200, "try 2", 2],
  ["GET", "/", "large-503 200", 503, "x".repeat(200_000), 1],
  ["GET", "/", "503 cut 200", 200, "begun", 2],
  ["HEAD", "/", "503 200", 200, "", 2],
  ["PUT", "/", "503 200", 200, "try 2, body", 2],
  ["POST", "/", "503 200", 503, "try 1, body", 1],
  ["PUT", "/streamed", "503 200", 503, "try 1, body", 1],
  ["GET", "/hasty", "hang 200", 200, "try 2", 2],
  ["GET", "/within", "hang 200", 504, expect.stringContaining("UpstreamTimeout"), 1],
  ["GET", "/listed", "500", 500, "try 2", 2],
  ["GET", "/listed", "503 200", 503, "try 1", 1],
  ["GET", "/never", "close 200", 502, expect.stringContaining("UpstreamUnavailable"), 1],
  ["GET", "/alone", "503 200", 200, "try 2", 2],
])("%s %s that meets %s is %d", async (method, path, acts, status, text, count) => {
  const reply = await send(path, acts, { method, body: method.startsWith("P") ? ", body" : undefined });
  expect([reply.status, reply.text, reply.tries.length]).toEqual([status, text, count]);
});

test("one bad member of two fails no request, however many come at once", async () => {
  const replies = await Promise.all(Array.from({ length: 120 }, () => send("/one-bad", "200", { bad: "a" })));
  expect(new Set(replies.map(({ status }) => status))).toEqual(new Set([200]));
  expect(new Set(replies.map((reply) => reply.tries.join("")))).toEqual(new Set(["ab", "b"]));
});

test("an outage gets about a tenth more requests, and one line in the log", async () => {
  let total = 0;
  for (let i = 0; i < 100; i++) total += (await send("/outage", "503")).tries.length;
  expect(total).toBeWithin(120, 131);
  await until(() => logged(gateway, "retries are failing too").length > 0);
  expect(logged(gateway, "retries are failing too").length).toBe(1);
});
