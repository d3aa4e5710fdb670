import { join } from "node:path";
import { type Server, tool } from "./process.ts";
import type { Traffic } from "./traffic.ts";

export const CONNECTIONS = 64;
export const PROXY_CORE = 0;
export const LOAD_CORE = 1;

export interface Run {
  readonly cpuMicros: number;
  readonly perSecond: number;
  readonly p50Ms: number;
  readonly p99Ms: number;
  readonly memoryMiB: number;
  /** Socket errors, timeouts and statuses of 400 and above. */
  readonly errors: number;
}

function script({ method, paths, headers, users = [{}], body }: Traffic): string {
  const quote = JSON.stringify;
  const requests = Array.from({ length: Math.max(paths.length, users.length) }, (_, i) => {
    const fields = Object.entries({ ...headers, ...users[i % users.length] });
    const table = fields.map(([name, value]) => `[${quote(name)}] = ${quote(value)}`);
    return `wrk.format(${quote(method)}, ${quote(paths[i % paths.length])}, {${table}}, body)`;
  });
  return `local body, requests, turn = ${body === undefined ? "nil" : quote(body)}, {}, 0
function init() requests = {${requests.join(",\n")}} end
function request() turn = turn % #requests + 1; return requests[turn] end
function done(summary, latency)
  local e = summary.errors
  print("result", summary.requests, summary.duration, latency:percentile(50), latency:percentile(99),
    e.connect + e.read + e.write + e.status + e.timeout)
end`;
}

/** Loads `server` with wrk for `seconds`. */
export async function runWrk(
  server: Server,
  traffic: Traffic,
  seconds: number,
  connections = CONNECTIONS,
): Promise<Run> {
  server.write({ "load.lua": script(traffic) });
  const flags = ["-t1", `-c${connections}`, `-d${seconds}s`, "--timeout", "10s", "-s", join(server.dir, "load.lua")];
  const before = server.cpuMs();
  const output = await Bun.$`${tool("taskset")} -c ${LOAD_CORE} ${tool("wrk")} ${flags} ${server.url}`.text();
  const cpuMs = server.cpuMs() - before;
  const [requests = 0, micros = 0, p50 = 0, p99 = 0, errors = 0] =
    output.split("result")[1]?.trim().split("\t").map(Number) ?? [];
  if (requests === 0) throw new Error(`wrk made no request:\n${output}`);
  return {
    cpuMicros: (cpuMs * 1000) / requests,
    perSecond: (requests * 1e6) / micros,
    p50Ms: p50 / 1000,
    p99Ms: p99 / 1000,
    memoryMiB: server.memoryMiB(),
    errors,
  };
}
