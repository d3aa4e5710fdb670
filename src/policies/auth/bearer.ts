/** Bearer tokens: each is verified once, and then known by its text until it expires or the keys change. */
import type { JWTPayload } from "jose";
import { cookiePairs } from "../../http/cookies.ts";
import { toByteString } from "../../http/headers.ts";
import { claimAt } from "../../policy/claims.ts";
import type { Exchange } from "../../policy/exchange.ts";
import type { Fault } from "../../policy/fault.ts";
import type { Clock } from "../../runtime/clock.ts";
import { KeysUnavailable } from "./jwks.ts";
import type { JwtVerifier, Verified } from "./jwt.ts";
import type { JwtOptions } from "./jwt-options.ts";
import { Recent } from "./recent.ts";
import {
  admitAs,
  isConsumerName,
  type Method,
  NOT_OFFERED,
  type Outcome,
  unauthorized,
  unavailable,
} from "./verdicts.ts";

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
  /** `forward_claims`, ready to send. */
  readonly lines: readonly (readonly [key: string, name: string, value: string])[];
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

/** A list of plain words is joined by commas. What a header would not carry unchanged is sent as JSON. */
function headerValue(claim: unknown): string {
  const isWord = (item: unknown): boolean => typeof item === "string" && isConsumerName(item) && !/[,"]/.test(item);
  if (typeof claim === "string" && (claim === "" || isConsumerName(claim))) return toByteString(claim);
  if (Array.isArray(claim) && claim.every(isWord)) return toByteString(claim.join(","));
  return toByteString(JSON.stringify(claim).replaceAll("\x7f", "\\u007f"));
}

function admit(exchange: Exchange, { claims, consumer, consumerBytes, lines }: Pass): undefined {
  exchange.claims = claims;
  for (const [key, name, value] of lines) exchange.request.headers.push(key, name, value);
  if (consumer !== undefined) admitAs(exchange, consumer, consumerBytes);
}

function holds(pass: Pass, clock: Clock): boolean {
  const second = Math.floor(clock.date() / 1000);
  return second >= pass.from && second < pass.until && pass.ring.version() === pass.version;
}

const TWO_COOKIES = refusal(new Error("the token's cookie is there twice, with different values"));

export function bearerMethod(verify: JwtVerifier, options: JwtOptions): Method {
  const { consumer_claim, forward_claims = {}, cookie, leeway } = options;
  const table = ++tables;

  function passOf({ claims, ring, version }: Verified): Pass {
    const consumer = consumerIn(claims, consumer_claim);
    const from = (claims.nbf ?? Number.NEGATIVE_INFINITY) - leeway / 1000;
    const until = (claims.exp ?? Number.POSITIVE_INFINITY) + leeway / 1000;
    const lines = Object.entries(forward_claims).flatMap(([name, path]) => {
      const claim = claimAt(claims, path) ?? undefined;
      return claim === undefined ? [] : [[name.toLowerCase(), name, headerValue(claim)] as const];
    });
    freeze(claims);
    return { claims, ring, version, table, consumer, consumerBytes: toByteString(consumer ?? ""), lines, from, until };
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

  function fromHeader(exchange: Exchange, header: string): Outcome | typeof NOT_OFFERED {
    const { clock } = exchange.services;
    const passes = caches.get(clock)?.get(header);
    if (passes !== undefined) {
      for (const pass of passes) if (pass.table === table && holds(pass, clock)) return admit(exchange, pass);
    }
    const token = bearerToken(header);
    return token === undefined ? NOT_OFFERED : check(exchange, header, token);
  }

  function fromCookie(exchange: Exchange): Outcome | typeof NOT_OFFERED {
    const pairs = cookiePairs(exchange.request.received.get("cookie")).filter(([name]) => name === cookie);
    const token = pairs[0]?.[1] ?? "";
    // The upstream might read the one that was not verified.
    if (pairs.some(([, other]) => other !== token)) return TWO_COOKIES;
    return fromHeader(exchange, `Bearer ${token.replace(/^"(.*)"$/, "$1")}`);
  }

  return (exchange) => {
    const header = exchange.request.received.get("authorization");
    const outcome = header === undefined ? NOT_OFFERED : fromHeader(exchange, header);
    return outcome === NOT_OFFERED && cookie !== undefined ? fromCookie(exchange) : outcome;
  };
}
