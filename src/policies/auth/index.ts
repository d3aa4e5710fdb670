import { isToken, toByteString } from "../../http/headers.ts";
import type { Exchange } from "../../policy/exchange.ts";
import { Fault } from "../../policy/fault.ts";
import { definePolicy, type Verdict } from "../../policy/policy.ts";
import { dictionary, list, optional, parsed, table, text } from "../../schema/options.ts";
import { apiKeyLookup, isConsumerName } from "./api-keys.ts";
import { type JwtVerifier, jwtSchema, jwtVerifier } from "./jwt.ts";

function parseHeaderName(name: string): string {
  if (!isToken(name)) throw new Error(`"${name}" is not a header's name, like "x-api-key"`);
  return name.toLowerCase();
}

const schema = table(
  {
    api_keys: optional(
      dictionary(list(text({ secret: true }), { secret: true, minItems: 1 }), {
        description: "Each consumer's name and its key. A list of keys lets a consumer change over without a gap.",
      }),
    ),
    header: parsed("string", parseHeaderName, {
      default: "x-api-key",
      description: "The header that carries an API key. In `authorization`, the key may follow `Bearer`.",
    }),
    jwt: optional(jwtSchema),
  },
  { description: "Lets in only requests with an API key or a JSON Web Token, and tells the upstream whose they are." },
);

/** RFC 6750 §2.1 */
function bearerToken(authorization: string | undefined): string | undefined {
  return authorization === undefined ? undefined : /^Bearer +(\S+)$/i.exec(authorization)?.[1];
}

function unauthorized(message: string, challenge: string, detail?: string): Fault {
  return new Fault("Unauthorized", 401, message, { headers: [["WWW-Authenticate", challenge]], detail });
}

function admitAs(exchange: Exchange, consumer: string): undefined {
  exchange.consumer = consumer;
  exchange.request.headers.replace("x-consumer", "X-Consumer", toByteString(consumer));
}

async function checkJwt(exchange: Exchange, token: string, verify: JwtVerifier, claim: string): Promise<Verdict> {
  try {
    const consumer = (await verify(token, exchange.services))[claim];
    // Providers write a claim that a user lacks, such as `email`, as null or as "".
    if (consumer === undefined || consumer === null || consumer === "") return undefined;
    const name = Number.isSafeInteger(consumer) ? String(consumer) : consumer;
    if (typeof name === "string" && isConsumerName(name)) return admitAs(exchange, name);
    throw new Error(`the "${claim}" claim is not a name that a header can carry`);
  } catch (error) {
    const { code, message } = error as Error & { code?: string };
    const shown = code === "ERR_JWT_EXPIRED" ? "The bearer token has expired" : "The bearer token is not valid";
    return unauthorized(shown, 'Bearer error="invalid_token"', message);
  }
}

/** `[auth]`: either a known API key or a good JWT lets a request in. */
export const auth = definePolicy({
  key: "auth",
  schema,
  refuses: true,
  async build({ api_keys, header, jwt }, context) {
    if (api_keys === undefined && jwt === undefined) {
      context.error("[auth] has nothing to check requests against", {
        hint: 'add api_keys = { name = "${env:KEY}" } or jwt = { jwks_url = "https://…" }, or write enabled = false',
      });
    } else if (api_keys === undefined && context.isSet("header")) {
      context.error("header is for API keys; a JWT is read from Authorization", { key: "header", hint: "remove it" });
    }
    const consumerOf = api_keys && apiKeyLookup(api_keys, context);
    const verify = jwt && (await jwtVerifier(jwt, context));
    const challenge = [jwt && "Bearer", api_keys && `ApiKey header="${header}"`].filter(Boolean).join(", ");
    const wanted = [jwt && "a bearer token", api_keys && `an API key in ${header}`].filter(Boolean).join(" or ");
    const missing = unauthorized(`This API needs ${wanted}`, challenge);
    const unknownKey = unauthorized("The API key is not valid", challenge);

    function authenticate(exchange: Exchange): Verdict | Promise<Verdict> {
      const { received } = exchange.request;
      const key = consumerOf && received.get(header);
      const consumer = key && consumerOf(header === "authorization" ? (bearerToken(key) ?? key) : key);
      if (consumer) return admitAs(exchange, consumer);
      const token = verify && bearerToken(received.get("authorization"));
      if (token && jwt) return checkJwt(exchange, token, verify, jwt.consumer_claim);
      return key ? unknownKey : missing;
    }

    return { admit: authenticate };
  },
});
