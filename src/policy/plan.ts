import type { ForwardSettings, HealthSettings, RetrySettings } from "../upstream/settings.ts";
import type { AppliedPolicy } from "./api.ts";
import type { Behaviour, FaultStage, RequestStage, ResponseStage } from "./policy.ts";

const PHASES = ["screen", "answer", "admit", "inspect", "serve", "verify", "respond", "finish", "reshape"] as const;

export type Phase = (typeof PHASES)[number];

export function hasStages(behaviour: Behaviour): boolean {
  return PHASES.some((phase) => behaviour[phase] !== undefined);
}

export interface Step<Stage = unknown> {
  readonly phase: Phase;
  readonly applied: AppliedPolicy;
  readonly run: Stage;
}

/** An API's stages in running order, decided at load. A policy that is off has no step, so it costs nothing. */
export interface Plan {
  readonly beforeBody: readonly Step<RequestStage>[];
  readonly afterBody: readonly Step<RequestStage>[];
  readonly serve: Step<RequestStage> | undefined;
  readonly response: readonly Step<ResponseStage>[];
  /** Where the gateway's own replies enter `response`. */
  readonly firstForOwnReply: number;
  readonly reshape: readonly Step<FaultStage>[];
  readonly needsRequestBody: readonly NonNullable<Behaviour["needsRequestBody"]>[];
  readonly needsResponseBody: readonly NonNullable<Behaviour["needsResponseBody"]>[];
  readonly forward: ForwardSettings;
  /** The table that `forward` came from. */
  readonly forwardPolicy: AppliedPolicy;
  readonly restoresPrefix: boolean;
  readonly health: HealthSettings | undefined;
  readonly retry: RetrySettings | undefined;
}

/** `policies` are in the order of the policy list, and include a `[forward]`. */
export function makePlan(policies: readonly AppliedPolicy[]): Plan {
  const steps = <P extends Phase>(...phases: P[]): Step<NonNullable<Behaviour[P]>>[] =>
    phases.flatMap((phase) =>
      policies.flatMap((applied) => {
        const run = applied.behaviour[phase];
        return run ? [{ phase, applied, run }] : [];
      }),
    );
  const forwardPolicy = policies.find((applied) => applied.behaviour.forward);
  if (!forwardPolicy?.behaviour.forward) throw new Error("a plan needs a [forward] policy");
  return {
    beforeBody: steps("screen", "answer", "admit"),
    afterBody: steps("inspect"),
    serve: steps("serve")[0],
    response: steps("verify", "respond", "finish"),
    firstForOwnReply: steps("verify").length,
    reshape: steps("reshape"),
    needsRequestBody: policies.flatMap((applied) => applied.behaviour.needsRequestBody ?? []),
    needsResponseBody: policies.flatMap((applied) => applied.behaviour.needsResponseBody ?? []),
    forward: forwardPolicy.behaviour.forward,
    forwardPolicy,
    restoresPrefix: forwardPolicy.behaviour.restoresPrefix === true,
    health: policies.find((applied) => applied.behaviour.health)?.behaviour.health,
    retry: policies.find((applied) => applied.behaviour.retry)?.behaviour.retry,
  };
}
