import type { JWTPayload, JWTVerifyGetKey, JWTVerifyOptions } from "jose";
import type { LoadContext } from "../../policy/policy.ts";
import type { Services } from "../../policy/services.ts";
import type { KeyRing } from "./jwks.ts";
import type { JwtOptions } from "./jwt-options.ts";
import { keySource } from "./key-sources.ts";

/** A token that has passed. */
export interface Verified {
  readonly claims: JWTPayload;
  /** The keys that vouch for it, for as long as they are still of this version. */
  readonly ring: KeyRing;
  readonly version: number;
}

/** Rejects with the reason if the token does not pass, and with `KeysUnavailable` if there is no telling. */
export type JwtVerifier = (token: string, services: Services) => Promise<Verified>;

/** Undefined after reporting an error. jose is loaded only by a gateway that checks tokens. */
export async function jwtVerifier(options: JwtOptions, context: LoadContext): Promise<JwtVerifier | undefined> {
  const source = keySource(options, context);
  if (source === undefined) return undefined;
  const algorithms = [...(options.algorithms ?? source.usual)];
  for (const unfit of algorithms.filter((algorithm) => !source.possible.includes(algorithm))) {
    context.error(`this key cannot verify ${unfit}`, {
      key: ["jwt", "algorithms"],
      hint: `choose from ${source.possible.join(", ")}`,
    });
  }
  const { jwtVerify, decodeJwt, errors } = await import("jose");
  const { issuer, audience, client_id: clients, leeway } = options;

  async function checkSigned(token: string, getKey: JWTVerifyGetKey, date: number): Promise<JWTPayload> {
    const currentDate = new Date(date);
    const rules: JWTVerifyOptions = { algorithms, issuer, audience, clockTolerance: leeway / 1000, currentDate };
    try {
      return (await jwtVerify(token, getKey, rules)).payload;
    } catch (error) {
      if (!(error instanceof errors.JWKSMultipleMatchingKeys)) throw error;
      // The token names no key, as some providers' do not, so each that fits is tried.
      for await (const key of error) {
        try {
          return (await jwtVerify(token, key, rules)).payload;
        } catch (failure) {
          if (!(failure instanceof errors.JWSSignatureVerificationFailed)) throw failure;
        }
      }
      throw new errors.JWSSignatureVerificationFailed();
    }
  }

  async function check(token: string, getKey: JWTVerifyGetKey, date: number): Promise<JWTPayload> {
    const claims = await checkSigned(token, getKey, date);
    // RFC 9068 §2.2 names it `client_id`, and OpenID Connect `azp`.
    if (clients === undefined || clients.includes((claims.client_id ?? claims.azp) as string)) return claims;
    throw new Error('unexpected "client_id" claim value');
  }

  return async (token, services) => {
    const ring = source.keys(services, () => decodeJwt(token).iss);
    // Noted when the keys are chosen, so that ones which arrive during the check are not credited with the token.
    let version = Number.NaN;
    const getKey: JWTVerifyGetKey = (header, whole) =>
      ring.getKey(header, whole, (used) => {
        version = used;
      });
    try {
      return { claims: await check(token, getKey, services.clock.date()), ring, version };
    } catch (error) {
      if (!(error instanceof errors.JWSSignatureVerificationFailed)) throw error;
      // Some providers change a key and keep its id, or use no ids.
      await ring.refresh();
      if (ring.version() === version) throw error;
      return { claims: await check(token, getKey, services.clock.date()), ring, version };
    }
  };
}
