/** Does ten times the work cost no more than ten times as much? */
import { once } from "node:events";
import { connect, type Socket } from "node:net";
import { HOST, median, Server } from "../process.ts";
import { origin, type SluiceSetup, sluice } from "../proxies.ts";
import { apis, denyList, ORDER, type Traffic } from "../scenarios.ts";
import { LOAD_CORE, PROXY_CORE, runWrk } from "../wrk.ts";

/** Ten, with room for the noise of a single measurement. */
const MOST_GROWTH = 15;

interface Cost {
  readonly time: number;
  readonly memoryMiB: number;
}

interface Dimension {
  readonly name: string;
  readonly usual: number;
  readonly unit: string;
  measure(amount: number, upstream: number): Promise<Cost>;
}

const start = (upstream: number, setup: SluiceSetup): Promise<Server> =>
  Server.start((port) => sluice(port, upstream, setup), PROXY_CORE);

async function underLoad(upstream: number, setup: SluiceSetup, traffic: Traffic, connections?: number): Promise<Cost> {
  using gateway = await start(upstream, setup);
  await runWrk(gateway, traffic, 4, connections);
  const run = await runWrk(gateway, traffic, 3, connections);
  if (run.errors > 0) throw new Error(`${run.errors} requests failed`);
  return { time: run.cpuMicros, memoryMiB: run.memoryMiB };
}

async function loading(upstream: number, setup: SluiceSetup): Promise<Cost> {
  const costs: Cost[] = [];
  for (let i = 0; i < 3; i++) {
    using gateway = await start(upstream, setup);
    costs.push({ time: gateway.startMs, memoryMiB: gateway.memoryMiB() });
  }
  return { time: median(costs.map(({ time }) => time)), memoryMiB: median(costs.map(({ memoryMiB }) => memoryMiB)) };
}

async function idling(count: number, upstream: number): Promise<Cost> {
  using gateway = await start(upstream, { gateway: `max_connections = ${count + 100}` });
  const before = gateway.cpuMs();
  const sockets: Socket[] = [];
  while (sockets.length < count) {
    const batch = Array.from({ length: 50 }, () => connect(gateway.port, HOST));
    for (const socket of batch) socket.write("GET / HTTP/1.1\r\nHost: idle\r\n\r\n");
    await Promise.all(batch.map((socket) => once(socket, "data")));
    sockets.push(...batch);
  }
  await Bun.sleep(5000);
  const cost = { time: gateway.cpuMs() - before, memoryMiB: gateway.memoryMiB() };
  for (const socket of sockets) socket.destroy();
  return cost;
}

const GET: Traffic = { method: "GET", paths: ["/"], headers: {} };
const times = <T>(count: number, make: (i: number) => T): T[] => Array.from({ length: count }, (_, i) => make(i));
const CPU = "CPU µs per request";

const DIMENSIONS: readonly Dimension[] = [
  {
    name: "KB of checked JSON body",
    usual: 50,
    unit: CPU,
    measure: (count, upstream) => {
      const post = {
        method: "POST",
        headers: { "Content-Type": "application/json" },
        body: `[${times(count, () => ORDER)}]`,
      } as const;
      return underLoad(upstream, { toml: "[json_threat]\ncontainer_depth = 10" }, { ...GET, ...post });
    },
  },
  {
    name: "request headers",
    usual: 15,
    unit: CPU,
    measure: (count, upstream) =>
      underLoad(
        upstream,
        {},
        { ...GET, headers: Object.fromEntries(times(count, (i) => [`X-Header-${i}`, "a value"])) },
      ),
  },
  {
    name: "busy connections",
    usual: 64,
    unit: "CPU µs to serve each once",
    measure: async (count, upstream) => {
      const cost = await underLoad(upstream, {}, GET, count);
      return { ...cost, time: cost.time * count };
    },
  },
  { name: "idle connections", usual: 1000, unit: "CPU ms to open them and hold them 5 s", measure: idling },
  {
    name: "policy files",
    usual: 500,
    unit: "ms to start",
    measure: (count, upstream) => {
      const file = (i: number): string => `hosts = "site-${i}.test"\nupstream = "http://${HOST}:${upstream}"\n[cors]\n`;
      return loading(upstream, { files: Object.fromEntries(times(count, (i) => [`policies/${i}.toml`, file(i)])) });
    },
  },
  {
    name: "APIs",
    usual: 1000,
    unit: "ms to start",
    measure: (count, upstream) => loading(upstream, { toml: apis(count) }),
  },
  {
    name: "IP ranges",
    usual: 10_000,
    unit: "ms to start",
    measure: (count, upstream) => loading(upstream, { toml: denyList(count) }),
  },
];

/** Returns what went wrong. */
export async function runScaling(): Promise<string[]> {
  using upstream = await Server.start(origin, LOAD_CORE);
  const wrongs: string[] = [];
  console.log("| Work | Time | Growth | Memory MiB |\n|---|---|--:|--:|");
  for (const { name, usual, unit, measure } of DIMENSIONS) {
    const [small, large] = [await measure(usual, upstream.port), await measure(usual * 10, upstream.port)];
    const growth = large.time / small.time;
    const change = (field: keyof Cost): string => `${small[field].toFixed(0)} → ${large[field].toFixed(0)}`;
    console.log(
      `| ${usual} → ${usual * 10} ${name} | ${change("time")} ${unit} | ${growth.toFixed(1)} × | ${change("memoryMiB")} |`,
    );
    if (growth > MOST_GROWTH || large.memoryMiB > small.memoryMiB * 10)
      wrongs.push(`the cost of ${name} grows too fast`);
  }
  return wrongs;
}
