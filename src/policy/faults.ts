/** The faults of the pipeline itself. Each policy declares its own. */
import { boundOf } from "../runtime/budget.ts";
import type { Bound } from "../runtime/meters.ts";
import { Fault, type FaultExtras } from "./fault.ts";

export const NO_ROUTE = new Fault("NoRoute", 404, "No API matches this request");

export const CLIENT_TIMEOUT = new Fault("ClientTimeout", 408, "The request body did not arrive in time");

export function methodNotAllowed(allowed: readonly string[]): Fault {
  return new Fault("MethodNotAllowed", 405, "This API does not accept the request's method", {
    headers: [["Allow", allowed.join(", ")]],
  });
}

export function badRequest(message: string, status = 400): Fault {
  return new Fault("BadRequest", status, message);
}

export function bodyTooLarge(limit: number): Fault {
  return new Fault("BodyTooLarge", 413, `The request body is larger than ${limit} bytes`);
}

export function upstreamUnavailable(detail: string): Fault {
  return new Fault("UpstreamUnavailable", 502, "The upstream gave no usable reply", { detail });
}

export function upstreamTimeout(detail: string): Fault {
  return new Fault("UpstreamTimeout", 504, "The upstream did not reply in time", { detail });
}

/** An upstream's reply that is to be shaped as a fault. */
export function upstreamError(status: number, headers?: FaultExtras["headers"]): Fault {
  return new Fault("UpstreamError", status, `The upstream answered ${status}`, { headers });
}

/** The gateway's own shortage, which is never an upstream's fault or a client's. */
export function gatewayBusy(bound: Bound, detail = ""): Fault {
  return new Fault("GatewayBusy", 503, "The gateway is too busy to take this request", {
    bound,
    detail: detail === "" ? bound : `${bound}: ${detail}`,
    headers: [["Retry-After", "1"]],
  });
}

/** The fault for something thrown: `GatewayBusy` if it tells of a shortage. */
export function internalError(error: unknown): Fault {
  const detail = error instanceof Error ? error.message : String(error);
  const bound = boundOf(error);
  if (bound !== undefined) return gatewayBusy(bound, detail);
  return new Fault("InternalError", 500, "The gateway could not handle this request", { detail });
}
