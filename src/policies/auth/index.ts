import { isFieldValue, isToken, toByteString } from "../../http/headers.ts";
import type { Exchange } from "../../policy/exchange.ts";
import type { Fault } from "../../policy/fault.ts";
import { definePolicy, type LoadContext } from "../../policy/policy.ts";
import { dictionary, filePath, list, type Options, optional, parsed, table, text } from "../../schema/options.ts";
import { apiKeyLookup } from "./api-keys.ts";
import { basicChallenge, basicMethod } from "./basic.ts";
import { bearerMethod, bearerToken } from "./bearer.ts";
import { ForwardAuth, forwardSchema } from "./forward.ts";
import { readUsers, type Stored } from "./htpasswd.ts";
import { jwtSchema, jwtVerifier, pemOf } from "./jwt.ts";
import { admitAs, type Method, NOT_OFFERED, type Outcome, unauthorized } from "./verdicts.ts";

function parseHeaderName(name: string): string {
  if (!isToken(name)) throw new Error(`"${name}" is not a header's name, like "x-api-key"`);
  return name.toLowerCase();
}

function parseRealm(realm: string): string {
  if (!isFieldValue(toByteString(realm))) throw new Error("a realm is one line of text");
  return realm;
}

function gainsUser(before: object | undefined, after: object | undefined): boolean {
  return Object.keys(after ?? {}).some((user) => !Object.hasOwn(before ?? {}, user));
}

const schema = table(
  {
    api_keys: optional(
      dictionary(list(text({ secret: true }), { secret: true, minItems: 1 }), {
        description: "Each consumer's name and its key. A list of keys lets a consumer change over without a gap.",
        weaker: "gains",
      }),
    ),
    header: parsed("string", parseHeaderName, {
      default: "x-api-key",
      description: "The header that carries an API key. In `authorization`, the key may follow `Bearer`.",
      weaker: "never",
    }),
    jwt: optional(jwtSchema),
    basic: optional(
      filePath({ description: "An htpasswd file of the users who may sign in with HTTP Basic.", weaker: gainsUser }),
    ),
    realm: parsed("string", parseRealm, {
      default: "Restricted",
      description: "The name under which a browser asks for a password, and remembers it.",
      weaker: "never",
    }),
    forward: optional(forwardSchema),
  },
  {
    description:
      "Lets in only requests with an API key, a JSON Web Token, a password or the consent of an authentication service, and tells the upstream whose they are.",
  },
);

type AuthOptions = Options<typeof schema>;

function reportMistakes({ api_keys, jwt, basic, forward }: AuthOptions, context: LoadContext): void {
  if (!api_keys && !jwt && !basic && !forward) {
    context.error("[auth] has nothing to check requests against", {
      hint: 'add api_keys = { name = "${env:KEY}" }, jwt = { jwks_url = "https://…" }, basic = "FILE" or forward = { url = "http://…" }, or write enabled = false',
    });
    return;
  }
  if (!api_keys && context.isSet("header")) {
    context.error("header is for API keys; a JWT is read from Authorization", { key: "header", hint: "remove it" });
  }
  if (!basic && context.isSet("realm")) {
    context.error("realm is for passwords", { key: "realm", hint: 'add basic = "FILE", or remove it' });
  }
}

function usersOf(file: string, context: LoadContext): ReadonlyMap<string, Stored> {
  try {
    return readUsers(file, context);
  } catch (error) {
    context.error((error as Error).message, { key: "basic", hint: "make the file with: htpasswd -cB FILE USER" });
    return new Map();
  }
}

function apiKeyMethod(consumerOf: (key: string) => string | undefined, header: string, unknown: Fault): Method {
  return (exchange) => {
    const key = exchange.request.received.get(header);
    if (!key) return NOT_OFFERED;
    const consumer = consumerOf(header === "authorization" ? (bearerToken(key) ?? key) : key);
    return consumer === undefined ? unknown : admitAs(exchange, consumer);
  };
}

/** The first method from `from` on that lets the request in. Failing that, the last one's refusal. */
function firstToAdmit(methods: readonly Method[], exchange: Exchange, from: number, otherwise: Fault): Outcome {
  let refusal = otherwise;
  for (let i = from; i < methods.length && !exchange.ended; i++) {
    const outcome = (methods[i] as Method)(exchange);
    if (outcome === undefined) return undefined;
    if (outcome instanceof Promise) return afterWaiting(outcome, methods, exchange, i + 1);
    if (outcome !== NOT_OFFERED) refusal = outcome;
  }
  return refusal;
}

async function afterWaiting(
  outcome: Outcome,
  methods: readonly Method[],
  exchange: Exchange,
  next: number,
): Promise<Fault | undefined> {
  const refusal = await outcome;
  return refusal && firstToAdmit(methods, exchange, next, refusal);
}

/** `[auth]`: any one of its methods lets a request in. */
export const auth = definePolicy({
  key: "auth",
  schema,
  refuses: true,
  async build(options, context) {
    reportMistakes(options, context);
    const { api_keys, header, jwt, basic, realm } = options;
    const forPrograms = [jwt && "Bearer", api_keys && `ApiKey header="${header}"`].filter(Boolean).join(", ");
    const challenges = [basic ? basicChallenge(realm) : "", forPrograms].filter(Boolean);
    const wanted = [
      basic && "a user name and password",
      jwt && "a bearer token",
      api_keys && `an API key in ${header}`,
    ];
    const missing = unauthorized(`This API needs ${wanted.filter(Boolean).join(" or ")}`, challenges);

    const verify = jwt && (await jwtVerifier(jwt, context));
    const users = basic === undefined ? undefined : usersOf(basic, context);
    const service = options.forward && new ForwardAuth(options.forward);
    const methods = [
      api_keys &&
        apiKeyMethod(apiKeyLookup(api_keys, context), header, unauthorized("The API key is not valid", challenges)),
      jwt && verify && bearerMethod(verify, jwt.consumer_claim, jwt.leeway),
      users && basicMethod(users, challenges),
      service && ((exchange: Exchange) => service.check(exchange)),
    ].filter((method) => method !== undefined);

    return {
      admit(exchange) {
        // The question that forward authentication puts to one of our own APIs would otherwise be put again.
        if (exchange.parent?.purpose === "check") return undefined;
        service?.clean(exchange);
        return firstToAdmit(methods, exchange, 0, missing);
      },
      respond: service && ((exchange, reply) => service.addCookies(exchange, reply)),
      meaning: {
        basic: users && Object.fromEntries(users.entries().map(([user, { hash }]) => [user, hash])),
        jwt: jwt && verify && { ...jwt, public_key: jwt.public_key && pemOf(jwt.public_key, context) },
      },
    };
  },
});
