/** What becomes of each kind of step. */
import { namer } from "../result.ts";
import { decodeBasic, encodeBasic, isEncoding, verifyApiKey, verifyJwt } from "./auth.ts";
import { formatCondition } from "./conditions.ts";
import { type Draft, failureOf } from "./draft.ts";
import type { Run } from "./flows.ts";
import { assignMessage } from "./headers.ts";
import { oasValidation } from "./openapi.ts";
import { jsonThreatKeys } from "./policies.ts";
import { quota } from "./quota.ts";
import { raiseFault } from "./raise.ts";
import { MISSING } from "./steps.ts";
import { accessControl, cors, spikeArrest } from "./traffic.ts";

type Carry = (run: Run, draft: Draft) => void;

function jsonThreat(run: Run, draft: Draft): void {
  const { policy, direction } = run;
  const unique = namer();
  for (const { keys } of draft.checks) unique(String(keys.name));
  const name = unique(policy.name);
  if (name !== policy.name) draft.notes.add(policy.file, `in the ${direction} flow its name is ${name}`);
  draft.checks.push({ run, keys: { ...jsonThreatKeys(policy, draft.notes, direction), name } });
  const when = `fault.policy = "json_threat" and 'jsonattack.${name}.failed' = true`;
  draft.failures.push(failureOf(run, "jsonattack", "ExecutionFailed", when));
}

/** Steps that refuse requests. Where routing cannot decide their conditions, they always run. */
const CHECKS = new Map<string, Carry>([
  ["AccessControl", accessControl],
  ["BasicAuthentication", decodeBasic],
  ["JSONThreatProtection", jsonThreat],
  ["OASValidation", oasValidation],
  ["Quota", quota],
  ["SpikeArrest", spikeArrest],
  ["VerifyAPIKey", verifyApiKey],
  ["VerifyJWT", verifyJwt],
]);

/** Steps that see to their own conditions. */
const ACTIONS = new Map<string, Carry>([
  ["AssignMessage", assignMessage],
  ["CORS", cors],
  ["HTTPModifier", assignMessage],
  ["RaiseFault", raiseFault],
]);

/** These convert, cache, record or read. A step of any other kind may be what keeps someone out. */
const HARMLESS = new Set(
  `AccessEntity DataCapture DecodeJWS DecodeJWT ExtractVariables GenerateJWS GenerateJWT InvalidateCache JSONToXML
   KeyValueMapOperations LookupCache MessageLogging PopulateCache PublishMessage ReadPropertySet ResponseCache
   StatisticsCollector TraceCapture XMLToJSON XSL`.split(/\s+/),
);

/** On a reply these usually reshape it, and the upstream has been reached by then. */
const CALLOUTS = new Set(["FlowCallout", "JavaCallout", "Javascript", "Script", "ServiceCallout"]);

const REMEDIES = new Map([
  ["FlowCallout", "add the policies of its shared flow"],
  [MISSING, "add its file to policies/ and import again"],
  ["OASValidation", 'set responses = "check" in [api.openapi]'],
  ["OAuthV2", "check tokens with jwt or forward in [api.auth]"],
  ["Quota", "add [[api.quota]] with a limit"],
  ["ServiceCallout", "ask the service with [api.auth.forward] or a [[api.plugin]]"],
]);

function leaveOut(run: Run, draft: Draft): void {
  const { name, root } = run.policy;
  // It may have set any variable.
  draft.constants.clear();
  const remedy = REMEDIES.get(root.name) ?? "do its job in a [[api.plugin]]";
  if (HARMLESS.has(root.name) || (run.direction === "response" && CALLOUTS.has(root.name))) {
    draft.notes.add(run.file, `the ${root.name} step ${name} does not run; a plugin may do its job`);
  } else draft.close(run, "does not run", remedy);
}

/** Adds the steps to the API, in order. */
export function carry(runs: readonly Run[], draft: Draft): void {
  const checked = new Set<string>();
  for (const run of runs) {
    if (draft.hasEnded) return;
    const { policy, direction, when, file } = run;
    const kind = policy.root.name;
    const action = kind === "BasicAuthentication" && isEncoding(run) ? encodeBasic : ACTIONS.get(kind);
    const check = direction === "request" || kind === "JSONThreatProtection" ? CHECKS.get(kind) : undefined;
    if (action || !check) {
      (action ?? leaveOut)(run, draft);
      continue;
    }
    if (when !== true) {
      draft.notes.add(
        file,
        `routing cannot decide \`${formatCondition(when)}\`, so ${policy.name} runs whether or not it holds`,
      );
    }
    if (!checked.has(`${direction} ${policy.name}`)) check(run, draft);
    checked.add(`${direction} ${policy.name}`);
  }
}
