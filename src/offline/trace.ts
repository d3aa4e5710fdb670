import { fromByteString } from "../http/headers.ts";
import type { AppliedPolicy } from "../policy/api.ts";
import type { Exchange } from "../policy/exchange.ts";
import { Fault } from "../policy/fault.ts";
import type { Phase, Step } from "../policy/plan.ts";
import type { Verdict } from "../policy/policy.ts";
import { answer, type Reply } from "../policy/reply.ts";
import { shownValue } from "./credentials.ts";
import type { ExplainedFault, ExplainedPolicy, ExplainedStage } from "./explanation.ts";

export const REQUEST_PHASES: ReadonlySet<Phase> = new Set(["screen", "answer", "admit", "inspect", "serve"]);

export function describeFault(fault: Fault | undefined): ExplainedFault | null {
  if (fault === undefined) return null;
  return { name: fault.name, status: fault.status, message: fault.message, detail: fault.extras.detail ?? null };
}

export function describePolicy({ policy, name, level, source }: AppliedPolicy): ExplainedPolicy {
  return { policy: policy.key, name, level, file: source?.file ?? null, line: source?.line ?? null };
}

export function titleOf({ policy, name }: ExplainedPolicy): string {
  return name === policy ? policy : `${policy} ${name}`;
}

function headerLines({ headers }: Pick<Reply, "headers">): string[] {
  const lines = headers.entries().filter(([name]) => name.toLowerCase() !== "content-length");
  return lines.map(([name, value]) => `${name}: ${value}`);
}

function requestLines({ request }: Exchange): string[] {
  const target = request.query === undefined ? request.path : `${request.path}?${request.query}`;
  const host = request.upstreamHost === undefined ? [] : [`Host: ${request.upstreamHost}`];
  const upstream = request.upstream?.members.map(({ origin, basePath }) => `upstream ${origin}${basePath}`) ?? [];
  return [...upstream, `path ${target}`, ...host, ...headerLines(request)];
}

function replyLines(reply: Reply): string[] {
  return [`status ${reply.status}`, ...headerLines(reply)];
}

/** Lines are compared as they are and masked afterwards, so that a replaced credential still shows as a change. */
function difference(before: readonly string[], after: readonly string[], { request }: Exchange): string[] {
  const shown = (line: string): string =>
    fromByteString(
      line.replace(/^(\S+): (.*)/, (_, name, value) => `${name}: ${shownValue(name, value, request.received)}`),
    );
  const without = (lines: readonly string[], others: Set<string>) => lines.filter((line) => !others.has(line));
  const [removed, added] = [without(before, new Set(after)), without(after, new Set(before))];
  return [...removed.map((line) => `- ${shown(line)}`), ...added.map((line) => `+ ${shown(line)}`)];
}

/** Notes each stage's verdict, and how the message differs from what the stage before it left. */
export class Trace {
  readonly stages: ExplainedStage[] = [];
  readonly heard = new Set<Step>();
  /** Why the outcome is not known, if a stage that is enforced needed the network. */
  undecided: string | null = null;
  /** The call for which the running stage has waited. */
  private unsent: string | undefined;
  private request: string[] | undefined;
  private reply: string[] | undefined;
  private findings = 0;

  /** A call that fails offline. A stage that ends without waiting for it does not depend on it. */
  notSent(call: string): void {
    const heard = this.stages.length;
    queueMicrotask(() => {
      if (this.stages.length === heard) this.unsent ??= call;
    });
  }

  hear(step: Step, verdict: Verdict, exchange: Exchange): void {
    const { applied, phase } = step;
    const tolerated = exchange.findings?.slice(this.findings).find((finding) => finding.applied === applied);
    const withheld = verdict !== undefined && applied.dryRun;
    // The pipeline adds a dry run's finding only after this call.
    this.findings = (exchange.findings?.length ?? 0) + (withheld && phase !== "reshape" ? 1 : 0);
    const fault = verdict instanceof Fault ? verdict : tolerated?.fault;
    const enforced = verdict instanceof Fault ? "refuse" : "answer";
    this.heard.add(step);
    const stage: ExplainedStage = {
      ...describePolicy(applied),
      phase,
      verdict: verdict === undefined ? (tolerated?.why ?? "pass") : withheld ? "dry_run" : enforced,
      fault: describeFault(fault),
      status: (verdict ?? fault)?.status ?? null,
      changes: this.changes(phase, exchange),
    };
    const { unsent } = this;
    this.unsent = undefined;
    this.stages.push(unsent === undefined ? stage : { ...stage, verdict: "undecided", fault: null, status: null });
    if (unsent !== undefined && !applied.dryRun) this.undecided ??= `${titleOf(stage)} needs an answer to ${unsent}`;
    if (verdict !== undefined && !withheld)
      this.reply = replyLines(verdict instanceof Fault ? verdict.toReply() : verdict);
  }

  private changes(phase: Phase, exchange: Exchange): string[] {
    if (REQUEST_PHASES.has(phase)) {
      const before = this.request;
      this.request = requestLines(exchange);
      return difference(before ?? this.request, this.request, exchange);
    }
    if (phase === "reshape" || exchange.response === undefined) return [];
    const before = this.reply ?? replyLines(exchange.fault?.toReply() ?? answer(200));
    this.reply = replyLines(exchange.response);
    return difference(before, this.reply, exchange);
  }
}
