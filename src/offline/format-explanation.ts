import { reasonOf } from "../http/status.ts";
import type { ExplainedFault, ExplainedMessage, ExplainedPolicy, ExplainedStage, Explanation } from "./explanation.ts";
import type { Paint, Style } from "./terminal.ts";
import { REQUEST_PHASES, titleOf } from "./trace.ts";

interface Row {
  readonly cells: readonly [policy: string, phase: string, place: string];
  readonly verdict: string;
  readonly style: Style;
  readonly below: readonly string[];
}

const VERDICTS: Readonly<Record<ExplainedStage["verdict"], readonly [words: string, style: Style]>> = {
  pass: ["pass", "green"],
  refuse: ["refuse", "red"],
  answer: ["answer", "cyan"],
  dry_run: ["pass (dry_run), would be", "yellow"],
  continue_on_error: ["pass (continue_on_error), would be", "yellow"],
  undecided: ["cannot tell offline", "yellow"],
};

function cellsOf(policy: ExplainedPolicy, phase: string): Row["cells"] {
  const { file, line, level } = policy;
  return [titleOf(policy), phase, file === null ? level : `${file}:${line} (${level})`];
}

function reasons(fault: ExplainedFault | null): string[] {
  if (fault === null) return [];
  const detail = fault.detail?.split("\n") ?? [];
  return fault.detail?.includes(fault.message) ? detail : [fault.message, ...detail];
}

function stageRow(stage: ExplainedStage): Row {
  const [words, style] = VERDICTS[stage.verdict];
  const unmatched = stage.phase === "reshape" && stage.verdict === "pass";
  return {
    cells: cellsOf(stage, stage.phase),
    verdict: unmatched ? "does not apply" : [words, stage.status, stage.fault?.name].filter(Boolean).join(" "),
    style: unmatched ? "dim" : style,
    below: [...reasons(stage.fault), ...stage.changes],
  };
}

function messageLines({ headers, body, bodyBytes }: ExplainedMessage): string[] {
  const shown = body === null ? [`(${bodyBytes} bytes that are not text)`] : body.trimEnd().split(/\r?\n/);
  return [...headers.map(([name, value]) => `${name}: ${value}`), ...(bodyBytes > 0 ? ["", ...shown] : [])];
}

function apiLines({ api }: Explanation): string[] {
  if (api === null) return ["none matches"];
  const params = Object.entries(api.params).map(([name, value]) => `:${name} = ${value}`);
  return [`${api.name}  ${api.file}:${api.line}`, ...params];
}

/** The trace, for a terminal. */
export function formatExplanation(explanation: Explanation, paint: Paint): string {
  const { request, skipped, upstream, response, fault, undecided, notes } = explanation;
  // What follows a call that was not made says nothing of what the gateway would do.
  const last = undecided === null ? -1 : explanation.stages.findLastIndex(({ verdict }) => verdict === "undecided");
  const stages = last === -1 ? explanation.stages : explanation.stages.slice(0, last + 1);
  const inbound = stages.filter((stage) => REQUEST_PHASES.has(stage.phase)).map(stageRow);
  const outbound = stages.filter((stage) => !REQUEST_PHASES.has(stage.phase)).map(stageRow);
  for (const policy of skipped)
    inbound.push({ cells: cellsOf(policy, ""), verdict: "not reached", style: "dim", below: [] });

  const width = (column: number): number =>
    Math.max(...[...inbound, ...outbound].map((row) => row.cells[column]?.length ?? 0));
  const table = (rows: readonly Row[]): string[] =>
    rows.flatMap(({ cells, verdict, style, below }) => [
      [...cells.map((cell, i) => paint(cell.padEnd(width(i)), i > 0 ? "dim" : undefined)), paint(verdict, style)].join(
        "  ",
      ),
      ...below.map((line) => `    ${paint(line)}`),
    ]);
  const plain = (lines: readonly string[]): string[] => lines.map((line) => paint(line));
  const section = (title: string, lines: readonly string[]): string[] =>
    lines.length === 0 ? [] : ["", paint(title, "bold"), ...lines.map((line) => `  ${line}`.trimEnd())];

  const received = upstream ? [`${upstream.method} ${upstream.url}`, ...messageLines(upstream)] : ["nothing"];
  const status = `${response.status} ${reasonOf(response.status)}`.trimEnd();
  const isTraced = stages.some((stage) => stage.verdict === "refuse");
  const responseStages = section(upstream ? "Response stages, on an empty 200" : "Response stages", table(outbound));
  const outcome =
    undecided === null
      ? [
          ...section("Fault", fault && !isTraced ? plain([`${fault.status} ${fault.name}`, ...reasons(fault)]) : []),
          ...section("The upstream receives", plain(received)),
          ...responseStages,
          ...section("The client receives", plain([status, ...messageLines(response)])),
        ]
      : [...responseStages, ...section("Cannot tell offline", plain([undecided]))];
  return `${[
    `${paint(`${request.method} ${request.url}`, "bold")} from ${paint(request.clientIp)}`,
    ...section("API", plain(apiLines(explanation))),
    ...section("Request stages", table(inbound)),
    ...outcome,
    ...section("Log", plain(notes)),
  ].join("\n")}\n`;
}
