/** `npm run bench`: Sluice beside its peers, in alternating rounds. docs/performance.md has the method. */
import { cpus } from "node:os";
import { parseArgs } from "node:util";
import { barChart } from "./chart.ts";
import { median, Server } from "./process.ts";
import { origin, REPLY } from "./proxies.ts";
import { SCENARIOS, type Scenario } from "./scenarios.ts";
import { CONNECTIONS, LOAD_CORE, PROXY_CORE, type Run, runWrk } from "./wrk.ts";

const { values: flags } = parseArgs({
  options: {
    rounds: { type: "string", default: "7" },
    seconds: { type: "string", default: "4" },
    /** A regular expression over the scenarios' names. */
    only: { type: "string", default: "" },
    /** Where to write the chart. */
    chart: { type: "string" },
  },
});
const WARM_UP_SECONDS = 6;

interface Contender {
  readonly scenario: Scenario;
  readonly server: Server;
  /** By round; undefined for a run with errors, which does not count. */
  readonly runs: (Run | undefined)[];
}

async function prepare(scenario: Scenario, upstream: Server): Promise<Contender> {
  const server = await Server.start((port) => scenario.launch(port, upstream.port), PROXY_CORE);
  const traffic = await scenario.traffic(server.url);
  const reply = await fetch(server.url + traffic.paths[0], traffic);
  const text = await reply.text();
  if (text !== REPLY || (scenario.proof && !reply.headers.has(scenario.proof))) {
    throw new Error(`${scenario.name} does not do its work: it answered ${reply.status} ${text}`);
  }
  await runWrk(server, traffic, scenario.name.startsWith("Sluice") ? WARM_UP_SECONDS : 1);
  return { scenario, server, runs: [] };
}

function typical({ runs }: Contender, field: keyof Run): number {
  return median(runs.flatMap((run) => run?.[field] ?? []));
}

/** The median of each round's own ratio, with the range, so that a slow minute weighs on both sides alike. */
function ratio(contender: Contender, base: Contender | undefined): string {
  const ratios = contender.runs.flatMap((run, round) => {
    const other = base?.runs[round];
    return run && other ? run.cpuMicros / other.cpuMicros : [];
  });
  if (ratios.length === 0) return "";
  const range = `${Math.min(...ratios).toFixed(2)}–${Math.max(...ratios).toFixed(2)}`;
  return `${median(ratios).toFixed(2)} × ${base?.scenario.name} (${range})`;
}

function report(contenders: readonly Contender[]): void {
  console.log(`${cpus()[0]?.model}, ${CONNECTIONS} connections, ${flags.rounds} rounds of ${flags.seconds} s\n`);
  console.log("| Scenario | CPU µs per request | CPU ratio (range) | Requests/s | p50 ms | p99 ms | Memory MiB |");
  console.log("|---|--:|---|--:|--:|--:|--:|");
  for (const contender of contenders) {
    const { name, against } = contender.scenario;
    const figure = (field: keyof Run, digits: number): string => typical(contender, field).toFixed(digits);
    const base = contenders.find((other) => other.scenario.name === against);
    const rest = [figure("perSecond", 0), figure("p50Ms", 2), figure("p99Ms", 2), figure("memoryMiB", 0)];
    console.log(`| ${[name, figure("cpuMicros", 1), ratio(contender, base), ...rest].join(" | ")} |`);
  }
}

const upstream = await Server.start(origin, LOAD_CORE);
const contenders: Contender[] = [];
for (const scenario of SCENARIOS) {
  if (new RegExp(flags.only).test(scenario.name)) contenders.push(await prepare(scenario, upstream));
}
for (let round = 0; round < Number(flags.rounds); round++) {
  console.error(`round ${round + 1} of ${flags.rounds}`);
  for (const { scenario, server, runs } of round % 2 === 0 ? contenders : contenders.toReversed()) {
    const run = await runWrk(server, await scenario.traffic(server.url), Number(flags.seconds));
    if (run.errors > 0) console.error(`${scenario.name}: ${run.errors} errors, so this run does not count`);
    runs.push(run.errors === 0 ? run : undefined);
  }
}
report(contenders);
if (flags.chart !== undefined) {
  const bars = contenders.map((contender) => ({
    name: contender.scenario.name,
    value: typical(contender, "cpuMicros"),
  }));
  await Bun.write(flags.chart, barChart("CPU per request in µs (less is better)", bars));
}
process.exit(contenders.every(({ runs }) => runs.some(Boolean)) ? 0 : 1);
