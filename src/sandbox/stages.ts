/** A script's hooks as the pipeline's stages. */
import type { Exchange } from "../policy/exchange.ts";
import { Fault } from "../policy/fault.ts";
import type { Behaviour, Verdict } from "../policy/policy.ts";
import type { Reply } from "../policy/reply.ts";
import { askForReadableReply } from "./codings.ts";
import { HookCall, isBufferable } from "./hook-call.ts";
import type { Hook } from "./protocol.ts";
import type { Sandbox } from "./sandbox.ts";

/** Ids stay small integers, which cross the boundary fastest. */
const LAST_ID = 2 ** 30;

function pluginFailed(detail: string | undefined): Fault {
  return new Fault("PluginFailed", 500, "A plugin failed to handle this request", { detail });
}

export function stagesOf(sandbox: Sandbox): Behaviour {
  const { settings, reporter } = sandbox;
  const { hooks } = reporter;
  /** Marks a request that the plugin was too busy for. Its other hooks would only add to the backlog. */
  const turnedAway = {};
  let lastId = 0;

  function enforce(exchange: Exchange, fault: Fault): Verdict {
    if (!settings.continueOnError) return fault;
    exchange.tolerate(fault);
    return undefined;
  }

  function turnAway(exchange: Exchange, refusal: Fault): Verdict {
    exchange.setState(turnedAway, true);
    return enforce(exchange, refusal);
  }

  function verdictOf(call: HookCall): Verdict {
    const { exchange } = call;
    if (call.failure === undefined) call.keepBodies();
    const { failure, refusal } = call;
    if (call.cpuMs > 0) exchange.services.observer.pluginRan(settings.name, call.cpuMs);
    // What it does after its hook has as much time again.
    call.cpuMs = 0;
    if (failure !== undefined || refusal !== undefined || settings.dryRun) call.undo();
    if (refusal !== undefined) return turnAway(exchange, refusal);
    if (failure === undefined) return call.answer;
    if (exchange.ended) return pluginFailed(undefined);
    const detail = reporter.failed(call, failure);
    return enforce(exchange, call.shortageBehind(failure, detail) ?? pluginFailed(detail));
  }

  function run(hook: Hook, exchange: Exchange, response?: Reply, fault?: Fault): Verdict | Promise<Verdict> {
    if (exchange.state(turnedAway)) return undefined;
    lastId = (lastId % LAST_ID) + 1;
    const call = new HookCall(settings, lastId, hook, exchange, response, fault);
    const waiting = sandbox.run(call);
    return waiting === undefined ? verdictOf(call) : waiting.then(() => verdictOf(call));
  }

  /** A fault cannot be reshaped again, so a failure here goes straight to its default reply. */
  function asReply(exchange: Exchange, verdict: Verdict): Reply | undefined {
    if (!(verdict instanceof Fault)) return verdict;
    if (settings.dryRun) exchange.tolerate(verdict, "dry_run");
    else exchange.fault = verdict;
    return verdict.toReply();
  }

  function reshape(exchange: Exchange, fault: Fault): Reply | undefined | Promise<Reply | undefined> {
    const finish = (verdict: Verdict): Reply | undefined => {
      if (verdict !== undefined && !(verdict instanceof Fault)) keepFaultHeaders(fault, verdict);
      return asReply(exchange, verdict);
    };
    const outcome = run("onFault", exchange, undefined, fault);
    return outcome instanceof Promise ? outcome.then(finish) : finish(outcome);
  }

  const hasRequestHook = hooks.has("onRequest");
  const readsResponse = settings.responseBody && hooks.has("onResponse");
  const steersUpstream = readsResponse && !settings.dryRun;

  function inspect(exchange: Exchange): Verdict | Promise<Verdict> {
    if (steersUpstream) askForReadableReply(exchange.request.headers);
    if (hasRequestHook) return run("onRequest", exchange);
    // A reply is never turned away, so this is the last chance.
    const isFull = sandbox.lane.busy && sandbox.lane.isFull && exchange.services.turns !== undefined;
    return isFull ? turnAway(exchange, sandbox.backlogged()) : undefined;
  }

  return {
    needsRequestBody: settings.requestBody ? () => true : undefined,
    inspect,
    needsResponseBody: readsResponse ? (_, response) => isBufferable(response, settings) : undefined,
    respond: hooks.has("onResponse") ? (exchange, response) => run("onResponse", exchange, response) : undefined,
    reshape: hooks.has("onFault") ? reshape : undefined,
    upstreams: settings.upstreams,
    reset() {
      sandbox.restart();
      sandbox.console.reset();
      reporter.reset();
    },
  };
}

/** Headers such as `Retry-After` stay on a reshaped reply, unless the script gives its own. */
function keepFaultHeaders(fault: Fault, { headers }: Reply): void {
  const missing = fault.extras.headers?.filter(([name]) => !headers.has(name.toLowerCase()));
  for (const [name, value] of missing ?? []) headers.append(name, value);
}
