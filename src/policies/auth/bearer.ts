/** Bearer tokens: each is verified once, and then known by its text until it expires or the keys change. */
import type { JWTPayload } from "jose";
import { toByteString } from "../../http/headers.ts";
import type { Exchange } from "../../policy/exchange.ts";
import type { Fault } from "../../policy/fault.ts";
import type { Clock } from "../../runtime/clock.ts";
import { KeysUnavailable } from "./jwks.ts";
import type { JwtVerifier, Verified } from "./jwt.ts";
import { Recent } from "./recent.ts";
import { admitAs, isConsumerName, type Method, NOT_OFFERED, unauthorized, unavailable } from "./verdicts.ts";

/** For all of one worker's tables together. A token is reckoned at its text, as much again in claims, and `OVERHEAD`. */
const CACHE_BYTES = 16 * 1024 * 1024;
const OVERHEAD = 400;
/** A token may pass under several tables, and every reload makes new ones. */
const MOST_TABLES_A_TOKEN = 8;

interface Pass extends Verified {
  /** The table whose rules it passed. A number, so as not to keep an old configuration alive. */
  readonly table: number;
  readonly consumer: string | undefined;
  readonly consumerBytes: string;
  /** It holds from this second since 1970, and up to but not in that one. */
  readonly from: number;
  readonly until: number;
}

let tables = 0;

/** By the whole `Authorization` value. They go with the clock, so `explain` and each test case have their own. */
const caches = new WeakMap<Clock, Recent<readonly Pass[]>>();

function newCache(): Recent<readonly Pass[]> {
  return new Recent(CACHE_BYTES, (header, passes) => header.length + passes.length * (header.length + OVERHEAD));
}

/** RFC 6750 §2.1 */
export function bearerToken(authorization: string): string | undefined {
  return /^Bearer +(\S+)$/i.exec(authorization)?.[1];
}

/** Requests with one token share its claims. */
function freeze(claims: object): void {
  const unfrozen = [claims];
  for (const each of unfrozen) {
    for (const value of Object.values(Object.freeze(each)))
      if (typeof value === "object" && value) unfrozen.push(value);
  }
}

function consumerIn(claims: JWTPayload, claim: string): string | undefined {
  const consumer = claims[claim];
  // Providers write a claim that a user lacks, such as `email`, as null or as "".
  if (consumer === undefined || consumer === null || consumer === "") return undefined;
  const name = Number.isSafeInteger(consumer) ? String(consumer) : consumer;
  if (typeof name === "string" && isConsumerName(name)) return name;
  throw new Error(`the "${claim}" claim is not a name that a header can carry`);
}

function refusal(error: Error & { code?: string }): Fault {
  if (error instanceof KeysUnavailable) return unavailable(error.message, error.cause);
  const shown = error.code === "ERR_JWT_EXPIRED" ? "The bearer token has expired" : "The bearer token is not valid";
  return unauthorized(shown, ['Bearer error="invalid_token"'], error.message);
}

function admit(exchange: Exchange, { claims, consumer, consumerBytes }: Pass): undefined {
  exchange.claims = claims;
  if (consumer !== undefined) admitAs(exchange, consumer, consumerBytes);
}

function holds(pass: Pass, clock: Clock): boolean {
  const second = Math.floor(clock.date() / 1000);
  return second >= pass.from && second < pass.until && pass.ring.version() === pass.version;
}

export function bearerMethod(verify: JwtVerifier, claim: string, leewayMs: number): Method {
  const table = ++tables;

  function passOf({ claims, ring, version }: Verified): Pass {
    const consumer = consumerIn(claims, claim);
    const from = (claims.nbf ?? Number.NEGATIVE_INFINITY) - leewayMs / 1000;
    const until = (claims.exp ?? Number.POSITIVE_INFINITY) + leewayMs / 1000;
    freeze(claims);
    return { claims, ring, version, table, consumer, consumerBytes: toByteString(consumer ?? ""), from, until };
  }

  async function check(exchange: Exchange, header: string, token: string): Promise<Fault | undefined> {
    try {
      const pass = passOf(await verify(token, exchange.services));
      const cache = caches.getOrInsertComputed(exchange.services.clock, newCache);
      const others = cache.get(header)?.filter((other) => other.table !== table) ?? [];
      cache.set(header, [pass, ...others].slice(0, MOST_TABLES_A_TOKEN));
      return admit(exchange, pass);
    } catch (error) {
      return refusal(error as Error);
    }
  }

  return (exchange) => {
    const header = exchange.request.received.get("authorization");
    if (header === undefined) return NOT_OFFERED;
    const { clock } = exchange.services;
    const passes = caches.get(clock)?.get(header);
    if (passes !== undefined) {
      for (const pass of passes) if (pass.table === table && holds(pass, clock)) return admit(exchange, pass);
    }
    const token = bearerToken(header);
    return token === undefined ? NOT_OFFERED : check(exchange, header, token);
  };
}
