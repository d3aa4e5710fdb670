import { readFileSync } from "node:fs";
import { join } from "node:path";
import { quantile, type Server, tool } from "./process.ts";
import type { Traffic } from "./traffic.ts";
import { CONNECTIONS, LOAD_CORE, type Run } from "./wrk.ts";

/** Loads `server` with h2load, which varies the path but sends one user's headers. */
async function runH2load(server: Server, traffic: Traffic, seconds: number, flags: readonly string[]): Promise<Run> {
  const [paths, log] = [join(server.dir, "paths"), join(server.dir, "times")];
  server.write({ paths: traffic.paths.map((path) => server.url + path).join("\n"), times: "" });
  const headers = Object.entries({ ...traffic.headers, ...traffic.users?.[0] }).flatMap((pair) => [
    "-H",
    pair.join(": "),
  ]);
  const all = [...flags, ...headers, "-D", `${seconds}`, "-i", paths, `--log-file=${log}`];
  const before = server.cpuMs();
  const output = await Bun.$`${tool("taskset")} -c ${LOAD_CORE} ${tool("h2load")} ${all}`.text();
  const cpuMs = server.cpuMs() - before;
  const rows =
    readFileSync(log, "utf8")
      .match(/.+/g)
      ?.map((line) => line.split("\t").map(Number)) ?? [];
  if (rows.length === 0) throw new Error(`h2load made no request:\n${output}`);
  const times = rows.map(([, , micros = 0]) => micros / 1000);
  return {
    cpuMicros: (cpuMs * 1000) / rows.length,
    perSecond: rows.length / seconds,
    p50Ms: quantile(times, 0.5),
    p99Ms: quantile(times, 0.99),
    memoryMiB: server.memoryMiB(),
    errors: rows.filter(([, status]) => status !== 200).length + Number(/(\d+) errored/.exec(output)?.[1]),
  };
}

/** As many requests at once as wrk has, on eight connections. */
export function runHttp2(server: Server, traffic: Traffic, seconds: number): Promise<Run> {
  return runH2load(server, traffic, seconds, ["-c", "8", "-m", `${CONNECTIONS / 8}`]);
}

/** HTTP/1.1 at 100 requests a second on each connection, which is far below what either proxy can serve. */
export function runAtFixedRate(server: Server, traffic: Traffic, seconds: number): Promise<Run> {
  return runH2load(server, traffic, seconds, ["--h1", "-c", `${CONNECTIONS}`, "--rps", "100"]);
}
