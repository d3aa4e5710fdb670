import { describe, expect, test } from "bun:test";
import { MOST_IDLE } from "../../src/upstream/pool.ts";
import { parseUpstream } from "../../src/upstream/settings.ts";
import { freePort, startOrigin, until } from "../support/http.ts";
import { startFullListener, startRawOrigin } from "../support/raw.ts";
import { clientOf } from "./client.ts";

const serveAt = (hostname, port, status = () => 200) =>
  Bun.serve({ hostname, port, fetch: () => new Response(hostname, { status: status() }) });

// Only Linux answers on all of 127.0.0.0/8.
test.skipIf(process.platform !== "linux")("a name is followed as it changes, and outlives a DNS failure", async () => {
  const port = await freePort();
  using _first = serveAt("127.0.0.1", port);
  using _second = serveAt("127.0.0.2", port);
  let answer;
  using client = clientOf([`http://app.test:${port}`], {
    resolve: async () => answer ?? Promise.reject(new Error("no such name")),
  });
  expect(await client.get()).toBe("cannot resolve app.test: no such name");
  answer = ["127.0.0.3", "127.0.0.1"];
  expect(await client.get()).toBe("127.0.0.1");
  answer = ["127.0.0.2"];
  expect(await client.get()).toBe("127.0.0.1");
  client.clock.advance(5000);
  await until(async () => (await client.get()) === "127.0.0.2");
  answer = undefined;
  client.clock.advance(5000);
  expect([await client.get(), await client.get()]).toEqual(["127.0.0.2", "127.0.0.2"]);
});

test("an ejected member is tried again after ten seconds", async () => {
  const port = await freePort();
  await using steady = await startOrigin((_req, res) => res.end("steady"));
  using client = clientOf([`http://127.0.0.1:${port}`, steady.url]);
  expect(await client.get()).toBe("steady");
  await using _back = await startOrigin((_req, res) => res.end("back"), port);
  client.clock.advance(9999);
  expect([await client.get(), await client.get()]).toEqual(["steady", "steady"]);
  client.clock.advance(1);
  expect([await client.get(), await client.get()]).toEqual(["back", "steady"]);
});

describe.skipIf(process.platform !== "linux")("each address of a name", () => {
  const both = async () => ["127.0.0.1", "127.0.0.2"];

  test("has its turn", async () => {
    const port = await freePort();
    using _first = serveAt("127.0.0.1", port);
    using _second = serveAt("127.0.0.2", port);
    using client = clientOf([`http://app.test:${port}`], { resolve: both });
    expect((await client.several(4)).map((text) => text.at(-1)).join("")).toBe("1212");
  });

  test("has its own checks, and the URL is down only with the last", async () => {
    const port = await freePort();
    const status = [503, 200];
    using _first = serveAt("127.0.0.1", port, () => status[0]);
    using _second = serveAt("127.0.0.2", port, () => status[1]);
    using client = clientOf([`http://app.test:${port}`], {
      resolve: both,
      health: { path: "/", interval: 10, timeout: 5000 },
    });
    await until(() => client.logged.length > 0);
    await until(async () => (await client.get()) === "127.0.0.2");
    expect(await client.several(3)).toEqual(Array(3).fill("127.0.0.2"));
    expect(client.logged).toMatchObject([{ address: "127.0.0.1", error: "the check of / failed: it answered 503" }]);
    expect(client.changes).toEqual([]);
    status[1] = 503;
    await until(() => client.changes.length > 0);
    expect(client.changes).toEqual([false]);
  });

  test("is passed over while it is silent, at the cost of one request's time", async () => {
    await using full = await startFullListener();
    const { port } = new URL(full.url);
    using _second = serveAt("127.0.0.2", Number(port));
    using client = clientOf([`http://app.test:${port}`], { resolve: both, connectTimeout: 1000 });
    expect([await client.get(), client.attempts]).toEqual(["127.0.0.2", 2]);
    client.clock.advance(10_000);
    expect([await client.several(3), client.attempts]).toEqual([Array(3).fill("127.0.0.2"), 5]);
  });
});

test.each([
  ["first", ["::1", "127.0.0.1"], undefined],
  ["last", ["127.0.0.1", "::1"], undefined],
  ["first, under checks", ["::1", "127.0.0.1"], { path: "/", interval: 5, timeout: 5000 }],
])("a name whose unused family comes %s stays healthy and quiet, until the service stops", async (_, found, health) => {
  const origin = await startOrigin();
  using client = clientOf([`http://app.test:${origin.port}`], { resolve: async () => found, health });
  expect(await client.several(4)).toEqual(Array(4).fill("ok"));
  if (health) await until(() => origin.seen.length > 10);
  client.clock.advance(10_000);
  expect([await client.several(4), client.logged, client.changes]).toEqual([Array(4).fill("ok"), [], []]);
  await origin[Symbol.asyncDispose]();
  await until(async () => (await client.get()) && client.changes.length > 0);
  expect([client.logged.map(({ address }) => address), client.changes]).toEqual([["127.0.0.1"], [false]]);
});

describe("under [health]", () => {
  const health = { path: "/up", interval: 10, timeout: 20_000 };

  test("a new member gets traffic once it has passed", async () => {
    const waiting = [];
    await using old = await startOrigin((_req, res) => res.end("old"));
    await using added = await startOrigin((req, res) => (req.url === "/up" ? waiting.push(res) : res.end("new")));
    using client = clientOf([old.url], { health });
    await until(() => old.seen.length > 1);
    client.reload([old.url, added.url], { health });
    await until(() => waiting.length > 0);
    expect(await client.several(4)).toEqual(Array(4).fill("old"));
    waiting[0].end();
    await until(async () => (await client.get()) === "new");
  });

  test.each([{ interval: 60_000 }, { timeout: 30_000 }, { path: "/other" }])(
    "a member stays out through a reload that sets %j",
    async (change) => {
      await using sick = await startOrigin((_req, res) => res.writeHead(503).end("sick"));
      await using well = await startOrigin((_req, res) => res.end("well"));
      using client = clientOf([sick.url, well.url], { health });
      await until(() => client.changes.length > 0 && well.seen.length > 1);
      client.reload([sick.url, well.url], { health: { ...health, ...change } });
      expect([await client.several(4), client.changes, client.logged.length]).toEqual([
        Array(4).fill("well"),
        [false],
        1,
      ]);
    },
  );

  test.each([
    [undefined, false, ["a.test"], "127.0.0.1:PORT"],
    [undefined, true, ["*.a.test", "b.test", "c.test"], "b.test"],
    [undefined, true, ["*.a.test"], "127.0.0.1:PORT"],
    ["own.test:81", true, ["a.test"], "own.test:81"],
  ])("with host %p, preserve_host %p and hosts %j, a check asks for %s", async (host, preserveHost, hosts, sent) => {
    await using origin = await startOrigin();
    using _ = clientOf([origin.url], { health: { ...health, host }, preserveHost, hosts });
    expect((await until(() => origin.seen[0])).headers.host).toBe(sent.replace("PORT", origin.port));
  });
});

describe("a connection that has carried a login", () => {
  /** It answers with the user that the connection belongs to. */
  const startWindows = () =>
    startOrigin(({ socket, headers }, res) => {
      socket.user ??= headers.authorization?.split(" ")[1];
      res.end(socket.user ?? "nobody");
    });

  test.each(["NTLM", "Negotiate", "negotiate"])(
    "by %s stays with its client, among several members",
    async (scheme) => {
      await using a = await startWindows();
      await using b = await startWindows();
      using client = clientOf([a.url, b.url]);
      const [ann, bob] = [{}, {}];
      await client.get({ client: ann, headers: ["Authorization", `${scheme} ann`] });
      expect(await client.several(4, { client: bob })).toEqual(Array(4).fill("nobody"));
      expect(await client.several(3, { client: ann })).toEqual(Array(3).fill("ann"));
      expect(await client.several(4)).toEqual(Array(4).fill("nobody"));
    },
  );

  test("is closed if its client cannot be told from others", async () => {
    await using origin = await startWindows();
    using client = clientOf([origin.url]);
    expect([await client.get({ headers: ["Authorization", "NTLM ann"] }), await client.get()]).toEqual([
      "ann",
      "nobody",
    ]);
  });
});

test("idle connections are bounded over all members", async () => {
  const reply = (socket) => socket.write("HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nok");
  await using a = await startRawOrigin(reply);
  await using b = await startRawOrigin(reply);
  using client = clientOf([a.url, b.url]);
  client.upstreams.shared.idle = MOST_IDLE - 3;
  await Promise.all(Array.from({ length: 8 }, () => client.get()));
  expect(client.upstreams.shared.idle).toBe(MOST_IDLE);
  await until(() => [...a.sockets, ...b.sockets].filter((socket) => socket.destroyed).length >= 5);
  client.upstreams.closeIdle();
  expect(client.upstreams.shared.idle).toBe(MOST_IDLE - 3);
});

test.each([
  ["unix:/run/app.sock", "unix:/run/app.sock", "/run/app.sock", ""],
  ["unix:///run/app.sock", "unix:/run/app.sock", "/run/app.sock", ""],
  ["http://unix:/run/app.sock", "unix:/run/app.sock", "/run/app.sock", ""],
  ["http://unix:/run/app.sock:", "unix:/run/app.sock", "/run/app.sock", ""],
  ["http://unix:/run/app.sock:/v1/", "unix:/run/app.sock", "/run/app.sock", "/v1"],
  ["http://unix:8080/v1", "http://unix:8080", undefined, "/v1"],
])("%s is %s", (written, origin, socket, basePath) => {
  const address = parseUpstream(written);
  expect([address.origin, address.socket, address.basePath]).toEqual([origin, socket, basePath]);
});

test.each([
  ["unix:app.sock", "whole path"],
  ["unix:/run/app.sock:v1", "whole path"],
  ["unix:/run/app.sock:/v1?a", "query"],
  [`unix:/${"a".repeat(120)}`, "at most"],
])("%s is refused", (written, words) => {
  expect(() => parseUpstream(written)).toThrow(words);
});
