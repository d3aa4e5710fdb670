import { type HeaderList, isToken } from "../http/headers.ts";
import { varyOn } from "../http/vary.ts";
import type { Exchange } from "../policy/exchange.ts";
import { definePolicy, type LoadContext, type Verdict } from "../policy/policy.ts";
import { answer, type Reply } from "../policy/reply.ts";
import type { GatewayRequest } from "../policy/request.ts";
import { duration, flag, list, type Options, parsed, table } from "../schema/options.ts";

const REFLECT_ORIGIN = "$from_request_origin_or_referer";
const REFLECT_HEADERS = "$http_access_control_request_headers";
const SUBDOMAINS = "://*.";

/** An origin as a browser writes it: in lower case, in Punycode, without a default port. */
function parseOrigin(written: string): string {
  const text = written.trim();
  if (text === "*" || text === "null" || text === REFLECT_ORIGIN) return text;
  if (text.startsWith("$")) throw new Error(`the only variable for an origin is "${REFLECT_ORIGIN}"`);
  if (/[\s,]/.test(text)) throw new Error('write several origins as a list, like ["https://a.com", "https://b.com"]');
  if (!text.includes("://")) throw new Error(`an origin starts with its scheme: write "https://${text}"`);
  const url = URL.parse(text.replace(SUBDOMAINS, "://"));
  if (!url?.host || url.host.includes("*")) {
    throw new Error(`"${text}" is not an origin like "https://app.example.com" or "https://*.example.com"`);
  }
  const origin = `${url.protocol}${text.includes(SUBDOMAINS) ? "//*." : "//"}${url.host.toLowerCase()}`;
  if (url.pathname.length > 1 || url.search || url.hash || url.username || url.password) {
    throw new Error(`an origin is only a scheme, a host and a port: write "${origin}"`);
  }
  return origin;
}

/** One name, or several with commas between them, as the header itself has them. */
function parseNames(text: string): string {
  const names = text.split(",").map((name) => name.trim());
  for (const name of names) {
    if (!isToken(name)) throw new Error(`"${name}" is not the name of a header or a method`);
    if (name.startsWith("$")) throw new Error(`"${name}" is not a variable that can be used here: write the names`);
  }
  return names.join(", ");
}

const schema = table(
  {
    allow_origin: list(parsed("origin", parseOrigin), {
      weaker: "gains",
      default: REFLECT_ORIGIN,
      description:
        'The origins whose pages may read replies, such as `"https://app.example.com"` or `"https://*.example.com"`, or `"*"`. The default allows all, by answering with the request\'s `Origin`, else its `Referer`\'s origin, else `*`.',
    }),
    allow_methods: list(
      parsed("string", (text) => parseNames(text).toUpperCase()),
      {
        default: ["GET", "PUT", "POST", "DELETE", "PATCH", "OPTIONS"],
        weaker: "gains",
        description: "The methods that a preflight allows.",
      },
    ),
    allow_headers: list(
      parsed("string", (text) => (text === REFLECT_HEADERS ? text : parseNames(text))),
      {
        default: REFLECT_HEADERS,
        weaker: "gains",
        description: "The request headers that a preflight allows. The default allows those that it asks for.",
      },
    ),
    expose_headers: list(parsed("string", parseNames), {
      weaker: "gains",
      default: [],
      description: "Response headers that pages may read, besides the few that they always can.",
    }),
    allow_credentials: flag({
      weaker: "on",
      default: false,
      description: "Let pages send cookies and read the reply.",
    }),
    max_age: duration({
      default: "24h",
      weaker: "never",
      description: "How long a browser may remember a preflight's answer.",
    }),
  },
  { weaker: "gains", description: "Which other origins' pages may call the API from a browser." },
);

function reflectedOrigin(received: HeaderList): string {
  const origin = received.get("origin");
  if (origin) return origin;
  const referer = received.get("referer");
  const referring = referer === undefined ? undefined : URL.parse(referer)?.origin;
  return referring === undefined || referring === "null" ? "*" : referring;
}

/** Gives a request's `Access-Control-Allow-Origin`, or undefined if its origin is not allowed. */
function originRule(origins: readonly string[]): (received: HeaderList) => string | undefined {
  if (origins.includes(REFLECT_ORIGIN)) return reflectedOrigin;
  if (origins.includes("*")) return () => "*";
  const exact = new Set(origins.filter((origin) => !origin.includes(SUBDOMAINS)));
  const wildcards = origins
    .filter((origin) => origin.includes(SUBDOMAINS))
    .map((origin) => new RegExp(`^${origin.split("*").map(RegExp.escape).join(String.raw`[\w-][\w.-]*`)}$`));
  return (received) => {
    const origin = received.get("origin");
    if (origin === undefined || exact.has(origin)) return origin;
    return wildcards.some((wildcard) => wildcard.test(origin)) ? origin : undefined;
  };
}

function isPreflight({ method, received }: GatewayRequest): boolean {
  return method === "OPTIONS" && received.has("origin") && received.has("access-control-request-method");
}

function isCorsHeader(key: string): boolean {
  return key.startsWith("access-control-");
}

function warnOfCredentials(options: Options<typeof schema>, context: LoadContext): void {
  const origins = options.allow_origin;
  const place = { key: "allow_credentials", hint: 'list the origins: allow_origin = ["https://app.example.com"]' };
  if (origins.includes(REFLECT_ORIGIN)) {
    context.warn("credentials with a reflected origin let any website read replies as your signed-in users", place);
  } else if (origins.includes("*")) {
    context.warn('browsers refuse credentials when the allowed origin is "*"', place);
  } else if (origins.includes("null")) {
    context.warn('credentials with the origin "null" are open to any website, through a sandboxed frame', place);
  }
  for (const key of ["allow_methods", "allow_headers", "expose_headers"] as const) {
    if (options[key].includes("*")) {
      context.warn('with credentials, browsers do not take "*" as a wildcard', { key, hint: "list the names" });
    }
  }
}

/** `[cors]`: answers preflights, and has the last word on every reply's `Access-Control-*` headers. */
export const cors = definePolicy({
  key: "cors",
  schema,
  build(options, context) {
    if (options.allow_credentials) warnOfCredentials(options, context);
    const allowedOrigin = originRule(options.allow_origin);
    const methods = options.allow_methods.join(", ");
    const reflectsHeaders = options.allow_headers.includes(REFLECT_HEADERS);
    const listedHeaders = options.allow_headers.join(", ");
    const exposed = options.expose_headers.join(", ");
    const maxAge = String(Math.floor(options.max_age / 1000));

    function answerPreflight({ request }: Exchange): Verdict {
      return isPreflight(request) ? answer(204) : undefined;
    }

    function describePreflight(received: HeaderList, headers: HeaderList): void {
      const allowed = reflectsHeaders ? received.get("access-control-request-headers") : listedHeaders;
      if (methods) headers.append("Access-Control-Allow-Methods", methods);
      if (allowed) headers.append("Access-Control-Allow-Headers", allowed);
      headers.append("Access-Control-Max-Age", maxAge);
      if (reflectsHeaders) varyOn(headers, "Access-Control-Request-Headers");
    }

    function setCorsHeaders({ request }: Exchange, { headers }: Reply): Verdict {
      if (headers.keys.some(isCorsHeader)) headers.deleteWhere(isCorsHeader);
      // Also without an Origin, or a cache would give this reply to a page that needs the headers.
      varyOn(headers, "Origin");
      const origin = allowedOrigin(request.received);
      if (origin === undefined) return undefined;
      headers.push("access-control-allow-origin", "Access-Control-Allow-Origin", origin);
      if (options.allow_credentials) {
        headers.push("access-control-allow-credentials", "Access-Control-Allow-Credentials", "true");
      }
      if (isPreflight(request)) describePreflight(request.received, headers);
      else if (exposed) headers.push("access-control-expose-headers", "Access-Control-Expose-Headers", exposed);
      return undefined;
    }

    return { answer: answerPreflight, finish: setCorsHeaders };
  },
});
