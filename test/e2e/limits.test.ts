import { describe, expect, test } from "bun:test";
import { faultName, startGateway, writeFiles } from "../support/gateway.ts";
import { freePort, sleep, until } from "../support/http.ts";
import { REDIS_SERVER, startRedis } from "../support/redis.ts";

const atOnce = (count, send) => Promise.all(Array.from({ length: count }, (_, i) => send(i)));
const tally = (replies) =>
  Object.fromEntries(Object.entries(Object.groupBy(replies, (it) => it.status)).map(([key, all]) => [key, all.length]));
const head = (target, more = "") => `GET ${target} HTTP/1.1\r\nHost: example.com\r\n${more}\r\n`;
const count = (text, part) => text.split(part).length - 1;

/** An origin that answers `/hold` only when it is told to. */
function holding() {
  const held = [];
  return {
    held,
    origin: (req, res) => (req.url.endsWith("/hold") ? held.push(res) : res.end("ok")),
    letGo() {
      for (const res of held.splice(0)) res.end("ok");
    },
  };
}

/** Sends requests that overlap, and returns their replies once each has been refused or has reached the origin. */
async function overlapping(total, hold, send) {
  let answered = 0;
  const before = hold.held.length;
  const replies = atOnce(total, (i) => send(i).finally(() => answered++));
  await until(() => answered + hold.held.length - before === total);
  hold.letGo();
  return await replies;
}

describe("levels", () => {
  test.each([
    ["ip", (n) => `rate = "1/h"\nburst = ${n - 1}`],
    ["load", (n) => `rate = "${n}/h"\nmax_delay = "0s"`],
  ])("the nearest [%s] applies, and each API counts apart", async (key, allowing) => {
    await using gateway = await startGateway({
      gateway: `[gateway.${key}]\n${allowing(1)}`,
      toml: `[${key}]\n${allowing(2)}
        [[api]]\npath = "/a"
        [[api]]\npath = "/b"
        [[api]]\npath = "/own"\n[api.${key}]\n${allowing(3)}
        [[api]]\npath = "/off"\n[api.${key}]\nenabled = false`,
      files: (url) => ({ "policies/other.toml": `upstream = "${url}"\n[[api]]\npath = "/other"` }),
    });
    const passed = {};
    for (const path of ["/other", "/a", "/b", "/own", "/off"]) {
      passed[path] = tally(await atOnce(5, () => gateway.send(path)))[200];
    }
    expect(passed).toEqual({ "/other": 1, "/a": 2, "/b": 2, "/own": 3, "/off": 5 });
    expect(gateway.seen).toHaveLength(13);
  });
});

describe("[ip]", () => {
  test("a forwarded address is believed only from a trusted proxy", async () => {
    const toml = '[ip]\nallow = "203.0.113.0/24"';
    await using direct = await startGateway({ toml });
    await using proxied = await startGateway({ toml, gateway: 'trusted_proxies = "127.0.0.1"' });
    const from = (gateway, chain) => gateway.send("/", { headers: { "x-forwarded-for": chain } });
    expect(faultName(await from(direct, "203.0.113.7"))).toBe("IpDenied");
    expect((await from(proxied, "203.0.113.7, 198.51.100.1")).status).toBe(403);
    expect((await from(proxied, "198.51.100.1, 203.0.113.7:4000")).status).toBe(200);
    expect([direct.seen.length, proxied.seen.length]).toEqual([0, 1]);
  });

  test("a slot is freed on every way that a request can end", async () => {
    const endings = {
      "/hold": () => {},
      "/reset": (req) => req.socket.destroy(),
      "/cut": (req, res) => res.writeHead(200, { "content-length": 9 }).write("part", () => req.socket.destroy()),
    };
    await using gateway = await startGateway({
      toml: `[ip]\nmax_connections = 1
        [forward]\nmax_body = 10\nclient_request_timeout = "300ms"\nupstream_response_timeout = "1s"
        [json_threat]\nstatus = 400`,
      origin: (req, res) => (endings[req.url] ?? (() => res.end("ok")))(req, res),
    });
    const post = (body, headers) => gateway.send("/", { method: "POST", body, headers });
    const stall = () => {
      const client = gateway.connect();
      client.write(head("/", "Content-Length: 5\r\n"));
      return client;
    };
    const leaveAfterForwarding = async (text) => {
      const [client, before] = [gateway.connect(), gateway.seen.length];
      client.write(text);
      await until(() => gateway.seen.length > before);
      client.destroy();
    };
    const ways = {
      "a reply": () => gateway.send("/"),
      "a later refusal": () => post("{", { "content-type": "application/json" }),
      "a body that is too large": () => post("x".repeat(11), { "transfer-encoding": "chunked" }),
      "a client that stalls": stall,
      "a client that leaves in its body": () => stall().end(),
      "a client that leaves before the reply": () => leaveAfterForwarding(head("/hold")),
      "a closed tunnel": () => leaveAfterForwarding(head("/", "Connection: Upgrade\r\nUpgrade: websocket\r\n")),
      "an upstream that resets": () => gateway.send("/reset"),
      "an upstream that dies in its body": () => gateway.send("/cut"),
      "an upstream that times out": () => gateway.send("/hold"),
    };
    let logged = 0;
    for (const [way, end] of Object.entries(ways)) {
      await end();
      const entry = (await gateway.accessLog(++logged)).at(-1);
      expect([way, entry.status === 503, (await gateway.send("/")).status]).toEqual([way, false, 200]);
      await gateway.accessLog(++logged);
    }
  });

  test("an open WebSocket holds its slot", async () => {
    await using gateway = await startGateway({ toml: "[ip]\nmax_connections = 1" });
    const client = gateway.connect();
    client.write(head("/", "Connection: Upgrade\r\nUpgrade: websocket\r\n"));
    await until(() => client.text.startsWith("HTTP/1.1 101"));
    expect(faultName(await gateway.send("/"))).toBe("IpConnectionsExceeded");
    client.destroy();
  });
});

describe("[load]", () => {
  test("queued requests are forwarded no sooner than their turns", async () => {
    await using gateway = await startGateway({ toml: '[load]\nrate = "4/s"\nmax_delay = "750ms"', workers: 2 });
    const start = performance.now();
    const replies = await atOnce(20, () => gateway.send("/"));
    expect(tally(replies)).toEqual({ 200: gateway.seen.length, 429: 20 - gateway.seen.length });
    // More fit if turns fall due while a busy machine is still sending.
    expect(gateway.seen.length).toBeGreaterThanOrEqual(4);
    expect(gateway.seen.filter(({ at }, i) => at - start < i * 250 - 1)).toEqual([]);
    expect(replies.find(({ status }) => status === 429).headers["retry-after"]).toBe("1");
  });

  test.each([
    ["without a body", "", head("/left")],
    ["with a body", "", `${head("/left", "Content-Length: 2\r\n")}ok`],
    ["with a streamed body", "[forward]\nrequest_buffering = false", `${head("/left", "Content-Length: 9\r\n")}ok`],
  ])("a queued request %s whose client left is not forwarded", async (_, more, text) => {
    await using gateway = await startGateway({ toml: `[load]\nrate = "1/h"\nmax_delay = "2h"\n${more}` });
    const depth = async () =>
      Number(/^sluice_\w*queue\w*\{.*\} (\d+)$/m.exec((await gateway.admin("/metrics")).text)?.[1]);
    await gateway.send("/first");
    const client = gateway.connect();
    client.write(text);
    await until(async () => (await depth()) === 1, "the request to be queued");
    client.destroy();
    await until(async () => (await depth()) === 0, "the queue to be empty");
    expect((await gateway.accessLog(2))[1]).toMatchObject({ path: "/left", status: 499 });
    expect(gateway.seen.map(({ url }) => url)).toEqual(["/first"]);
  });

  test("a 3xx status redirects the refused request", async () => {
    const page = "https://cdn.example.com/try-later.html";
    await using gateway = await startGateway({ toml: `[load]\nrate = "1/h"\nstatus = 302\nresponse = "${page}"` });
    await gateway.send("/");
    expect(await gateway.send("/")).toMatchObject({ status: 302, headers: { location: page }, text: "" });
    expect(gateway.seen).toHaveLength(1);
  });
});

const LIMITED = `
  [[api]]\npath = "/rate"\n[api.ip]\nrate = "1/h"\nburst = 19
  [[api]]\npath = "/slots"\n[api.ip]\nmax_connections = 20
  [[api]]\npath = "/load"\n[api.load]\nrate = "20/24h"\nmax_delay = "0s"`;

async function expectExactly20(hold, send) {
  expect(tally(await atOnce(60, (i) => send(i, "/rate")))).toEqual({ 200: 20, 503: 40 });
  expect(tally(await atOnce(60, (i) => send(i, "/load")))).toEqual({ 200: 20, 429: 40 });
  expect(tally(await overlapping(60, hold, (i) => send(i, "/slots/hold")))).toEqual({ 200: 20, 503: 40 });
}

describe("two workers", () => {
  test("a limit of N admits exactly N", async () => {
    const hold = holding();
    await using gateway = await startGateway({ toml: LIMITED, origin: hold.origin, workers: 2 });
    await expectExactly20(hold, (_, path) => gateway.send(path));
  });

  test("counters survive a reload, and a changed limit applies at once", async () => {
    const limit = (n) => `[load]\nrate = "${n}/24h"\nmax_delay = "0s"`;
    await using gateway = await startGateway({ toml: limit(10), workers: 2 });
    const passed = async (sent) => tally(await atOnce(sent, () => gateway.send("/")))[200] ?? 0;
    let reloads = 0;
    async function reload(n) {
      writeFiles(gateway.dir, { "policies/case.toml": `upstream = "${gateway.origin.url}"\n${limit(n)}` });
      await until(() => count(gateway.stderr(), "configuration reloaded") > reloads, "a reload");
      reloads++;
    }
    expect(await passed(4)).toBe(4);
    await reload(6);
    expect(await passed(20)).toBe(2);
    await reload(9);
    expect(await passed(20)).toBe(3);
  });
});

describe.skipIf(!REDIS_SERVER)("two gateways on one Redis", () => {
  const DOWN = "Redis is unavailable";
  const BACK = "Redis is back";

  async function startCluster(toml, workers) {
    await using stack = new AsyncDisposableStack();
    const hold = holding();
    const redis = stack.use(await startRedis({ password: "tango-4711" }));
    const options = { toml, gateway: `redis = "${redis.url}"`, origin: hold.origin, workers };
    const nodes = await atOnce(2, async () => stack.use(await startGateway(options)));
    const send = (i, path) => nodes[i % 2].send(path);
    return Object.assign(stack.move(), { redis, nodes, hold, send });
  }

  test("a limit of N admits exactly N", async () => {
    await using cluster = await startCluster(LIMITED, 2);
    await expectExactly20(cluster.hold, cluster.send);
  });

  test.each([
    ["killing", "kill", "start"],
    ["freezing", "hang", "resume"],
  ])("%s Redis under load fails no request, and sharing resumes when it returns", async (_, stop, restart) => {
    const roomy = '[[api]]\npath = "/"\n[api.ip]\nmax_connections = 100\n[api.load]\nrate = "100000/s"';
    await using cluster = await startCluster(`${LIMITED}\n${roomy}`, 1);
    const { redis, nodes, hold, send } = cluster;
    const replies = [];
    let loading = true;
    const load = atOnce(6, async (i) => {
      for (; loading; await sleep(2)) replies.push(await send(i, "/"));
    });
    const after = async (message) => {
      await until(() => nodes.every((node) => node.stderr().includes(message)), `the log to say "${message}"`);
      const before = replies.length;
      await until(() => replies.length > before + 50);
    };
    try {
      await after("");
      await redis[stop]();
      await after(DOWN);
      await redis[restart]();
      await after(BACK);
    } finally {
      loading = false;
      await load;
    }
    expect(tally(replies)).toEqual({ 200: replies.length });
    await expectExactly20(hold, send);
    for (const node of nodes) {
      expect([DOWN, BACK, "tango"].map((text) => count(node.stderr(), text))).toEqual([1, 1, 0]);
    }
  });

  test("a killed gateway's slots come back, while a request that outlasts its lease keeps its own", async () => {
    await using cluster = await startCluster("[ip]\nmax_connections = 2", 1);
    const { nodes, hold } = cluster;
    const [survivor, victim] = nodes;
    for (const [i, node] of nodes.entries()) {
      node.send("/hold").catch(() => {});
      await until(() => hold.held.length > i);
    }
    victim.child.kill("SIGKILL");
    expect((await survivor.send("/")).status).toBe(503);
    await until(() => sleep(200).then(async () => (await survivor.send("/")).status === 200), "the slot", 40_000);
    expect(tally(await overlapping(2, hold, () => survivor.send("/hold")))).toEqual({ 200: 1, 503: 1 });
  });

  test.each([
    ["finishes", true],
    ["is cut", false],
  ])("a gateway that stops frees the slot of a last request that %s", async (_, finishes) => {
    await using redis = await startRedis();
    const hold = holding();
    await using gateway = await startGateway({
      toml: "[ip]\nmax_connections = 1",
      gateway: `redis = "${redis.url}"\ndrain_timeout = "${finishes ? "60s" : "100ms"}"`,
      origin: hold.origin,
    });
    const slots = async () => (await redis.send("KEYS", "sluice:slots:*")).length;
    gateway.send("/hold").catch(() => {});
    await until(() => hold.held.length === 1);
    expect(await slots()).toBe(1);
    gateway.child.kill("SIGTERM");
    await until(() => gateway.admin("/readyz").then(({ status }) => status !== 200, Boolean), "the drain to begin");
    if (finishes) hold.letGo();
    await gateway.exited;
    expect(await slots()).toBe(0);
  });

  test("a gateway starts without its Redis, limits alone, and stops cleanly", async () => {
    const gatewayKeys = `redis = "redis://127.0.0.1:${await freePort()}"`;
    const hold = holding();
    await using gateway = await startGateway({ toml: LIMITED, gateway: gatewayKeys, origin: hold.origin, workers: 2 });
    await expectExactly20(hold, (_, path) => gateway.send(path));
    gateway.child.kill("SIGTERM");
    expect([(await gateway.exited)[0], count(gateway.stderr(), DOWN)]).toEqual([0, 1]);
  });
});
