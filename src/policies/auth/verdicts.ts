/** What the ways of signing in have in common: how a request is let in, and how it is refused. */
import { isFieldValue, toByteString } from "../../http/headers.ts";
import type { Exchange } from "../../policy/exchange.ts";
import { Fault } from "../../policy/fault.ts";
import { gatewayBusy } from "../../policy/faults.ts";
import type { Bound } from "../../runtime/meters.ts";

/** Undefined lets the request in. */
export type Outcome = Fault | undefined | Promise<Fault | undefined>;

/** The request has no credential of this kind. */
export const NOT_OFFERED = Symbol("not offered");

/** One way of signing in. */
export type Method = (exchange: Exchange) => Outcome | typeof NOT_OFFERED;

/** Whether a header carries this name unchanged. Parsers trim spaces, which would turn "admin " into "admin". */
export function isConsumerName(name: string): boolean {
  return name !== "" && name === name.trim() && name.isWellFormed() && isFieldValue(toByteString(name));
}

export function admitAs(exchange: Exchange, consumer: string, bytes = toByteString(consumer)): undefined {
  exchange.consumer = consumer;
  exchange.request.headers.replace("x-consumer", "X-Consumer", bytes);
}

/** Each challenge has a line of its own, since browsers read only the first of a line. */
export function unauthorized(message: string, challenges: readonly string[], detail?: string): Fault {
  const headers = challenges.map((challenge) => ["WWW-Authenticate", challenge] as const);
  return new Fault("Unauthorized", 401, message, { headers, detail });
}

/** The service that could tell gave no answer. If the call's `shortage` is the reason, that is not its fault. */
export function unavailable(detail: string, cause?: unknown): Fault {
  const shortage = (cause as { shortage?: Bound } | undefined)?.shortage;
  if (shortage !== undefined) return gatewayBusy(shortage, detail);
  const headers = [["Retry-After", "1"] as const];
  return new Fault("AuthUnavailable", 503, "Credentials cannot be checked at the moment", { headers, detail });
}
