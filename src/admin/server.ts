/** The admin listener. It has a port of its own and shares no route with the proxy. */

import type { LoadOptions } from "../config/load.ts";
import { History, SAMPLE_INTERVAL_MS } from "../metrics/history.ts";
import { openStore } from "../metrics/store.ts";
import type { ListenAddress } from "../net/listen.ts";
import { systemClock } from "../runtime/clock.ts";
import type { Log } from "../runtime/log.ts";
import { countBusy } from "../runtime/meters.ts";
import { AccessRules, type RouteKind } from "./access.ts";
import { AdminPort, type Caller } from "./listener.ts";
import { PROMETHEUS_TYPE, renderMetrics } from "./prometheus.ts";
import type { AdminState } from "./state.ts";

export interface AdminOptions {
  readonly listen: ListenAddress;
  /** A predecessor's listening socket for `listen`, to adopt. */
  readonly fd?: number | undefined;
  /** From `createMetricsMemory`. */
  readonly metrics: SharedArrayBuffer;
  /** The memory of the quotas' counts. */
  readonly quotas: SharedArrayBuffer;
  /** Asked for each request, so a reload applies at once. */
  readonly state: () => AdminState;
  readonly log: Log;
  /** Where the gateway's files are, for the console. */
  readonly folder: LoadOptions;
  /** Resolves once the files as they are now have been applied, or have failed. */
  readonly reload: () => Promise<void>;
  /** A gateway that is starting on this machine has asked for the port. */
  readonly onSuccessor?: () => void;
}

export interface AdminListener {
  readonly address: ListenAddress;
  readonly fd: number;
  /** Stops accepting at once, and briefly finishes what was accepted. */
  close(): Promise<void>;
}

type Handler = (request: Request, caller: Caller) => Response | Promise<Response>;

/** Requests to the JSON API that may be in progress. Probes and scrapes do not count, and never wait for them. */
export const MAX_API_REQUESTS = 16;

const HEADERS = {
  "Content-Security-Policy":
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' data:; connect-src 'self'; base-uri 'none'; " +
    "form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'",
  "Cache-Control": "no-store",
  "Cross-Origin-Resource-Policy": "same-origin",
  "Referrer-Policy": "same-origin",
  "X-Content-Type-Options": "nosniff",
};

/** For the main thread. Rejects with an Error fit for the operator if it cannot listen. */
export async function startAdmin(options: AdminOptions): Promise<AdminListener> {
  const { listen, metrics, state, log } = options;
  const store = openStore(metrics);
  const history = new History(store, systemClock);
  const rules = new AccessRules(listen.host);

  // Most gateways are only ever probed and scraped, and need not hold the rest in memory.
  const api = bounded(lazily(async () => (await import("./api/app.ts")).createApi({ ...options, store, history })));
  const dashboard = lazily(async () => (await import("./dashboard/assets.ts")).loadDashboard());
  const health: Handler = () => new Response("ok\n");
  const readiness: Handler = ({ headers }, { isLocal }) => {
    if (isLocal && headers.has("sluice-successor")) options.onSuccessor?.();
    return state().ready ? new Response("ready\n") : new Response("not ready\n", { status: 503 });
  };
  const scrape: Handler = () =>
    new Response(renderMetrics(store, state()), { headers: { "Content-Type": PROMETHEUS_TYPE } });

  function route(path: string): [RouteKind, Handler] {
    if (path === "/healthz") return ["open", readOnly(health)];
    if (path === "/readyz") return ["open", readOnly(readiness)];
    if (path === "/metrics") return ["metrics", readOnly(scrape)];
    if (path.startsWith("/api/")) return ["api", api];
    return ["open", readOnly(dashboard)];
  }

  async function respond(request: Request | undefined, caller: Caller): Promise<Response> {
    if (request === undefined) return problem(400, "The request's target or headers are not valid");
    const [kind, handler] = route(new URL(request.url).pathname);
    const denial = rules.check(request.headers, kind, state().snapshot.gateway.adminToken);
    if (denial) {
      const challenge = denial.status === 401 ? { "WWW-Authenticate": 'Bearer realm="sluice"' } : undefined;
      return problem(denial.status, denial.message, challenge);
    }
    try {
      return await handler(request, caller);
    } catch (error) {
      log.error("an admin request failed", { error: state().snapshot.redact(String(error)) });
      return problem(500, "The request failed; the gateway's log has the cause");
    }
  }

  const port = new AdminPort(async (request, caller) => {
    const response = await respond(request, caller);
    for (const [name, value] of Object.entries(HEADERS)) response.headers.set(name, value);
    return response;
  });
  const bound = await port.listen(listen, options.fd);
  const sampler = setInterval(() => history.sample(), SAMPLE_INTERVAL_MS).unref();
  return {
    ...bound,
    close() {
      clearInterval(sampler);
      return port.close();
    },
  };
}

/** Gives `handler` requests with their bodies, and only so many at a time. */
function bounded(handler: Handler): Handler {
  let inProgress = 0;
  return async (request, caller) => {
    if (inProgress >= MAX_API_REQUESTS) {
      countBusy("admin");
      return problem(503, "The admin API is busy with other requests", { "Retry-After": "1" });
    }
    inProgress++;
    try {
      const body = await caller.body();
      if (body === undefined) return problem(413, "The request's body is larger than 1 MiB");
      const takesBody = body.length > 0 && request.method !== "GET" && request.method !== "HEAD";
      return await handler(takesBody ? new Request(request, { body }) : request, caller);
    } finally {
      inProgress--;
    }
  };
}

function lazily(load: () => Promise<Handler>): Handler {
  let loading: Promise<Handler> | undefined;
  return async (request, caller) => {
    loading ??= load();
    return (await loading)(request, caller);
  };
}

function readOnly(handler: Handler): Handler {
  return (request, caller) =>
    request.method === "GET" || request.method === "HEAD"
      ? handler(request, caller)
      : problem(405, "This route only takes GET", { Allow: "GET, HEAD" });
}

function problem(status: number, error: string, headers?: Record<string, string>): Response {
  return Response.json({ error }, { status, headers });
}
