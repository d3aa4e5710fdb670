/** An operation's `security`, as `[auth]` and `[require]`. */
import type { Node } from "../../policies/openapi/document.ts";
import type { Notes } from "../notes.ts";
import type { Keys } from "../toml.ts";

export interface Access {
  readonly auth: Keys;
  readonly scopes: readonly string[];
  /** Why nobody can get in, and what would replace that. */
  readonly loss?: { readonly problem: string; readonly remedy: string };
}

export interface Surroundings {
  readonly schemes: Node;
  readonly notes: Notes;
  /** The htpasswd file that can be written beside the result, if any can. */
  readonly usersFile: string | undefined;
}

const DISCOVERY = /^(https?:\/\/.+?)\/\.well-known\/openid-configuration$/;

/** With no key in it, `[auth]` refuses everyone. It is then opened in one place, however many APIs it covers. */
function closed(problem: string, remedy: string, scopes: readonly string[] = []): Access {
  return { auth: { api_keys: {} }, scopes, loss: { problem, remedy } };
}

function accessBy(name: string, scopes: readonly string[], { schemes, notes, usersFile }: Surroundings): Access {
  const scheme = schemes.get(name).resolved();
  const field = (key: string): string => scheme.get(key).text() ?? "";
  const type = field("type") === "http" ? field("scheme").toLowerCase() : field("type");
  const where = `securitySchemes.${name}`;
  const issuer = DISCOVERY.exec(field("openIdConnectUrl"))?.[1];
  if (type === "openIdConnect" && issuer) {
    notes.add(where, "the document names no audience, so any token of its issuer passes: set jwt.audience");
    return { auth: { jwt: { issuer } }, scopes };
  }
  if (["openIdConnect", "oauth2", "bearer"].includes(type)) {
    return closed(
      `${name} does not say whose tokens to trust`,
      'write jwt = { issuer = "https://…", audience = "…" }',
      scopes,
    );
  }
  if (scopes.length > 0)
    return closed(`${name} asks for the roles ${scopes.join(", ")}`, "list their holders in [require] consumers");
  if (type === "apiKey") {
    notes.add(where, "keys are not in a document, so every request gets 401 until you fill in api_keys");
    if (field("in") !== "header")
      notes.add(where, `Sluice reads the key from the header ${field("name")}, not from the ${field("in")}`);
    return { auth: { header: field("name").toLowerCase(), api_keys: {} }, scopes };
  }
  if (type === "basic" && usersFile) {
    notes.add(where, `users are not in a document, so every request gets 401 until you add them to ${usersFile}`);
    return { auth: { basic: usersFile }, scopes };
  }
  if (type === "basic") return closed(`${name} has no list of users`, 'write basic = "users.htpasswd"');
  if (type === "mutualTLS") return closed(`${name} names no authority`, 'write client_ca = "ca.pem"');
  return closed(
    scheme.isMap ? `Sluice has no ${type} scheme for ${name}` : `${name} is not in securitySchemes`,
    "write [auth.forward]",
  );
}

/** Undefined if anyone may call. Of a list of alternatives, those that one `[auth]` can hold are kept. */
export function accessOf(security: Node, where: string, surroundings: Surroundings): Access | undefined {
  const alternatives = security.items().map((alternative) => alternative.entries());
  if (alternatives.length === 0 || alternatives.some((schemes) => schemes.length === 0)) return undefined;
  const ways = alternatives.map((schemes) => {
    const names = schemes.map(([name]) => name);
    const scopes = schemes.flatMap(([, list]) => list.items().flatMap((scope) => scope.text()?.split(/\s+/) ?? []));
    if (names.length === 1) return accessBy(names[0] as string, scopes.filter(Boolean), surroundings);
    return closed(
      `${names.join(" and ")} must all pass, and [auth] takes any one`,
      "check one here and the others in a [[plugin]]",
    );
  });
  const first = ways.find(({ loss }) => !loss) ?? (ways[0] as Access);
  let { auth } = first;
  for (const way of ways.filter((other) => other !== first)) {
    const fits = Object.entries(way.auth).every(([key, value]) => !(key in auth) || Bun.deepEquals(auth[key], value));
    // `[require]` holds for every way in.
    if (fits && !way.loss && Bun.deepEquals(way.scopes, first.scopes)) auth = { ...auth, ...way.auth };
    else surroundings.notes.add(where, `one of its ways in is left out${way.loss ? `: ${way.loss.problem}` : ""}`);
  }
  return { ...first, auth };
}
