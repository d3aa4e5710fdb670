import { claimAt } from "../policy/claims.ts";
import type { Exchange } from "../policy/exchange.ts";
import { Fault } from "../policy/fault.ts";
import { definePolicy, type Verdict } from "../policy/policy.ts";
import { anything, dictionary, list, optional, parsed, table, text } from "../schema/options.ts";

type Claims = Readonly<Record<string, unknown>>;

/** RFC 6749 §3.3 */
function parseScope(scope: string): string {
  if (/^[!#-[\]-~]+$/.test(scope)) return scope;
  throw new Error('a scope is one word: write several as a list, like ["orders:read", "orders:write"]');
}

function isPlain(value: unknown): boolean {
  return ["string", "number", "boolean"].includes(typeof value);
}

/** Each dotted name with the values that will do. TOML reads a dotted name without quotes as nested tables. */
function flatten(claims: Claims = {}, prefix = ""): [name: string, values: unknown[]][] {
  return Object.entries(claims).flatMap(([key, value]): [string, unknown[]][] => {
    const isTable =
      typeof value === "object" && value !== null && !Array.isArray(value) && Object.keys(value).length > 0;
    return isTable ? flatten(value as Claims, `${prefix}${key}.`) : [[prefix + key, [value].flat()]];
  });
}

function asksLess(before: Claims | undefined, after: Claims | undefined): boolean {
  const now = new Map(flatten(after));
  return flatten(before).some(([name, values]) => !now.get(name)?.every((value) => values.includes(value)));
}

const schema = table(
  {
    consumers: optional(
      list(text({ minLength: 1 }), { minItems: 1, description: "The consumer must be one of these.", weaker: "opens" }),
    ),
    scopes: optional(
      list(parsed("string", parseScope), {
        minItems: 1,
        description: "The token must have all of these, in its `scope` or `scp` claim.",
        weaker: "loses",
      }),
    ),
    claims: optional(
      dictionary(anything({}), {
        description:
          "A claim's dotted name, and its value or a list of which one must match. A claim that is a list must hold it.",
        weaker: asksLess,
      }),
    ),
  },
  { description: "Lets in only some of the callers that `[auth]` has recognised." },
);

const ANONYMOUS = new Fault("Unauthorized", 401, "This API needs to know who is calling", {
  headers: [["WWW-Authenticate", "Bearer"]],
  detail: "[require] applies, but [auth] recognised nobody",
});

function forbidden(detail: string): Fault {
  return new Fault("Forbidden", 403, "The caller may not use this API", { detail });
}

/** Providers write them as one string with spaces, or as a list. */
function scopesIn(claims: Claims | undefined): unknown[] {
  return [claims?.scope, claims?.scp].flatMap((scopes) => (typeof scopes === "string" ? scopes.split(" ") : scopes));
}

/** `[require]`: every one of its keys must hold. */
export const requirePolicy = definePolicy({
  key: "require",
  schema,
  refuses: true,
  build({ consumers, scopes = [], claims }, context) {
    const rules = flatten(claims).map(([name, values]) => {
      if (values.length === 0 || !values.every(isPlain)) {
        const hint = 'write it like role = "admin" or role = ["admin", "owner"]';
        context.error(`the claim "${name}" needs a string, a number, true or false, or a list of those`, {
          key: "claims",
          hint,
        });
      }
      return { name, values, refusal: forbidden(`the claim "${name}" is missing or has another value`) };
    });
    if (consumers === undefined && scopes.length === 0 && rules.length === 0) {
      context.error("[require] asks for nothing", {
        hint: "add consumers, scopes or claims, or write enabled = false",
      });
    }
    const allowed = consumers && new Set(consumers);
    const stranger = forbidden("the consumer is not among consumers");
    // RFC 6750 §3.1
    const lacksScope = new Fault("Forbidden", 403, `This API needs a token with the scope ${scopes.join(" and ")}`, {
      headers: [["WWW-Authenticate", `Bearer error="insufficient_scope", scope="${scopes.join(" ")}"`]],
    });
    /** Requests with one token share its claims, so each token is judged once. */
    const passed = new WeakSet<Claims>();

    function judge(held: Claims | undefined): Verdict {
      if (held !== undefined && passed.has(held)) return undefined;
      const granted = scopesIn(held);
      if (!scopes.every((scope) => granted.includes(scope))) return lacksScope;
      const broken = rules.find(
        ({ name, values }) => ![claimAt(held, name)].flat().some((own) => values.includes(own)),
      );
      if (broken === undefined && held !== undefined) passed.add(held);
      return broken?.refusal;
    }

    return {
      expects: {
        policy: "auth",
        everywhere: true,
        warning: "[require] refuses every request of an API that has no [auth]",
      },
      admit({ consumer, claims: held, parent }: Exchange): Verdict {
        // `[auth]` has let it by unasked.
        if (parent?.purpose === "check") return undefined;
        if (consumer === undefined && held === undefined) return ANONYMOUS;
        if (allowed !== undefined && (consumer === undefined || !allowed.has(consumer))) return stranger;
        return scopes.length + rules.length === 0 ? undefined : judge(held);
      },
    };
  },
});
