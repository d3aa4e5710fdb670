/** HTTP Basic (RFC 7617) against an htpasswd file. */
import { randomBytes } from "node:crypto";
import { toByteString } from "../../http/headers.ts";
import { clientNetwork } from "../../net/address.ts";
import type { Exchange } from "../../policy/exchange.ts";
import type { Fault } from "../../policy/fault.ts";
import { gatewayBusy } from "../../policy/faults.ts";
import { HashQueue, MOST_WAITING } from "./hash-queue.ts";
import type { Stored } from "./htpasswd.ts";
import { Recent } from "./recent.ts";
import { admitAs, type Method, NOT_OFFERED, unauthorized } from "./verdicts.ts";

const CREDENTIALS = /^Basic +([A-Za-z\d+/]+=*)$/i;
/** As in htpasswd. SHA-crypt's work grows with the square of it. */
const LONGEST_PASSWORD = 255;
const MOST_REMEMBERED = 16_384;
const BUSY = gatewayBusy("password_hashing", `${MOST_WAITING} passwords are waiting to be checked`);

const queue = new HashQueue();
/** Digests of a hash with credentials that matched it. They outlive a reload, and mean nothing once the hash changes. */
const matched = new Recent<true>(MOST_REMEMBERED);
const pepper = randomBytes(16).toString("base64");

export function basicChallenge(realm: string): string {
  return `Basic realm="${toByteString(realm).replace(/["\\]/g, "\\$&")}"`;
}

export function basicMethod(users: ReadonlyMap<string, Stored>, challenges: readonly string[]): Method {
  const refusal = (detail: string): Fault => unauthorized("The user name or password is not valid", challenges, detail);
  const [unknown, wrong] = [refusal("no such user"), refusal("the password is wrong")];
  const [decoy] = users.values();

  function conclude(exchange: Exchange, user: string, matches: boolean): Fault | undefined {
    if (!users.has(user)) return unknown;
    return matches ? admitAs(exchange, user) : wrong;
  }

  return (exchange) => {
    const encoded = CREDENTIALS.exec(exchange.request.received.get("authorization") ?? "")?.[1];
    if (encoded === undefined) return NOT_OFFERED;
    const pair = Buffer.from(encoded, "base64");
    const colon = pair.indexOf(":");
    const user = pair.toString("utf8", 0, Math.max(0, colon));
    const password = pair.subarray(colon + 1);
    // An unknown user costs as much as a known one, so that the time does not tell who exists.
    const stored = users.get(user) ?? decoy;
    if (stored === undefined || colon === -1) return unknown;
    if (password.length > LONGEST_PASSWORD || password.includes(0)) return conclude(exchange, user, false);
    if (!stored.slow) return conclude(exchange, user, stored.matches(password));
    const name = Bun.SHA256.hash(`${pepper} ${stored.hash} ${encoded}`, "base64");
    if (matched.get(name)) return conclude(exchange, user, true);
    const client = clientNetwork(exchange.clientIp, 64);
    const answer = queue.ask(
      client,
      name,
      () => stored.matches(password),
      (cleanup) => exchange.onEnd(cleanup),
    );
    return answer.then((matches) => {
      if (matches && users.has(user)) matched.set(name, true);
      return matches === undefined ? BUSY : conclude(exchange, user, matches);
    });
  };
}
