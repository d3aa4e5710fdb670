import type { Exchange } from "../../policy/exchange.ts";
import type { Fault } from "../../policy/fault.ts";
import { definePolicy, type LoadContext } from "../../policy/policy.ts";
import { apiKeyLookup } from "./api-keys.ts";
import { basicChallenge, basicMethod } from "./basic.ts";
import { bearerMethod, bearerToken } from "./bearer.ts";
import { certificateMethod, NEVER_ASKED, readAuthorities } from "./certificate.ts";
import { ForwardAuth } from "./forward.ts";
import { readUsers, type Stored } from "./htpasswd.ts";
import { jwtVerifier } from "./jwt.ts";
import { pemOf } from "./key-sources.ts";
import { type AuthOptions, reportMistakes, schema } from "./options.ts";
import { reserve, reservedKeys } from "./reserved.ts";
import { admitAs, type Method, NOT_OFFERED, type Outcome, unauthorized } from "./verdicts.ts";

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

/** Removes every credential that the table reads, verified or not. What it has put in their place stays. */
function stripper(options: AuthOptions, reserved: ReadonlySet<string>): (exchange: Exchange) => undefined {
  const { api_keys, header, jwt, basic, forward } = options;
  const keys = [api_keys && header, (jwt || basic || forward) && "authorization"].filter(
    (key) => key && !reserved.has(key),
  );
  return ({ request: { headers } }) => {
    headers.deleteWhere((key) => keys.includes(key));
    const cookies = jwt?.cookie === undefined ? undefined : headers.get("cookie")?.split(";");
    const kept = cookies?.filter((pair) => pair.split("=", 1)[0]?.trim() !== jwt?.cookie);
    if (kept === undefined || kept.length === cookies?.length) return;
    if (kept.length === 0) headers.delete("cookie");
    else headers.replace("cookie", "Cookie", kept.join(";").trim());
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
    const { api_keys, header, jwt, basic, realm, client_ca } = options;
    const forPrograms = [jwt && "Bearer", api_keys && `ApiKey header="${header}"`].filter(Boolean).join(", ");
    const challenges = [basic ? basicChallenge(realm) : "", forPrograms].filter(Boolean);
    const wanted = [
      basic && "a user name and password",
      jwt && "a bearer token",
      api_keys && `an API key in ${header}`,
      client_ca && "a client certificate",
    ];
    const missing = unauthorized(`This API needs ${wanted.filter(Boolean).join(" or ")}`, challenges);

    const verify = jwt && (await jwtVerifier(jwt, context));
    const users = basic === undefined ? undefined : usersOf(basic, context);
    const authorities = client_ca === undefined ? undefined : readAuthorities(client_ca, context);
    const service = options.forward && new ForwardAuth(options.forward);
    const methods = [
      api_keys &&
        apiKeyMethod(apiKeyLookup(api_keys, context), header, unauthorized("The API key is not valid", challenges)),
      jwt && verify && bearerMethod(verify, jwt),
      users && basicMethod(users, challenges),
      authorities && certificateMethod(authorities, challenges),
      service && ((exchange: Exchange) => service.check(exchange)),
    ].filter((method) => method !== undefined);

    const reserved = reservedKeys([...Object.keys(jwt?.forward_claims ?? {}), ...(service?.reserved ?? [])]);
    const strip = options.strip_credentials ? stripper(options, reserved) : undefined;

    function authenticate(exchange: Exchange): Outcome {
      const { request } = exchange;
      const wasNotAsked =
        authorities !== undefined &&
        request.clientCertificates === undefined &&
        request.scheme === "https" &&
        !request.trusted;
      return firstToAdmit(methods, exchange, 0, wasNotAsked ? NEVER_ASKED : missing);
    }

    return {
      asksForCertificate: authorities !== undefined,
      asksAt: options.forward?.url.startsWith("/") ? [options.forward.url] : undefined,
      admit(exchange) {
        // The question that forward authentication puts to one of our own APIs would otherwise be put again.
        if (exchange.parent?.purpose === "check") return undefined;
        // However the request is let in, and in a dry run too.
        if (reserved.size > 0) reserve(exchange, reserved);
        const outcome = authenticate(exchange);
        if (strip === undefined) return outcome;
        return outcome instanceof Promise
          ? outcome.then((late) => late ?? strip(exchange))
          : (outcome ?? strip(exchange));
      },
      respond: service && ((exchange, reply) => service.addCookies(exchange, reply)),
      meaning: {
        client_ca: authorities?.map(({ fingerprint256 }) => fingerprint256),
        basic: users && Object.fromEntries(users.entries().map(([user, { hash }]) => [user, hash])),
        jwt: jwt && verify && { ...jwt, public_key: jwt.public_key && pemOf(jwt.public_key, context) },
      },
    };
  },
});
