// Asks an OAuth server whether a bearer token is active (RFC 7662), and remembers the answer for a while.
// The upstream gets the token's subject in X-User. A revoked token passes until its answer is forgotten.
//
//   [[plugin]]
//   script = "introspect.ts"
//   config = { url = "https://id.example.com/introspect", client = "gateway", secret = "${env:OAUTH_SECRET}" }
//   allow = { net = ["id.example.com:443"] }

interface Config {
  url: string;
  client: string;
  secret: string;
  /** A scope that the token must have. */
  scope?: string;
  cache_seconds?: number;
}

interface Token {
  active: boolean;
  sub?: string;
  scope?: string;
  exp?: number;
}

async function ask(token: string, { url, client, secret }: Config): Promise<Token> {
  const credentials = btoa(`${encodeURIComponent(client)}:${encodeURIComponent(secret)}`);
  const reply = await fetch(url, {
    method: "POST",
    redirect: "error",
    headers: { authorization: `Basic ${credentials}` },
    body: new URLSearchParams({ token }),
  });
  if (!reply.ok) throw new Error(`the OAuth server answered ${reply.status}`);
  const { active, sub, scope, exp } = await reply.json();
  return { active: active === true, sub, scope, exp };
}

async function lookUp(token: string, { config, store }: Sluice.Context<Config>): Promise<Token> {
  // The store never holds the token itself, and one server's word is not taken for another's.
  const key = crypto.sha256(`${config.url} ${config.client} ${token}`);
  const known = await store.get<Token>(key);
  if (known !== null) return known;
  const answer = await ask(token, config);
  const ttl = Math.min(config.cache_seconds ?? 60, (answer.exp ?? Infinity) - Date.now() / 1000);
  // Anyone can make up tokens, so only active ones take room. A full store costs only speed.
  if (answer.active && ttl > 0) await store.set(key, answer, { ttl }).catch(console.warn);
  return answer;
}

function refusal(status: number, error?: string): Sluice.Answer {
  return { status, headers: { "www-authenticate": error ? `Bearer error="${error}"` : "Bearer" } };
}

export const onRequest: Sluice.OnRequest<Config> = async (request, ctx) => {
  const token = /^Bearer (\S+)$/i.exec(request.headers.get("authorization") ?? "")?.[1];
  if (token === undefined) return refusal(401);
  const { active, sub, scope = "" } = await lookUp(token, ctx);
  if (!active) return refusal(401, "invalid_token");
  if (ctx.config.scope && !scope.split(" ").includes(ctx.config.scope)) return refusal(403, "insufficient_scope");

  // Many servers read "x_user" as "x-user".
  for (const name of ["x-user", "x_user"]) request.headers.delete(name);
  if (sub !== undefined) request.headers.set("x-user", sub);
};
