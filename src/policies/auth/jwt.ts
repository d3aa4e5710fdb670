import { createPublicKey, type KeyObject } from "node:crypto";
import type { JWTPayload, JWTVerifyGetKey, JWTVerifyOptions } from "jose";
import type { LoadContext } from "../../policy/policy.ts";
import type { Services } from "../../policy/services.ts";
import { choice, duration, filePath, list, type Options, optional, parsed, table, text } from "../../schema/options.ts";
import { type KeyRing, remoteKeys } from "./jwks.ts";

const HMAC = ["HS256", "HS384", "HS512"] as const;
/** By a public key's type or curve. The first is the default. */
const SIGNATURES = {
  rsa: ["RS256", "RS384", "RS512", "PS256", "PS384", "PS512"],
  prime256v1: ["ES256"],
  secp384r1: ["ES384"],
  secp521r1: ["ES512"],
  ed25519: ["EdDSA", "Ed25519"],
} as const;
const ASYMMETRIC = Object.values(SIGNATURES).flat();

function parseJwksUrl(written: string): string {
  const url = URL.parse(written);
  if (url?.protocol === "https:" || url?.protocol === "http:") return written;
  throw new Error('write a URL like "https://login.example.com/.well-known/jwks.json"');
}

export const jwtSchema = table(
  {
    secret: optional(
      text({ secret: true, minLength: 1, description: "The shared secret of HMAC-signed tokens.", weaker: "gains" }),
    ),
    public_key: optional(
      filePath({ description: "A PEM public key or certificate: its file, or the text itself.", weaker: "gains" }),
    ),
    jwks_url: optional(
      parsed("URL", parseJwksUrl, { description: "Where the provider publishes its keys.", weaker: "gains" }),
    ),
    algorithms: optional(
      list(choice([...HMAC, ...ASYMMETRIC], {}), {
        minItems: 1,
        description:
          "The only algorithms accepted. By default HS256 for `secret`, the key's usual one for `public_key`, and RS256, ES256 and EdDSA for `jwks_url`.",
        weaker: "opens",
      }),
    ),
    issuer: optional(
      list(text({ minLength: 1 }), { minItems: 1, description: "`iss` must be one of these.", weaker: "opens" }),
    ),
    audience: optional(
      list(text({ minLength: 1 }), { minItems: 1, description: "`aud` must hold one of these.", weaker: "opens" }),
    ),
    consumer_claim: text({
      default: "sub",
      minLength: 1,
      description: "The claim that becomes `X-Consumer`.",
    }),
    leeway: duration({
      default: "0s",
      description: "How far clocks may differ, for `exp` and `nbf`.",
      weaker: "higher",
    }),
  },
  {
    description:
      "Accept a JSON Web Token in `Authorization: Bearer`. Give one of `secret`, `public_key` and `jwks_url`.",
    weaker: "gains",
  },
);

type JwtOptions = Options<typeof jwtSchema>;

/** A token that has passed. */
export interface Verified {
  readonly claims: JWTPayload;
  /** The keys that vouch for it, for as long as they are still of this version. */
  readonly ring: KeyRing;
  readonly version: number;
}

/** Rejects with the reason if the token does not pass, and with `KeysUnavailable` if there is no telling. */
export type JwtVerifier = (token: string, services: Services) => Promise<Verified>;

interface KeySource {
  /** The algorithms that such a key can verify, and those accepted by default. */
  readonly possible: readonly string[];
  readonly usual: readonly string[];
  keys(services: Services): KeyRing;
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

function fromJwks(url: string, hasAudience: boolean, context: LoadContext): KeySource {
  if (!hasAudience) {
    context.warn("without audience, a token that the provider issued for any other service passes too", {
      key: ["jwt", "jwks_url"],
      hint: 'add audience = "…", as in the "aud" claim of this service\'s tokens',
    });
  }
  const { protocol, hostname } = new URL(url);
  if (protocol === "http:" && !/^(localhost|127(\.\d+){3}|\[::1\])$/.test(hostname)) {
    context.warn("keys fetched over plain HTTP can be replaced on the way", {
      key: ["jwt", "jwks_url"],
      hint: "use https://",
    });
  }
  return { possible: ASYMMETRIC, usual: ["RS256", "ES256", "EdDSA"], keys: (services) => remoteKeys(url, services) };
}

function keySource(
  { secret, public_key, jwks_url, audience }: JwtOptions,
  context: LoadContext,
): KeySource | undefined {
  if ([secret, public_key, jwks_url].filter((given) => given !== undefined).length === 1) {
    if (secret !== undefined) return fromSecret(secret, context);
    if (public_key !== undefined) return fromPublicKey(public_key, context);
    if (jwks_url !== undefined) return fromJwks(jwks_url, audience !== undefined, context);
  }
  context.error("jwt needs exactly one source of keys", { key: "jwt", hint: "give secret, public_key or jwks_url" });
  return undefined;
}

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
  const { jwtVerify, errors } = await import("jose");
  const { issuer, audience, leeway } = options;

  async function check(token: string, getKey: JWTVerifyGetKey, date: number): Promise<JWTPayload> {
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

  return async (token, services) => {
    const ring = source.keys(services);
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
