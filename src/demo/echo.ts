/** Stands in for the services behind the example gateway. */

function json(value: unknown, init?: ResponseInit): Response {
  const response = new Response(`${JSON.stringify(value, null, 2)}\n`, init);
  response.headers.set("content-type", "application/json");
  return response;
}

async function echo(request: Request, init?: ResponseInit): Promise<Response> {
  const { pathname, search } = new URL(request.url);
  const body = (await request.text()) || undefined;
  return json({ method: request.method, url: pathname + search, headers: request.headers, body }, init);
}

function checkStaff({ headers }: Request): Response {
  if (headers.get("authorization") !== "Bearer staff") return json({ error: "sign in first" }, { status: 401 });
  return new Response(null, { status: 204, headers: { "x-user": "sam" } });
}

async function introspect(request: Request): Promise<Response> {
  const active = new URLSearchParams(await request.text()).get("token") === "alice-token";
  return json(active ? { active, sub: "alice" } : { active });
}

/** Every other request fails. */
function flakyPrices(): () => Response {
  const prices = Array.from({ length: 100 }, (_, i) => ({ sku: `hat-${i}`, cents: 1000 + 25 * i }));
  let requests = 0;
  return () => (++requests % 2 === 1 ? json({ error: "try again" }, { status: 503 }) : json(prices));
}

/** Keeps the last event that it is sent, and shows it. */
function auditLog(): (request: Request) => Promise<Response> {
  let last = "{}";
  return async (request) => {
    if (request.method === "POST") last = await request.text();
    return new Response(`${last}\n`);
  };
}

/** Answers with the request that it got, as JSON, on a free loopback port. */
export function startEcho(): Bun.Server<undefined> {
  return Bun.serve({
    hostname: "127.0.0.1",
    port: 0,
    development: false,
    routes: {
      "/audit": auditLog(),
      "/check": checkStaff,
      "/introspect": introspect,
      "/prices": flakyPrices(),
      "/login": (request) => echo(request, { headers: { "set-cookie": "session=alice; Path=/; HttpOnly" } }),
      "/users/:id": ({ params }) =>
        json({ id: params.id, name: "Alice", password: "hunter2", card: "4111111111111111" }),
    },
    fetch: (request) => echo(request),
  });
}
