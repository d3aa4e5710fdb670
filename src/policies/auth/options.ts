import { isFieldValue, isToken, toByteString } from "../../http/headers.ts";
import type { LoadContext } from "../../policy/policy.ts";
import { dictionary, filePath, flag, list, type Options, optional, parsed, table, text } from "../../schema/options.ts";
import { forwardSchema } from "./forward.ts";
import { jwtSchema } from "./jwt-options.ts";
import { parseReservedHeader } from "./reserved.ts";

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

export const schema = table(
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
    client_ca: optional(
      filePath({
        description:
          "A PEM file of the authorities whose client certificates are accepted. The common name is the consumer.",
        weaker: "gains",
      }),
    ),
    forward: optional(forwardSchema),
    strip_credentials: flag({
      default: false,
      description: "Keep API keys, `Authorization` and the token's cookie from the upstream.",
      weaker: "off",
    }),
  },
  {
    description:
      "Lets in only requests with an API key, a JSON Web Token, a password, a client certificate or the consent of an authentication service, and tells the upstream whose they are.",
  },
);

export type AuthOptions = Options<typeof schema>;

export function reportMistakes(options: AuthOptions, context: LoadContext): void {
  const { api_keys, jwt, basic, client_ca, forward } = options;
  if (!api_keys && !jwt && !basic && !client_ca && !forward) {
    context.error("[auth] has nothing to check requests against", {
      hint: 'add api_keys = { name = "${env:KEY}" }, jwt = { jwks_url = "https://…" }, basic = "FILE", client_ca = "FILE" or forward = { url = "http://…" }, or write enabled = false',
    });
    return;
  }
  if (!api_keys && context.isSet("header")) {
    context.error("header is for API keys; a JWT is read from Authorization", { key: "header", hint: "remove it" });
  }
  if (!basic && context.isSet("realm")) {
    context.error("realm is for passwords", { key: "realm", hint: 'add basic = "FILE", or remove it' });
  }
  if (options.strip_credentials && client_ca && !api_keys && !jwt && !basic && !forward) {
    context.warn("a client certificate is never forwarded, so there is nothing to strip", {
      key: "strip_credentials",
      hint: "remove it",
    });
  }
  for (const name of Object.keys(jwt?.forward_claims ?? {})) {
    try {
      if (parseReservedHeader(name).toLowerCase() === "x-consumer") throw new Error("consumer_claim sets X-Consumer");
    } catch (error) {
      context.error((error as Error).message, {
        key: ["jwt", "forward_claims", name],
        hint: 'write it like X-Email = "email"',
      });
    }
  }
}
