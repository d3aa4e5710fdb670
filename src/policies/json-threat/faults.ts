/** The policy's faults, in Apigee's words. */
import { Fault } from "../../policy/fault.ts";
import { isVariable } from "../../policy/variables.ts";
import type { Violation } from "./scanner.ts";
import type { Settings } from "./settings.ts";

function label({ name }: Settings): string {
  return `JSONThreatProtection[${name}]`;
}

function fault({ displayName }: Settings, name: string, status: number, message: string): Fault {
  const detail = displayName === undefined ? undefined : `${displayName}: ${message}`;
  return new Fault(name, status, message, { code: `steps.jsonthreatprotection.${name}`, detail });
}

export function executionFailed(settings: Settings, { kind, reason }: Violation, status = settings.status): Fault {
  const cause = kind === "limit" ? `${label(settings)}: ${reason}` : reason;
  return fault(settings, "ExecutionFailed", status, `${label(settings)}: Execution failed. reason: ${cause}`);
}

/** The gateway's own fault, as for a body that is too large as sent. */
export function inflatesTooFar({ reason }: Violation): Fault {
  return new Fault("BodyTooLarge", 413, `The request body ${reason.toLowerCase()}`);
}

/** The fault of every request if `source` names no message of the policy's flow. It is no fault of the client's: 500. */
export function sourceFault(settings: Settings): Fault | undefined {
  const { source, flow } = settings;
  if (source === "request" || source === "message" || source === flow) return undefined;
  if (isVariable(source) || /^(?:request|response|message)\../.test(source)) {
    const message = `${label(settings)}: Variable ${source} does not resolve to a Message`;
    return fault(settings, "NonMessageVariable", 500, message);
  }
  return fault(settings, "SourceUnavailable", 500, `${label(settings)}:: Source ${source} is not available`);
}
