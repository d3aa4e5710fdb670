/** Where the keys that verify tokens come from. */
import { createPublicKey, type KeyObject } from "node:crypto";
import type { JWTVerifyGetKey } from "jose";
import type { LoadContext } from "../../policy/policy.ts";
import type { Services } from "../../policy/services.ts";
import { type KeyRing, keysOfIssuer, remoteKeys } from "./jwks.ts";
import { ASYMMETRIC, HMAC, type JwtOptions, SIGNATURES } from "./jwt-options.ts";

interface KeySource {
  /** The algorithms that such a key can verify, and those accepted by default. */
  readonly possible: readonly string[];
  readonly usual: readonly string[];
  /** `claimedIssuer` reads the token's `iss`, which nothing has verified yet. */
  keys(services: Services, claimedIssuer: () => unknown): KeyRing;
}

function fixed(getKey: JWTVerifyGetKey): KeySource["keys"] {
  const ring: KeyRing = {
    getKey(header, token, onVersion) {
      onVersion(0);
      return getKey(header, token);
    },
    version: () => 0,
    refresh: () => undefined,
  };
  return () => ring;
}

function fromSecret(secret: string, context: LoadContext): KeySource {
  const bytes = Buffer.from(secret);
  // RFC 7518 §3.2
  if (bytes.length < 32) {
    context.warn("a JWT secret under 32 bytes can be guessed from one token", {
      key: ["jwt", "secret"],
      hint: "make one with: openssl rand -hex 32",
    });
  }
  if (secret !== secret.trimEnd()) {
    context.warn("this JWT secret ends in white space, which is part of it, so tokens signed without that will fail", {
      key: ["jwt", "secret"],
      hint: 'remove it, or write "${file:PATH}", which drops a final newline',
    });
  }
  const imported = new Map<string, Promise<CryptoKey>>();
  const importFor = (alg: string): Promise<CryptoKey> =>
    crypto.subtle.importKey("raw", bytes, { name: "HMAC", hash: `SHA-${alg.slice(2)}` }, false, ["verify"]);
  const getKey: JWTVerifyGetKey = ({ alg }) => imported.getOrInsertComputed(alg, importFor);
  return { possible: HMAC, usual: ["HS256"], keys: fixed(getKey) };
}

function parsePublicKey(pem: string): KeyObject {
  if (pem.includes("PRIVATE KEY")) throw new Error("this is a private key, which the gateway should not hold");
  try {
    return createPublicKey(pem.replace(/^[ \t]+/gm, ""));
  } catch {
    throw new Error("this is not a public key or a certificate in PEM");
  }
}

/** `public_key` is a file, or the text itself. */
export function pemOf(written: string, context: LoadContext): string {
  return written.includes("-----BEGIN") ? written : context.files.text(written);
}

function fromPublicKey(written: string, context: LoadContext): KeySource | undefined {
  try {
    const key = parsePublicKey(pemOf(written, context));
    const { namedCurve, modulusLength = 2048 } = key.asymmetricKeyDetails ?? {};
    const possible = SIGNATURES[(namedCurve ?? key.asymmetricKeyType) as keyof typeof SIGNATURES];
    if (possible === undefined || modulusLength < 2048) {
      throw new Error("the key must be RSA of 2048 bits or more, P-256, P-384, P-521 or Ed25519");
    }
    return { possible, usual: [possible[0]], keys: fixed(() => key) };
  } catch (error) {
    context.error((error as Error).message, {
      key: ["jwt", "public_key"],
      hint: "export the public key with: openssl pkey -in private.pem -pubout",
    });
    return undefined;
  }
}

/** A provider signs tokens for many services, and its keys come over the network. */
function fromProvider(
  key: "jwks_url" | "issuer",
  options: JwtOptions,
  context: LoadContext,
  keys: KeySource["keys"],
): KeySource {
  if (options.audience === undefined && options.client_id === undefined) {
    context.warn("without audience, a token that the provider issued for any other service passes too", {
      key: ["jwt", key],
      hint: 'add audience = "…", as in the "aud" claim of this service\'s tokens; if they have none, add client_id',
    });
  }
  for (const url of [options[key] ?? []].flat()) {
    const { protocol, hostname } = new URL(url);
    if (protocol === "https:" || /^(localhost|127(\.\d+){3}|\[::1\])$/.test(hostname)) continue;
    context.warn("keys fetched over plain HTTP can be replaced on the way", {
      key: ["jwt", key],
      hint: "use https://",
    });
  }
  return { possible: ASYMMETRIC, usual: ["RS256", "ES256", "EdDSA"], keys };
}

/** Undefined after reporting an error. */
export function keySource(options: JwtOptions, context: LoadContext): KeySource | undefined {
  const { secret, public_key, jwks_url, issuer } = options;
  const given = [secret, public_key, jwks_url].filter((source) => source !== undefined).length;
  if (given === 1) {
    if (secret !== undefined) return fromSecret(secret, context);
    if (public_key !== undefined) return fromPublicKey(public_key, context);
    return fromProvider("jwks_url", options, context, (services) => remoteKeys(jwks_url as string, services));
  }
  if (given === 0 && issuer?.every((url) => /^https?:\/\/[^?#]+$/.test(url) && URL.canParse(url))) {
    return fromProvider("issuer", options, context, (services, claimedIssuer) => {
      // Only the operator's own URLs are ever fetched, and one issuer's keys never vouch for another's tokens.
      const claimed = claimedIssuer() as string;
      if (!issuer.includes(claimed)) throw new Error('unexpected "iss" claim value');
      return keysOfIssuer(claimed, services);
    });
  }
  const hint = "give secret, public_key or jwks_url, or an issuer that is a URL";
  context.error("jwt needs exactly one source of keys", { key: "jwt", hint });
  return undefined;
}
