/** Runs a plan's stages. Each function returns a promise only if a stage did. None throws or rejects. */
import type { Exchange } from "../policy/exchange.ts";
import { Fault } from "../policy/fault.ts";
import { internalError } from "../policy/faults.ts";
import type { Step } from "../policy/plan.ts";
import type { RequestStage, Verdict } from "../policy/policy.ts";
import type { Reply } from "../policy/reply.ts";

type Stage<Subject> = (exchange: Exchange, subject: Subject) => Verdict | Promise<Verdict>;

/** Applies what is common to every stage: tracing, dry runs, and a throw as a refusal rather than a skipped check. */
function runStep<Subject>(
  exchange: Exchange,
  step: Step<Stage<Subject>>,
  subject: Subject,
): Verdict | Promise<Verdict> {
  exchange.running = step.applied;
  let outcome: Verdict | Promise<Verdict>;
  try {
    outcome = step.run(exchange, subject);
  } catch (error) {
    outcome = internalError(error);
  }
  if (outcome === undefined && exchange.tracer === undefined) return undefined;
  if (!(outcome instanceof Promise)) return settle(exchange, step, outcome);
  return outcome.then(
    (verdict) => settle(exchange, step, verdict),
    (error: unknown) => settle(exchange, step, internalError(error)),
  );
}

function settle(exchange: Exchange, step: Step, verdict: Verdict): Verdict {
  if (exchange.ended) return undefined;
  exchange.tracer?.(step, verdict, exchange);
  if (verdict === undefined) return undefined;
  if (!step.applied.dryRun) {
    // What is served in the upstream's place is as little a decision as the upstream's reply.
    if (step.phase !== "reshape" && (step.phase !== "serve" || verdict instanceof Fault))
      exchange.decidedBy = step.applied;
    return verdict;
  }
  if (step.phase === "reshape") return undefined;
  const withheld =
    verdict instanceof Fault ? verdict : new Fault("Answered", verdict.status, `It would answer ${verdict.status}`);
  exchange.running = step.applied;
  exchange.tolerate(withheld, "dry_run");
  return undefined;
}

/** The first verdict of `steps`, from `from` on. */
function firstVerdict<Subject>(
  exchange: Exchange,
  steps: readonly Step<Stage<Subject>>[],
  subject: Subject,
  from: number,
): Verdict | Promise<Verdict> {
  for (let i = from; i < steps.length && !exchange.ended; i++) {
    const outcome = runStep(exchange, steps[i] as Step<Stage<Subject>>, subject);
    if (outcome === undefined) continue;
    if (!(outcome instanceof Promise)) return outcome;
    return outcome.then((verdict) => verdict ?? firstVerdict(exchange, steps, subject, i + 1));
  }
  return undefined;
}

export function runRequestStages(exchange: Exchange, steps: readonly Step<RequestStage>[]): Verdict | Promise<Verdict> {
  return firstVerdict(exchange, steps, undefined, 0);
}

/** Takes a reply through the response stages from `from` on, and returns the one that is left at the end. */
export function runResponseStages(exchange: Exchange, reply: Reply, from: number): Reply | Promise<Reply> {
  const steps = exchange.api.plan.response;
  exchange.response = reply;
  for (let i = from; i < steps.length && !exchange.ended; i++) {
    const outcome = runStep(exchange, steps[i] as Step<Stage<Reply>>, reply);
    if (outcome === undefined) continue;
    if (!(outcome instanceof Promise)) return runOwnReply(exchange, outcome, i + 1);
    return outcome.then((verdict) =>
      verdict === undefined ? runResponseStages(exchange, reply, i + 1) : runOwnReply(exchange, verdict, i + 1),
    );
  }
  return reply;
}

/** Turns a verdict into a reply, and takes that through the response stages that have not yet run. */
export function runOwnReply(exchange: Exchange, verdict: Fault | Reply, from: number): Reply | Promise<Reply> {
  const { plan } = exchange.api;
  const next = Math.max(from, plan.firstForOwnReply);
  if (!(verdict instanceof Fault)) return runResponseStages(exchange, verdict, next);
  exchange.fault = verdict;
  const proceed = (shaped: Verdict): Reply | Promise<Reply> =>
    runOwnReply(exchange, shaped === undefined || shaped instanceof Fault ? verdict.toReply() : shaped, next);
  const shaped = firstVerdict(exchange, plan.reshape, verdict, 0);
  return shaped instanceof Promise ? shaped.then(proceed) : proceed(shaped);
}
