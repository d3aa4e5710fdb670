/** `npm run bench`: Sluice beside its peers, in alternating rounds. docs/performance.md has the method. */
import { cpus } from "node:os";
import { parseArgs } from "node:util";
import { barChart } from "./chart.ts";
import { median, quantile, Server } from "./process.ts";
import { origin, REPLY } from "./proxies.ts";
import { COMPARISONS, type Scenario } from "./scenarios.ts";
import { BROWSING, type Traffic } from "./traffic.ts";
import { CONNECTIONS, LOAD_CORE, PROXY_CORE, type Run, runWrk } from "./wrk.ts";

const { values: flags } = parseArgs({
  options: {
    rounds: { type: "string", default: "21" },
    seconds: { type: "string", default: "1" },
    /** A regular expression over the comparisons' names. */
    only: { type: "string", default: "" },
    /** Where to write the chart of plain proxying. */
    chart: { type: "string" },
  },
});
const WARM_UP_SECONDS = 6;

interface Contender {
  readonly scenario: Scenario;
  readonly server: Server;
  readonly traffic: Traffic;
  /** By round; undefined for a run with errors, which does not count. */
  readonly runs: (Run | undefined)[];
}

async function prepare(scenario: Scenario, upstream: Server): Promise<Contender> {
  const server = await Server.start((port) => scenario.launch(port, upstream.port), PROXY_CORE);
  const traffic = (await scenario.traffic?.(server.url)) ?? BROWSING;
  const ask = (headers: object, body = traffic.body): Promise<Response> =>
    fetch(server.url + traffic.paths[0], {
      ...traffic,
      body,
      headers: { ...headers },
      tls: { rejectUnauthorized: false },
    });
  const reply = await ask({ ...traffic.headers, ...traffic.users?.[0] });
  const text = await reply.text();
  const isOpen = scenario.guarded && (await ask(traffic.headers, traffic.body && "{}")).ok;
  if (text !== (scenario.reply ?? REPLY) || (scenario.proof && !reply.headers.has(scenario.proof)) || isOpen) {
    throw new Error(`${scenario.name} does not do its work: it answered ${reply.status} ${text.slice(0, 200)}`);
  }
  await (scenario.load ?? runWrk)(server, traffic, scenario.name.startsWith("Sluice") ? WARM_UP_SECONDS : 1);
  return { scenario, server, traffic, runs: [] };
}

function typical({ runs }: Contender, field: keyof Run): number {
  return median(runs.flatMap((run) => run?.[field] ?? []));
}

/** The median of each round's own ratio, and its quartiles: a slow spell then weighs on both sides alike. */
function ratio({ runs }: Contender, base: Contender): string {
  const ratios = runs.flatMap((run, round) => {
    const other = base.runs[round];
    return run && other ? run.cpuMicros / other.cpuMicros : [];
  });
  const [low, middle, high] = [0.25, 0.5, 0.75].map((share) => quantile(ratios, share).toFixed(2));
  return `${middle} (${low}–${high})`;
}

function report(name: string, contenders: readonly Contender[]): void {
  console.log(`\n| ${name} | CPU µs per request | Ratio (quartiles) | Requests/s | p50 ms | p99 ms | Peak MiB |`);
  console.log("|---|--:|--:|--:|--:|--:|--:|");
  for (const [i, contender] of contenders.entries()) {
    const figure = (field: keyof Run, digits: number): string => typical(contender, field).toFixed(digits);
    const cpu = [figure("cpuMicros", 1), i === 0 ? "1" : ratio(contender, contenders[0] as Contender)];
    const rest = [figure("perSecond", 0), figure("p50Ms", 1), figure("p99Ms", 1)];
    console.log(
      `| ${[contender.scenario.name, ...cpu, ...rest, contender.server.memoryMiB("VmHWM").toFixed(0)].join(" | ")} |`,
    );
  }
}

async function compare(scenarios: readonly Scenario[], upstream: Server): Promise<Contender[]> {
  const contenders: Contender[] = [];
  for (const scenario of scenarios) contenders.push(await prepare(scenario, upstream));
  for (let round = 0; round < Number(flags.rounds); round++) {
    for (const { scenario, server, traffic, runs } of round % 2 === 0 ? contenders : contenders.toReversed()) {
      const run = await (scenario.load ?? runWrk)(server, traffic, Number(flags.seconds));
      if (run.errors > 0) console.error(`${scenario.name}: ${run.errors} errors, so this run does not count`);
      runs.push(run.errors === 0 ? run : undefined);
    }
  }
  const failed = contenders.find(({ runs }) => !runs.some(Boolean));
  if (failed) throw new Error(`${failed.scenario.name} had no run without errors`);
  return contenders;
}

console.log(`${cpus()[0]?.model}, ${CONNECTIONS} connections, ${flags.rounds} rounds of ${flags.seconds} s`);
const upstream = await Server.start(origin, LOAD_CORE);
for (const [name, scenarios] of Object.entries(COMPARISONS)) {
  if (!new RegExp(flags.only).test(name)) continue;
  const contenders = await compare(scenarios, upstream);
  report(name, contenders);
  if (name === "plain" && flags.chart !== undefined) {
    const bars = contenders.map((each) => ({ name: each.scenario.name, value: typical(each, "cpuMicros") }));
    await Bun.write(flags.chart, barChart("Plain proxying: CPU per request in µs (less is better)", bars));
  }
  for (const { server } of contenders) server.stop();
}
upstream.stop();
