/** The admin listener. It has a port of its own and shares no route with the proxy. */

import type { LoadOptions } from "../config/load.ts";
import { History, SAMPLE_INTERVAL_MS } from "../metrics/history.ts";
import { openStore } from "../metrics/store.ts";
import type { ListenAddress } from "../net/listen.ts";
import type { Log } from "../runtime/log.ts";
import { AccessRules, type RouteKind } from "./access.ts";
import { PROMETHEUS_TYPE, renderMetrics } from "./prometheus.ts";
import type { AdminState } from "./state.ts";

export interface AdminOptions {
  readonly listen: ListenAddress;
  /** From `createMetricsMemory`. */
  readonly metrics: SharedArrayBuffer;
  /** Asked for each request, so a reload applies at once. */
  readonly state: () => AdminState;
  readonly log: Log;
  /** Where the gateway's files are, for the console. */
  readonly folder?: LoadOptions;
  /** Resolves once the files as they are now have been applied, or have failed. */
  readonly reload?: () => Promise<void>;
}

export interface AdminListener {
  readonly address: ListenAddress;
  close(): Promise<void>;
}

type Handler = (request: Request) => Response | Promise<Response>;

const MAX_BODY_BYTES = 1024 * 1024;

const HEADERS = {
  "Content-Security-Policy":
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' data:; connect-src 'self'; base-uri 'none'; " +
    "form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'",
  "Cache-Control": "no-store",
  "Cross-Origin-Resource-Policy": "same-origin",
  "Referrer-Policy": "same-origin",
  "X-Content-Type-Options": "nosniff",
};

/** For the main thread. Throws an Error fit for the operator if it cannot listen. */
export function startAdmin({ listen, metrics, state, log }: AdminOptions): AdminListener {
  const store = openStore(metrics);
  const now = (): number => performance.timeOrigin + performance.now();
  const history = new History(store, now());
  const rules = new AccessRules(listen.host);

  // Most gateways are only ever probed and scraped, and need not hold the rest in memory.
  const api = lazily(async () => (await import("./api/app.ts")).createApi({ store, history, state, log }));
  const dashboard = lazily(async () => (await import("./dashboard/assets.ts")).loadDashboard());
  const health: Handler = () => new Response("ok\n");
  const readiness: Handler = () =>
    state().ready ? new Response("ready\n") : new Response("not ready\n", { status: 503 });
  const scrape: Handler = () =>
    new Response(renderMetrics(store, state()), { headers: { "Content-Type": PROMETHEUS_TYPE } });

  function route(path: string): [RouteKind, Handler] {
    if (path === "/healthz") return ["open", readOnly(health)];
    if (path === "/readyz") return ["open", readOnly(readiness)];
    if (path === "/metrics") return ["metrics", readOnly(scrape)];
    if (path.startsWith("/api/")) return ["api", api];
    return ["open", readOnly(dashboard)];
  }

  async function respond(request: Request): Promise<Response> {
    const url = URL.parse(request.url, "http://localhost");
    if (url === null) return problem(400, "The request's Host or target is not valid");
    const [kind, handler] = route(url.pathname);
    const denial = rules.check(request.headers, kind, state().snapshot.gateway.adminToken);
    if (denial) {
      const challenge = denial.status === 401 ? { "WWW-Authenticate": 'Bearer realm="sluice"' } : undefined;
      return problem(denial.status, denial.message, challenge);
    }
    try {
      return await handler(request);
    } catch (error) {
      log.error("an admin request failed", { error: state().snapshot.redact(String(error)) });
      return problem(500, "The request failed; the gateway's log has the cause");
    }
  }

  const server = bind(listen, async (request) => {
    const response = await respond(request);
    for (const [name, value] of Object.entries(HEADERS)) response.headers.set(name, value);
    return response;
  });
  const sampler = setInterval(() => history.sample(now()), SAMPLE_INTERVAL_MS).unref();
  return {
    address: { host: listen.host, port: server.port ?? listen.port },
    close() {
      clearInterval(sampler);
      return server.stop(true);
    },
  };
}

function bind({ host, port }: ListenAddress, fetch: Handler): Bun.Server<undefined> {
  try {
    return Bun.serve({
      hostname: host,
      port,
      fetch,
      development: false,
      // A second gateway on the same port must fail, not take half of the probes.
      reusePort: false,
      maxRequestBodySize: MAX_BODY_BYTES,
      idleTimeout: 30,
    });
  } catch (error) {
    const address = host.includes(":") ? `[${host}]:${port}` : `${host}:${port}`;
    const { code, message } = error as NodeJS.ErrnoException;
    const cause = code === "EADDRINUSE" ? "the address is already in use" : message;
    throw new Error(`the admin listener cannot listen on ${address}: ${cause}; choose another with --admin, or "off"`);
  }
}

function lazily(load: () => Promise<Handler>): Handler {
  let loading: Promise<Handler> | undefined;
  return async (request) => {
    loading ??= load();
    return (await loading)(request);
  };
}

function readOnly(handler: Handler): Handler {
  return (request) =>
    request.method === "GET" || request.method === "HEAD"
      ? handler(request)
      : problem(405, "This route only takes GET", { Allow: "GET, HEAD" });
}

function problem(status: number, error: string, headers?: Record<string, string>): Response {
  return Response.json({ error }, { status, headers });
}
