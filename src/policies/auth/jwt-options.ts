import { isToken } from "../../http/headers.ts";
import {
  choice,
  dictionary,
  duration,
  filePath,
  list,
  type Options,
  optional,
  parsed,
  table,
  text,
} from "../../schema/options.ts";

export const HMAC = ["HS256", "HS384", "HS512"] as const;
/** By a public key's type or curve. The first is the default. */
export const SIGNATURES = {
  rsa: ["RS256", "RS384", "RS512", "PS256", "PS384", "PS512"],
  prime256v1: ["ES256"],
  secp384r1: ["ES384"],
  secp521r1: ["ES512"],
  ed25519: ["EdDSA", "Ed25519"],
} as const;
export const ASYMMETRIC = Object.values(SIGNATURES).flat();

function parseJwksUrl(written: string): string {
  const url = URL.parse(written);
  if (url?.protocol === "https:" || url?.protocol === "http:") return written;
  throw new Error('write a URL like "https://login.example.com/.well-known/jwks.json"');
}

function parseCookieName(name: string): string {
  if (!isToken(name)) throw new Error(`"${name}" is not a cookie's name, like "access_token"`);
  return name;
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
          "The only algorithms accepted. By default HS256 for `secret`, the key's usual one for `public_key`, and RS256, ES256 and EdDSA for a provider's keys.",
        weaker: "opens",
      }),
    ),
    issuer: optional(
      list(text({ minLength: 1 }), {
        minItems: 1,
        description:
          "`iss` must be one of these. Without another source of keys, each is a URL at which they are found by OpenID discovery.",
        weaker: "opens",
      }),
    ),
    audience: optional(
      list(text({ minLength: 1 }), { minItems: 1, description: "`aud` must hold one of these.", weaker: "opens" }),
    ),
    client_id: optional(
      list(text({ minLength: 1 }), {
        minItems: 1,
        description:
          "`client_id`, or without it `azp`, must be one of these. For tokens that have no `aud`, such as Cognito's.",
        weaker: "opens",
      }),
    ),
    cookie: optional(
      parsed("string", parseCookieName, {
        description: "A cookie that holds the token, for requests that have no bearer token.",
        weaker: "gains",
      }),
    ),
    forward_claims: optional(
      dictionary(text({ minLength: 1 }), {
        description:
          "A header's name, and the dotted name of the claim that the upstream gets in it. A client cannot supply these.",
        weaker: "loses",
      }),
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
      "Accept a JSON Web Token in `Authorization: Bearer`. Give one of `secret`, `public_key` and `jwks_url`, or only `issuer`.",
    weaker: "gains",
  },
);

export type JwtOptions = Options<typeof jwtSchema>;
