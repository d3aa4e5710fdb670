import { describe, expect, test } from "bun:test";
import { spawnSync } from "node:child_process";
import { once } from "node:events";
import fs from "node:fs";
import { Worker } from "node:worker_threads";
import { METRICS, renderMetrics } from "../../src/admin/prometheus.ts";
import { APIS_TRACKED, History } from "../../src/metrics/history.ts";
import { createMetricsMemory, openMetrics, resetWorkerGauges } from "../../src/metrics/index.ts";
import { REFUSALS_KEPT } from "../../src/metrics/refusals.ts";
import { CAPACITY, openStore } from "../../src/metrics/store.ts";
import { SPANS } from "../../src/metrics/track.ts";
import { Fault } from "../../src/policy/fault.ts";
import { countBusy, meters } from "../../src/runtime/meters.ts";
import { findTool } from "../support/tools.ts";
import { anApi, anExchange, parseMetrics, sumOf } from "./support.ts";

const PROMTOOL = findTool("promtool");
const DENIED = new Fault("IpDenied", 403, "Not from there", { detail: "10.0.0.1 is on the deny list" });
const IP = { policy: { key: "ip" }, name: "ip", source: { file: "policies/shop.toml", line: 7 } };
const ORDERS = 'endpoint="policies/shop.toml",api="orders"';

function setUp({ apis = [], redact = (text) => text, gateway } = {}) {
  const memory = createMetricsMemory(2);
  const store = openStore(memory);
  const snapshot = { apis, redact, gateway: { bodyMemory: 1024, maxSpill: 2048, ...gateway } };
  const state = { snapshot, workers: 2, loadedAt: 5000, reloads: { succeeded: 3, failed: 1 } };
  const workers = [openMetrics(memory, 0), openMetrics(memory, 1)];
  const text = async () => (await Array.fromAsync(renderMetrics(store, state))).join("");
  const finish = (worker, api, fields) => workers[worker].finished(anExchange(api, { site: snapshot, ...fields }));
  return { memory, store, workers, finish, text, scrape: async () => parseMetrics(await text()) };
}

describe("requests", () => {
  test.each([
    [101, "1xx"],
    [200, "2xx"],
    [399, "3xx"],
    [499, "4xx"],
    [599, "5xx"],
    [600, "other"],
    [0, "other"],
  ])("a %d counts as %s", async (status, code) => {
    const { finish, scrape } = setUp();
    finish(0, anApi("orders"), { status });
    const metrics = await scrape();
    expect(metrics[`sluice_requests_total{${ORDERS},code="${code}"}`]).toBe(1);
    expect(sumOf(metrics, "sluice_requests_total")).toBe(1);
  });

  test("workers, a reloaded API and a replaced worker all add to one series", async () => {
    const { memory, finish, scrape } = setUp();
    for (const worker of [0, 1, 1]) finish(worker, anApi("orders"));
    resetWorkerGauges(memory, 1);
    openMetrics(memory, 1).finished(anExchange(anApi("orders")));
    expect((await scrape())[`sluice_requests_total{${ORDERS},code="2xx"}`]).toBe(4);
  });

  test("an operation is counted apart, and within its API", async () => {
    const { finish, scrape } = setUp();
    const api = anApi("orders");
    for (const [i, operation] of ["getOrder", "getOrder", "addOrder", undefined].entries())
      finish(i % 2, api, { operation });
    expect(await scrape()).toMatchObject({
      [`sluice_requests_total{${ORDERS},code="2xx"}`]: 4,
      [`sluice_operation_requests_total{${ORDERS},operation="getOrder",code="2xx"}`]: 2,
      [`sluice_operation_requests_total{${ORDERS},operation="addOrder",code="2xx"}`]: 1,
    });
  });

  test("APIs of one name in two files stay apart", async () => {
    const { finish, scrape } = setUp();
    finish(0, anApi("orders"));
    finish(0, anApi("orders", { endpoint: { file: "policies/b.toml" } }));
    expect(await scrape()).toMatchObject({
      [`sluice_requests_total{${ORDERS},code="2xx"}`]: 1,
      'sluice_requests_total{endpoint="policies/b.toml",api="orders",code="2xx"}': 1,
    });
  });

  test("buckets are cumulative, include their bound, and leave tunnels out", async () => {
    const { finish, scrape } = setUp();
    for (const durationMs of [0.25, 5, 5.75, 90_000]) finish(0, anApi("orders"), { durationMs });
    finish(1, anApi("orders"), { status: 101, durationMs: 1e6 });
    const name = "sluice_request_duration_seconds";
    expect(await scrape()).toMatchObject({
      [`${name}_bucket{${ORDERS},le="0.0005"}`]: 1,
      [`${name}_bucket{${ORDERS},le="0.005"}`]: 2,
      [`${name}_bucket{${ORDERS},le="60"}`]: 3,
      [`${name}_bucket{${ORDERS},le="+Inf"}`]: 4,
      [`${name}_count{${ORDERS}}`]: 4,
      [`${name}_sum{${ORDERS}}`]: 90.011,
    });
  });

  test("APIs beyond the capacity share one series, and nothing is lost", async () => {
    const { finish, scrape } = setUp();
    const count = CAPACITY.apis + 10;
    for (let i = 0; i < count; i++) finish(i % 2, anApi(`api-${i}`));
    finish(1, anApi("api-0"));
    const metrics = await scrape();
    expect(metrics['sluice_requests_total{endpoint="other",api="other",code="2xx"}']).toBe(10);
    expect(metrics['sluice_requests_total{endpoint="policies/shop.toml",api="api-0",code="2xx"}']).toBe(2);
    expect(metrics['sluice_request_duration_seconds_count{endpoint="other",api="other"}']).toBe(
      count - CAPACITY.latencies,
    );
    expect(sumOf(metrics, "sluice_requests_total")).toBe(count + 1);
  });

  test("a name too long for the table is counted as other", async () => {
    const { finish, scrape } = setUp();
    finish(0, anApi("x".repeat(5e6)));
    finish(0, anApi("orders"));
    expect(await scrape()).toMatchObject({
      'sluice_requests_total{endpoint="other",api="other",code="2xx"}': 1,
      [`sluice_requests_total{${ORDERS},code="2xx"}`]: 1,
    });
  });
});

test("threads that race for the same new series lose no count, and tear no refusal", async () => {
  const [threads, apis, rounds] = [3, 2000, 10];
  const memory = createMetricsMemory(threads);
  const store = openStore(memory);
  const arrived = new Int32Array(new SharedArrayBuffer(4));
  const script = new URL("./racing-worker.ts", import.meta.url);
  const start = (worker) => new Worker(script, { workerData: { memory, worker, threads, apis, rounds, arrived } });
  let running = true;
  const exits = Array.from({ length: threads }, (_, worker) => once(start(worker), "exit"));
  const finished = Promise.all(exits).finally(() => (running = false));
  do {
    await Bun.sleep(1);
    expect(store.refusals.recent().filter(({ api, path }) => path !== `/${api}`)).toEqual([]);
  } while (running);
  await finished;
  const counts = Array.from(store.requests.rows(), ({ values }) => values.reduce((sum, count) => sum + count));
  expect(counts).toEqual(Array(apis).fill(threads * rounds));
});

describe("faults", () => {
  test("are counted by API and policy, apart from those that were let through", async () => {
    const { finish, scrape } = setUp();
    const api = anApi("orders");
    const findings = [{ applied: IP, fault: DENIED, why: "dry_run" }];
    for (const worker of [0, 1]) finish(worker, api, { status: 403, fault: DENIED, decidedBy: IP });
    finish(0, api, { findings });
    finish(0, { key: "", name: "" }, { status: 404, fault: new Fault("NoRoute", 404, "No") });
    const labels = `${ORDERS},policy="ip",policy_name="ip",fault="IpDenied"`;
    expect(await scrape()).toMatchObject({
      [`sluice_faults_total{${labels}}`]: 2,
      [`sluice_tolerated_faults_total{${labels},mode="dry_run"}`]: 1,
      'sluice_faults_total{endpoint="",api="",policy="",policy_name="",fault="NoRoute"}': 1,
    });
  });

  test.each([
    ["a policy's own 401 is a refusal, but no fault", { status: 401, response: { status: 401 } }, 1],
    ["its redirect is neither", { status: 302, response: { status: 302 } }, 0],
    ["nor is its 200 that the client did not wait for", { status: 499, response: { status: 200 } }, 0],
  ])("%s", async (_, fields, count) => {
    const { store, finish, scrape } = setUp();
    finish(0, anApi("orders"), { decidedBy: IP, ...fields });
    const metrics = await scrape();
    expect([sumOf(metrics, "sluice_error_answers_total"), sumOf(metrics, "sluice_faults_total")]).toEqual([count, 0]);
    expect(store.refusals.recent()).toMatchObject(Array(count).fill({ status: 401, fault: "Answered", policy: "ip" }));
  });

  test("the newest of all workers are kept, newest first", () => {
    const { store, finish } = setUp();
    const api = anApi("orders");
    for (let i = 1; i <= 1000; i++) finish(i % 7 === 0 ? 1 : 0, api, { fault: DENIED, endedAt: i });
    const times = store.refusals.recent().map(({ at }) => at);
    expect(times).toEqual(Array.from({ length: REFUSALS_KEPT }, (_, i) => 1000 - i));
  });

  test.each([
    ["without its query", "/a?token=1", "/a"],
    ["as text", Buffer.from("/é😀").toString("latin1"), "/é😀"],
    ["cut short", `/${"a".repeat(70_000)}`, `/${"a".repeat(254)}…`],
    ["masked before it is cut", `/${"a".repeat(250)}hunter2-hunter2`, `/${"a".repeat(250)}**`],
    ["whole beside a NUL", "/a\0b", "/a\uFFFDb"],
  ])("a path is kept %s", (_, target, path) => {
    const { store, finish } = setUp({ redact: (text) => text.replaceAll("hunter2-hunter2", "**") });
    finish(0, anApi("orders"), { status: 403, fault: DENIED, decidedBy: IP, target });
    expect(store.refusals.recent()).toMatchObject([
      { path, status: 403, source: "policies/shop.toml:7", fault: "IpDenied", detail: DENIED.extras.detail },
    ]);
  });
});

describe("gauges", () => {
  const members = ["http://a.test", "http://b.test"].map((origin) => ({ origin }));
  const api = anApi("orders", { upstream: { members } });

  test("a dead worker's queue and view of the upstreams are forgotten", async () => {
    const { memory, workers, scrape } = setUp({ apis: [api] });
    for (const worker of [0, 0, 1, 1]) workers[worker].queued(api, 1);
    workers[0].queued(api, -1);
    workers[0].upstreamHealth("http://a.test", true);
    workers[1].upstreamHealth("http://a.test", false);
    const read = async () => {
      const metrics = await scrape();
      return [metrics[`sluice_queue_depth{${ORDERS}}`], metrics['sluice_upstream_healthy{upstream="http://a.test"}']];
    };
    expect(await read()).toEqual([3, 0]);
    resetWorkerGauges(memory, 1);
    expect(await read()).toEqual([1, 1]);
  });

  test("a dead worker's gauges are forgotten, and its counts are not", async () => {
    const { memory, scrape } = setUp({ gateway: { redis: "redis://cache" } });
    const before = await scrape();
    meters.connections.add(3);
    meters.redisDown.set(1);
    countBusy("max_spill");
    const busy = 'sluice_busy_total{bound="max_spill"}';
    const counted = { [busy]: before[busy] + 1 };
    expect(await scrape()).toMatchObject({
      sluice_connections: before.sluice_connections + 3,
      sluice_redis_up: 0,
      ...counted,
    });
    resetWorkerGauges(memory, 1);
    expect(await scrape()).toMatchObject({ sluice_connections: 0, sluice_redis_up: 1, ...counted });
  });

  test.each([
    ["its 500", { status: 500, upstreamMs: 1 }, 1],
    ["its silence", { status: 504, fault: new Fault("UpstreamTimeout", 504, "") }, 1],
    ["its 404", { status: 404, upstreamMs: 1 }, 0],
    ["the gateway's shortage", { status: 503, fault: new Fault("GatewayBusy", 503, "") }, 0],
    ["a plugin's 500", { status: 500, upstreamMs: 1, decidedBy: IP }, 0],
  ])("a member's errors after %s are %j", async (_, fields, errors) => {
    const { finish, scrape } = setUp({ apis: [api] });
    finish(0, api, { upstream: "http://b.test", attempts: 3, ...fields });
    expect(await scrape()).toMatchObject({
      'sluice_upstream_requests_total{upstream="http://b.test"}': 1,
      'sluice_upstream_errors_total{upstream="http://b.test"}': errors,
      [`sluice_upstream_retries_total{${ORDERS}}`]: 2,
    });
  });

  test("masked members stay apart, and one that is no longer configured is gone", async () => {
    const { workers, scrape } = setUp({ apis: [api], redact: (text) => text.replace(/http:.*/, "***") });
    workers[0].upstreamHealth("http://a.test", true);
    workers[0].upstreamHealth("http://b.test", false);
    workers[0].upstreamHealth("http://gone.test", false);
    expect(Object.entries(await scrape()).filter(([series]) => series.includes("upstream"))).toEqual([
      ['sluice_upstream_healthy{upstream="***"}', 1],
      ['sluice_upstream_healthy{upstream="*** (2)"}', 0],
    ]);
  });
});

describe("the history", () => {
  function withHistory() {
    const { store, finish } = setUp();
    const clock = { at: 0, lead: 0, now: () => clock.at, date: () => clock.at + clock.lead };
    const history = new History(store, clock);
    const pass = (ms) => {
      clock.at += ms;
      history.sample();
    };
    return { finish, history, clock, pass };
  }
  const labels = (name) => ["policies/shop.toml", name];

  test("holds rates and quantiles of each interval, for the gateway and for each API", () => {
    const { finish, history, clock, pass } = withHistory();
    for (let i = 0; i < 10; i++)
      finish(0, anApi("orders"), { durationMs: 7, ...(i < 2 && { status: 503, fault: DENIED }) });
    pass(2000);
    finish(1, anApi("cart"), { durationMs: 30 });
    pass(1000);
    clock.lead = 50_000;
    const busy = { at: 52_000, requests: 5, serverErrors: 1, refused: 1, tolerated: 0, p50: 6, p99: 7 };
    const idle = { at: 53_000, requests: 0, serverErrors: 0, refused: 0, tolerated: 0, p50: null, p99: null };
    expect(history.samples("5m")).toEqual([busy, { ...idle, requests: 1, p50: 30, p99: 30 }]);
    expect(history.samples("5m", labels("orders"))).toEqual([busy, idle]);
  });

  test("shows no percentile above the interval's slowest request", () => {
    const { finish, history, pass } = withHistory();
    for (const slowest of [2400, 1100, 90_000]) {
      for (const durationMs of [3, 1050, slowest]) finish(0, anApi("orders"), { durationMs });
      pass(1000);
    }
    expect(history.samples("5m").map(({ p99 }) => p99)).toEqual([2400, 1100, 90_000]);
  });

  test("reaches back a day, in a bounded number of samples", () => {
    const { finish, history, pass } = withHistory();
    finish(0, anApi("orders"), { durationMs: 40 });
    for (let second = 0; second < 4000; second++) pass(1000);
    const lengths = Object.keys(SPANS).map((span) => history.samples(span).length);
    expect(lengths).toEqual([300, 360, 16]);
    expect(history.samples("24h")[0]).toMatchObject({ at: 240_000, p99: 40 });
    expect(history.samples("1h").at(-1).at).toBe(4_000_000);
  });

  test("starts to follow an API beyond its bound when that is looked at", () => {
    const { finish, history, pass } = withHistory();
    for (let i = 0; i <= APIS_TRACKED; i++) finish(0, anApi(`${i}`));
    pass(1000);
    expect(history.samples("5m", labels(`${APIS_TRACKED}`))).toEqual([]);
    finish(0, anApi(`${APIS_TRACKED}`));
    pass(1000);
    expect(history.samples("5m", labels(`${APIS_TRACKED}`))).toMatchObject([{ requests: 1 }]);
    expect(history.samples("5m", labels("0"))).toEqual([]);
  });
});

test("docs/metrics.md lists exactly the metrics that there are", () => {
  const page = fs.readFileSync(new URL("../../docs/metrics.md", import.meta.url), "utf8");
  const listed = [...page.matchAll(/^\| `(\w+)` \| (counter|gauge|histogram) \|/gm)].map((match) => match.slice(1));
  expect(listed).toEqual(METRICS.map(({ name, type }) => [name, type]));
});

describe.skipIf(!PROMTOOL)("promtool", () => {
  test("accepts every metric, with awkward names in its labels", async () => {
    const name = 'a "b" \\ c\n} 1 é😀';
    const api = anApi(name, { upstream: { members: [{ origin: "http://a.test" }] } });
    const certificate = { file: name, names: ["a.test"], expires: 1e12 };
    const gateway = { redis: "redis://cache", tls: { certificates: [certificate, certificate] } };
    const { workers, finish, text } = setUp({ apis: [api], gateway });
    const applied = { ...IP, name };
    finish(0, api, { fault: DENIED, decidedBy: applied, findings: [{ applied, fault: DENIED, why: "dry_run" }] });
    finish(0, api, {
      status: 401,
      response: { status: 401 },
      decidedBy: applied,
      upstream: "http://a.test",
      attempts: 2,
      operation: name,
    });
    workers[0].queued(api, 1);
    workers[1].pluginRan(name, 0.02);
    workers[1].upstreamHealth("http://a.test", true);
    const input = await text();
    for (const metric of METRICS) expect(input).toMatch(new RegExp(`^${metric.name}`, "m"));
    expect(input).toContain('_count{plugin="a \\"b\\" \\\\ c\\n} 1 é😀"} 1\n');
    const { status, stdout, stderr } = spawnSync(PROMTOOL, ["check", "metrics"], { input, encoding: "utf8" });
    expect({ status, output: stdout + stderr }).toEqual({ status: 0, output: "" });
  });
});
