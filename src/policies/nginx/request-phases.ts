/** What a snippet does to a request, in nginx's order of phases. */
import type { Exchange } from "../../policy/exchange.ts";
import type { RequestStage, Verdict } from "../../policy/policy.ts";
import { accessPhase } from "./directives/auth.ts";
import { internalOnly, refuseReplay } from "./directives/error-page.ts";
import { limitPhases } from "./directives/limits.ts";
import { dropClientHeaders, proxyHeaderWriter } from "./directives/request-headers.ts";
import { applyTarget, runScript } from "./directives/script.ts";
import { isOn, type Level, type Settings } from "./program.ts";
import { overdrawn, type Phase, type Run } from "./run.ts";

/** A dry run's request goes on after a verdict, so it still needs the rest of the snippet. `found` is its first. */
function runPhases(
  phases: readonly Phase[],
  run: Run,
  dryRun: boolean,
  from: number,
  found: Verdict,
): Verdict | Promise<Verdict> {
  let first = found;
  for (let i = from; i < phases.length && (dryRun || first === undefined); i++) {
    let outcome: Verdict | Promise<Verdict>;
    try {
      outcome = (phases[i] as Phase)(run);
    } catch (error) {
      outcome = overdrawn(error);
    }
    if (outcome instanceof Promise) {
      return outcome
        .catch(overdrawn)
        .then((late) => (run.exchange.ended ? late : runPhases(phases, run, dryRun, i + 1, first ?? late)));
    }
    first ??= outcome;
  }
  return first;
}

function editInput(run: Run): undefined {
  for (const edit of run.block.input) edit(run);
}

/** Under `inherit = "add"` the outer snippet runs its own guards, so they are not run again. */
function guardsToRun({ program, settings: own }: Level, addsToOuter: boolean): Settings {
  if (!addsToOuter) return program.settings;
  const realm = own.realm || own.users ? program.settings.realm : undefined;
  return { ...program.settings, realm, authRequest: own.authRequest, rates: own.rates ?? [], slots: own.slots ?? [] };
}

/** Undefined if the snippet has nothing to do before the upstream. */
export function admitStage(
  top: Level,
  begin: (exchange: Exchange) => Run,
  { dryRun, addsToOuter }: { readonly dryRun: boolean; readonly addsToOuter: boolean },
): RequestStage | undefined {
  const { steps, block, written, program } = top;
  const { except, proxyHeaders } = program;
  const guards = guardsToRun(top, addsToOuter);
  const entry = written.has("internal") && internalOnly;
  const script: (Phase | false)[] = [
    steps.length > 0 && ((run) => runScript(steps, run, dryRun)),
    steps.length + block.input.length > 0 && editInput,
  ];
  const limits = limitPhases(guards, dryRun);
  const forwarding = [
    entry && refuseReplay,
    steps.length > 0 && applyTarget,
    !isOn(top, "proxy_pass_request_headers", true) && dropClientHeaders,
    proxyHeaders.length > 0 && proxyHeaderWriter(proxyHeaders),
  ];
  const present = (phases: readonly (Phase | false | undefined)[]): Phase[] => phases.filter((phase) => !!phase);
  const usual = present([entry, ...script, ...limits, accessPhase(top.access, guards), ...forwarding]);
  if (!except)
    return usual.length > 0 ? (exchange) => runPhases(usual, begin(exchange), dryRun, 0, undefined) : undefined;

  const { access, settings } = except.level;
  const realm = settings.users && !("realm" in settings) ? program.settings.realm : guards.realm;
  const check = accessPhase(access.length > 0 ? access : top.access, { ...guards, realm, ...settings });
  // nginx skips the script for these methods. Here it runs, but no `return` gets round the block.
  const limited = present([entry, ...limits, check, ...script, ...forwarding]);
  return (exchange) =>
    runPhases(except.methods.has(exchange.request.method) ? usual : limited, begin(exchange), dryRun, 0, undefined);
}
