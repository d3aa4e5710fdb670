import { cookiePairs } from "../../http/cookies.ts";
import { isToken } from "../../http/headers.ts";
import type { Exchange } from "../../policy/exchange.ts";
import { customBody, Fault } from "../../policy/fault.ts";
import { definePolicy, type LoadContext, type Verdict } from "../../policy/policy.ts";
import type { Reply } from "../../policy/reply.ts";
import {
  duration,
  flag,
  integer,
  list,
  type Options,
  optional,
  parsed,
  table,
  text,
  timeout,
} from "../../schema/options.ts";
import { SessionCookie } from "./session.ts";
import { Tokens } from "./tokens.ts";

function parseName(name: string): string {
  if (!isToken(name)) throw new Error(`"${name}" is not one name: use letters, digits, "-", "_" and "."`);
  return name;
}

function parseDomain(domain: string): string {
  if (/^\.?[\w-]+(\.[\w-]+)*$/.test(domain)) return domain;
  throw new Error('write a domain alone, like "example.com", which covers its subdomains too');
}

const schema = table(
  {
    session_cookie: parsed("string", parseName, {
      description: "The cookie that identifies the user. A request without it is not checked.",
      weaker: "loses",
    }),
    skip_methods: list(
      parsed("string", (method) => parseName(method).toUpperCase()),
      {
        default: ["GET", "HEAD", "OPTIONS", "TRACE"],
        description: "Methods that are not checked. Their replies still carry tokens.",
        weaker: "gains",
      },
    ),
    token_name: parsed("string", parseName, {
      default: "x-csrf-token",
      description: "The cookie in which the gateway gives the token, and the header in which the page returns it.",
      weaker: "never",
    }),
    cookie_domain: optional(
      parsed("string", parseDomain, {
        description: "The token cookie's `Domain`. Without it, only the host that was asked gets the cookie.",
        weaker: "gains",
      }),
    ),
    secure: flag({
      default: false,
      description: "Mark the token cookie `Secure`, and fail every check on plain HTTP.",
      weaker: "off",
    }),
    ttl: timeout({ default: "30m", description: "How long a token is good for.", weaker: "higher" }),
    refresh: duration({
      default: "10s",
      description: "A request whose token is older than this gets a new one.",
      weaker: "never",
    }),
    status: integer({
      default: 403,
      minimum: 200,
      maximum: 599,
      description: "The status of a refusal.",
      weaker: "never",
    }),
    response: optional(
      text({
        description: "The body of a refusal, sent as JSON if it is JSON. For a 3xx, the URL to redirect to.",
        weaker: "never",
      }),
    ),
  },
  { description: "Refuses requests that another site makes with a user's session cookie." },
);

type CsrfOptions = Options<typeof schema>;

/** What a request showed. A `due` token is good, but its successor should be issued. */
interface Standing {
  /** Empty without a session. */
  readonly session: string;
  readonly token: "fresh" | "due" | "missing" | "invalid" | "expired";
}

const NO_SESSION: Standing = { session: "", token: "missing" };

function reportMistakes(options: CsrfOptions, context: LoadContext): void {
  if (options.token_name.toLowerCase() === options.session_cookie.toLowerCase()) {
    context.error("the token would overwrite the session cookie", {
      key: "token_name",
      hint: "give token_name a name of its own",
    });
  }
  if (/^__(host|secure)-/i.test(options.token_name) && !options.secure) {
    context.error("browsers drop a cookie of this name unless it is Secure", {
      key: "token_name",
      hint: "add secure = true",
    });
  }
  if (/^__host-/i.test(options.token_name) && options.cookie_domain !== undefined) {
    context.error("browsers drop a __Host- cookie that has a domain", {
      key: "cookie_domain",
      hint: "remove it, or start token_name with __Secure-",
    });
  }
  if (options.refresh >= options.ttl) {
    context.warn("tokens expire before they are refreshed, so active users will meet refusals", {
      key: context.isSet("refresh") ? "refresh" : "ttl",
      hint: "make refresh much shorter than ttl",
    });
  }
  if (context.secretIsRandom) {
    context.warn("without gateway.secret, CSRF tokens end at a restart and are good on this machine only", {
      hint: 'add secret = "${env:SLUICE_SECRET}" to [gateway]',
    });
  }
}

function refusals({ status, response, token_name }: CsrfOptions, context: LoadContext) {
  const redirects = status >= 300 && status < 400;
  if (redirects && !/^(https?:\/\/|\/)[!-~]*$/.test(response ?? "")) {
    context.error(`status ${status} redirects, so response must be a URL`, {
      key: "status",
      hint: 'write response = "https://example.com/login"',
    });
  }
  const refusal = (message: string): Fault => {
    if (response === undefined) return new Fault("CsrfFailed", status, message);
    const headers = redirects ? [["Location", response] as const] : [];
    return new Fault("CsrfFailed", status, message, { headers, body: customBody(redirects ? "" : response) });
  };
  return {
    missing: refusal(`The request has no CSRF token in its ${token_name} header`),
    invalid: refusal("The CSRF token is not valid for this session"),
    expired: refusal("The CSRF token has expired"),
    insecure: refusal("A CSRF token is accepted only over HTTPS"),
  };
}

/** `[csrf]`: gives each session a signed token in a cookie, and asks for it back in a header. */
export const csrf = definePolicy({
  key: "csrf",
  schema,
  refuses: true,
  build(options, context) {
    reportMistakes(options, context);
    const faults = refusals(options, context);
    const tokens = new Tokens(context.secrets);
    const sessionCookie = new SessionCookie(options.session_cookie);
    const skipped = new Set(options.skip_methods);
    const tokenKey = options.token_name.toLowerCase();
    const domain = options.cookie_domain === undefined ? "" : `; Domain=${options.cookie_domain}`;
    const attributes = `Path=/${domain}${options.secure ? "; Secure" : ""}; SameSite=Lax`;
    const lifetime = Math.ceil(options.ttl / 1000);

    function tokenInCookie(cookies: string): string | undefined {
      return cookiePairs(cookies).find(([name]) => name === options.token_name)?.[1];
    }

    function assess({ request, services }: Exchange): Standing {
      const cookies = request.received.get("cookie") ?? "";
      const session = sessionCookie.read(cookies);
      if (session === "") return NO_SESSION;
      // A forged request carries the cookie too, so the cookie proves nothing. It only spares issuing a new token.
      const token = request.received.get(tokenKey) ?? (skipped.has(request.method) ? tokenInCookie(cookies) : "");
      if (!token) return { session, token: "missing" };
      const proof = tokens.verify(session, token);
      if (proof === undefined) return { session, token: "invalid" };
      // One that was issued while the date was far ahead would otherwise last until that date.
      const age = Math.abs(services.clock.date() - proof.issuedAt);
      if (age >= options.ttl) return { session, token: "expired" };
      return { session, token: proof.current && age <= options.refresh ? "fresh" : "due" };
    }

    function checkToken(exchange: Exchange): Verdict {
      if (skipped.has(exchange.request.method)) return undefined;
      const standing = assess(exchange);
      exchange.setState(tokens, standing);
      if (standing === NO_SESSION) return undefined;
      if (options.secure && exchange.request.scheme !== "https") return faults.insecure;
      return standing.token === "fresh" || standing.token === "due" ? undefined : faults[standing.token];
    }

    function setTokenCookie({ headers }: Reply, token: string, seconds: number): void {
      headers.push("set-cookie", "Set-Cookie", `${options.token_name}=${token}; Max-Age=${seconds}; ${attributes}`);
    }

    function issueToken(exchange: Exchange, response: Reply): Verdict {
      const { clock } = exchange.services;
      if (response.headers.has("set-cookie")) {
        const cookies = exchange.request.received.get("cookie") ?? "";
        const session = sessionCookie.afterReply(cookies, response.headers.all("set-cookie"), clock.date());
        if (session) setTokenCookie(response, tokens.issue(session, clock.date()), lifetime);
        else if (session === "" && tokenInCookie(cookies) !== undefined) setTokenCookie(response, "", 0);
        if (session !== undefined) return undefined;
      }
      const standing = exchange.state<Standing>(tokens) ?? assess(exchange);
      if (standing !== NO_SESSION && standing.token !== "fresh") {
        setTokenCookie(response, tokens.issue(standing.session, clock.date()), lifetime);
      }
      return undefined;
    }

    return { admit: checkToken, finish: issueToken };
  },
});
