/** Every kind of overload at once on some APIs, while others and the probes are timed. */
import { renameSync } from "node:fs";
import { join } from "node:path";
import { BINARY, freePort, HOST, quantile, Server, tool } from "../../process.ts";
import { makeCertificate } from "../certificate.ts";
import { Bystander } from "./bystander.ts";
import { folder, policyFile } from "./setup.ts";
import type { Outcomes } from "./troubles.ts";
import { startUpstreams } from "./upstreams.ts";

const MEMORY_CAP_MIB = 512;
const DESCRIPTORS = 1024;
/** What `workers = "auto"` gives under that cap. */
const WORKERS = 2;
const [WARM_UP_SECONDS, STORM_SECONDS, SETTLE_SECONDS] = [15, 60, 25];
const HEALTHY = { share: 0.99, ms: 250 };
/** A plugin that fetches makes two trips to an upstream. */
const CALLING = { share: 0.99, ms: 2 * HEALTHY.ms };
const PROBES = { share: 1, ms: 1000 };
/** The allocator keeps some freed pages, so memory has returned if it is within this much of the baseline. */
const MEMORY_SLACK = 1.25;
const GAUGES = ["sluice_requests_in_flight", "sluice_connections", "sluice_body_memory_bytes", "sluice_spill_bytes"];

/** What any troublemaker may be told, and what else is fair for some. */
const FAIR = ["200", "503 GatewayBusy", "closed", "held"];
const ALSO_FAIR: Record<string, readonly string[]> = {
  rewritten: ["504 UpstreamTimeout"],
  inflated: ["413 BodyTooLarge"],
  stalled: ["504 UpstreamTimeout"],
  "calling-stalled": ["500 PluginFailed"],
  silent: ["408 ClientTimeout"],
  "half a head": ["408 ClientTimeout"],
};

interface Footprint {
  readonly memoryMiB: number;
  readonly descriptors: number;
}

/** The least of some samples, once idle connections have timed out and the collector has run. */
async function settle(gateway: Server): Promise<Footprint> {
  const samples: Footprint[] = [];
  for (let second = 0; second < SETTLE_SECONDS; second++) {
    await Bun.sleep(1000);
    samples.push({ memoryMiB: Math.round(gateway.memoryMiB()), descriptors: gateway.descriptors().length });
  }
  const least = (field: keyof Footprint): number => Math.min(...samples.map((sample) => sample[field]));
  return { memoryMiB: least("memoryMiB"), descriptors: least("descriptors") };
}

async function makeTrouble(port: number, seconds: number): Promise<Outcomes> {
  const command = [process.execPath, join(import.meta.dir, "troubles.ts"), `${port}`, `${seconds}`];
  return (await new Response(Bun.spawn(command).stdout).json()) as Outcomes;
}

function judgeTroubles(outcomes: Outcomes): string[] {
  console.table(
    Object.fromEntries(
      Object.entries(outcomes).map(([name, counts]) => [name, { outcomes: show(Object.entries(counts)) }]),
    ),
  );
  return Object.entries(outcomes).flatMap(([name, counts]) =>
    Object.entries(counts)
      .filter(([outcome]) => !FAIR.includes(outcome) && !ALSO_FAIR[name]?.includes(outcome))
      .map(([outcome, count]) => `${count} requests of "${name}" got ${outcome}`),
  );
}

function judgeTimes(clients: readonly Bystander[], { share, ms }: typeof HEALTHY): string[] {
  const percent = (client: Bystander): string => `${(100 * client.shareWithin(ms)).toFixed(2)}%`;
  const row = (client: Bystander) => ({
    requests: client.times.length,
    [`within ${ms} ms`]: percent(client),
    "median ms": Math.round(quantile(client.times, 0.5)),
    "p99 ms": Math.round(quantile(client.times, 0.99)),
    failures: show([...client.failures]),
  });
  console.table(Object.fromEntries(clients.map((client) => [client.path, row(client)])));
  return clients
    .filter((client) => client.shareWithin(ms) < share)
    .map((client) => `${client.path} answered only ${percent(client)} within ${ms} ms`);
}

function judgeMetrics(text: string): string[] {
  const busy = [...text.matchAll(/^sluice_busy_total\{bound="(\w+)"\} ([1-9]\d*)/gm)];
  console.log(`Refused, by bound: ${show(busy.map(([, bound, count]) => [`${bound}`, Number(count)]))}`);
  const stuck = GAUGES.filter((name) => !text.includes(`\n${name} 0\n`)).map((name) => `${name} did not return to 0`);
  return busy.length > 0 ? stuck : [...stuck, "no bound was reached, so there was no overload"];
}

function judgeLog(log: string, healthyPort: number): string[] {
  const isWrong = (line: string): boolean =>
    /uncaught|unhandled|worker.*(died|exited)|cleanup failed/i.test(line) ||
    (line.includes("is failing") && line.includes(`:${healthyPort}"`));
  const missing = ["is at a bound", "configuration reloaded", "reload failed"].filter((words) => !log.includes(words));
  return [...log.split("\n").filter(isWrong), ...missing.map((words) => `the log never said "${words}"`)];
}

function show(counts: readonly (readonly [string, number])[]): string {
  return counts.flatMap(([name, count]) => (count > 0 ? `${name}: ${count}` : [])).join(", ");
}

/** Returns what went wrong. */
export async function runOverload(): Promise<string[]> {
  using upstreams = await startUpstreams();
  const [ports, admin] = [{ ...upstreams.ports, tls: await freePort() }, await freePort()];
  const certificate = await makeCertificate();
  const limited = [tool("prlimit"), `--nofile=${DESCRIPTORS}`, BINARY];
  using gateway = await Server.start((port) => ({
    files: folder(ports, certificate),
    command: [
      ...limited,
      "run",
      "--listen",
      `${HOST}:${port}`,
      "--admin",
      `${HOST}:${admin}`,
      "--workers",
      `${WORKERS}`,
    ],
  }));
  let generation = 0;
  const save = (name: string, text: string): void => {
    gateway.write({ "policies/.next": text });
    renameSync(join(gateway.dir, "policies/.next"), join(gateway.dir, "policies", name));
  };

  /** A renewal whose certificates are joined without a newline, and then one that is cut short. */
  async function changeFiles(seconds: number): Promise<void> {
    const { cert } = certificate;
    for (const chain of [cert.trim() + cert, cert + cert.slice(0, 200)]) {
      await Bun.sleep((seconds * 1000) / 3);
      save("cert.pem", chain);
      save("app.toml", policyFile(ports, ++generation));
      gateway.child.kill("SIGUSR1");
    }
  }

  async function storm(seconds: number) {
    const healthy = [
      new Bystander(gateway.port, "/plain", 50),
      new Bystander(gateway.port, "/token", 20, { authorization: `Bearer ${upstreams.token}` }),
    ];
    const calling = new Bystander(gateway.port, "/calling", 20);
    const probes = ["/healthz", "/readyz"].map((path) => new Bystander(admin, path, 4));
    const timed = [...healthy, calling, ...probes].map((client) => client.run(seconds));
    const [outcomes] = await Promise.all([makeTrouble(gateway.port, seconds), changeFiles(seconds), ...timed]);
    const hasDied = (gateway.child.exitCode ?? gateway.child.signalCode) !== null;
    const footprint = hasDied ? undefined : await settle(gateway);
    upstreams.release();
    return { outcomes, healthy, calling, probes, footprint };
  }

  const baseline = (await storm(WARM_UP_SECONDS)).footprint;
  const result = baseline && (await storm(STORM_SECONDS));
  if (!baseline || !result?.footprint) return [`the gateway died: ${gateway.stderr().slice(-2000)}`];
  const { outcomes, healthy, calling, probes, footprint } = result;
  const wrongs = [
    ...judgeTroubles(outcomes),
    ...judgeTimes(healthy, HEALTHY),
    ...judgeTimes([calling], CALLING),
    ...judgeTimes(probes, PROBES),
    ...judgeMetrics(await (await fetch(`http://${HOST}:${admin}/metrics`)).text()),
    ...judgeLog(gateway.stderr(), ports.healthy),
  ];
  const peak = Math.round(gateway.memoryMiB("VmHWM"));
  console.table({ "after warming up": baseline, "at the end": footprint });
  console.log(`Peak memory: ${peak} MiB`);
  if (peak > MEMORY_CAP_MIB) wrongs.push(`the peak of ${peak} MiB is over the cap of ${MEMORY_CAP_MIB}`);
  if (footprint.memoryMiB > baseline.memoryMiB * MEMORY_SLACK) wrongs.push("memory did not return to its baseline");
  if (footprint.descriptors > baseline.descriptors) wrongs.push("descriptors did not return to their baseline");
  return wrongs;
}
