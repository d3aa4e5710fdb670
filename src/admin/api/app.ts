/** The JSON API. The listener has checked Host, Origin and the token before a request gets here. */
import { Elysia, t } from "elysia";
import type { Snapshot } from "../../config/snapshot.ts";
import type { History } from "../../metrics/history.ts";
import { apiLabels, type MetricsStore } from "../../metrics/store.ts";
import { SPANS, type Span } from "../../metrics/track.ts";
import { explain } from "../../offline/explain.ts";
import { InvalidRequest } from "../../offline/request.ts";
import type { EditorSources } from "../console/editor.ts";
import { Refusal } from "../console/refusal.ts";
import { Catalog, DEFAULT_PAGE_SIZE } from "./catalog.ts";
import { consumerLister } from "./consumers.ts";
import { editRoutes } from "./edit-routes.ts";
import { openApiDocument } from "./openapi.ts";
import { listPlugins } from "./plugins.ts";
import * as schema from "./schema.ts";
import { describeSettings } from "./settings.ts";
import { describeStatus } from "./status.ts";

export interface ApiSources extends EditorSources {
  readonly store: MetricsStore;
  readonly history: History;
  readonly quotas: SharedArrayBuffer;
}

const NO_SUCH_API = { error: "The serving configuration has no such API" };

const search = {
  q: t.Optional(t.String({ maxLength: 200, description: "Words that must all occur, in any letter case." })),
  offset: t.Optional(t.Number({ minimum: 0, multipleOf: 1, description: "A whole number, 0 or more." })),
  limit: t.Optional(
    t.Number({
      minimum: 1,
      maximum: 1000,
      multipleOf: 1,
      description: "A whole number from 1 to 1000.",
      default: DEFAULT_PAGE_SIZE,
    }),
  ),
};

export function createApi(sources: ApiSources): (request: Request) => Promise<Response> {
  const { store, history, state, log } = sources;
  const catalogs = new WeakMap<Snapshot, Catalog>();
  function catalog(): Catalog {
    const { snapshot } = state();
    const current = catalogs.get(snapshot) ?? new Catalog(snapshot, store);
    catalogs.set(snapshot, current);
    return current;
  }

  const listConsumers = consumerLister(sources.quotas);

  const copies = new WeakMap<Snapshot, Promise<Snapshot | undefined>>();
  async function idleSnapshot(): Promise<Snapshot> {
    const { snapshot, loadCopy } = state();
    if (loadCopy === undefined) return snapshot;
    if (!copies.has(snapshot)) copies.set(snapshot, loadCopy());
    const copy = await copies.get(snapshot);
    if (copy) return copy;
    copies.delete(snapshot);
    throw new Error("the serving configuration could not be loaded again for explain");
  }

  // Elysia otherwise skips four characters of the host to find the path, and a service may be called "gw".
  const app = new Elysia({ prefix: "/api", normalize: false, handler: { standardHostname: false } })
    .onError(({ code, error, status }) => {
      const { redact } = state().snapshot;
      if (error instanceof InvalidRequest) return status(400, { error: redact(error.message) });
      if (error instanceof Refusal) {
        // Findings may quote what the caller sent, which may be a secret.
        const findings = error.findings.map((finding) => ({ ...finding, message: redact(finding.message) }));
        return status(error.status, { error: redact(error.message), ...(findings.length > 0 && { findings }) });
      }
      if (code === "NOT_FOUND") return status(404, { error: "There is no such route; /api/openapi.json lists them" });
      if (code === "PARSE") return status(400, { error: "The body is not JSON" });
      if (code === "VALIDATION" && error.type !== "response") {
        const { path = "", message = "Not valid", schema: wanted } = error.valueError ?? {};
        // Elysia reads a number in a query as a union of types, and TypeBox says no more than that.
        const problem = (wanted?.anyOf && wanted.description) || message;
        return status(400, { error: redact(`${error.type}${path}: ${problem}`) });
      }
      log.error("an admin request failed", { error: redact(String(error)) });
      return status(500, { error: "The request failed; the gateway's log has the cause" });
    })
    .get("/status", () => describeStatus(state(), store), {
      detail: { operationId: "getStatus", summary: "Readiness, totals, and the last reload with its diagnostics" },
      response: { 200: schema.Status },
    })
    .get(
      "/traffic",
      ({ query: { span = "5m", api: id }, status }) => {
        const api = id === undefined ? undefined : catalog().find(id);
        if (id !== undefined && !api) return status(404, NO_SUCH_API);
        return { samples: history.samples(span as Span, api && apiLabels(state().snapshot, api)) };
      },
      {
        detail: { operationId: "getTraffic", summary: "Rates and latency over time, of the gateway or of one API" },
        query: t.Object({
          span: t.Optional(t.String({ pattern: `^(${Object.keys(SPANS).join("|")})$`, default: "5m" })),
          api: t.Optional(t.String({ description: "An API's `id`." })),
        }),
        response: { 200: schema.Traffic, 404: schema.Problem },
      },
    )
    .get("/endpoints", ({ query }) => catalog().endpoints(query), {
      detail: { operationId: "listEndpoints", summary: "The policy files that describe an endpoint" },
      query: t.Object(search),
      response: { 200: schema.Endpoints },
    })
    .get("/apis", ({ query }) => catalog().apis(query), {
      detail: { operationId: "listApis", summary: "The APIs, in the order of their files" },
      query: t.Object({ ...search, endpoint: t.Optional(t.String({ description: "Only those of this file." })) }),
      response: { 200: schema.Apis },
    })
    .get("/apis/:id", ({ params, status }) => catalog().api(params.id) ?? status(404, NO_SUCH_API), {
      detail: { operationId: "getApi", summary: "One API, with its effective policies and its counters" },
      params: t.Object({ id: t.String() }),
      response: { 200: schema.ApiDetail, 404: schema.Problem },
    })
    .get("/refusals", () => ({ items: store.refusals.recent() }), {
      detail: { operationId: "listRefusals", summary: "The latest faults of all workers, dry runs included" },
      response: { 200: schema.Refusals },
    })
    .get("/upstreams", ({ query }) => catalog().upstreams(query), {
      detail: { operationId: "listUpstreams", summary: "Upstream members and their health, failing ones first" },
      query: t.Object(search),
      response: { 200: schema.Upstreams },
    })
    .get("/plugins", ({ query }) => listPlugins(state().snapshot, store, query), {
      detail: { operationId: "listPlugins", summary: "The plugins' tables, with their grants, CPU time and failures" },
      query: t.Object(search),
      response: { 200: schema.Plugins },
    })
    .get("/consumers", ({ query }) => listConsumers(state().snapshot, query), {
      detail: { operationId: "listConsumers", summary: "Consumers and their use of each quota, the fullest first" },
      query: t.Object(search),
      response: { 200: schema.Consumers },
    })
    .get("/settings", () => describeSettings(state().snapshot, store), {
      detail: { operationId: "getSettings", summary: "Listeners, certificates, Redis, and the use of each bound" },
      response: { 200: schema.Settings },
    })
    .post(
      "/explain",
      async ({ body }) => {
        const headers = (body.headers ?? []).map(({ name, value }) => [name, value] as const);
        return explain(await idleSnapshot(), { ...body, headers });
      },
      {
        detail: { operationId: "explain", summary: "What the gateway would do with a request. It contacts nothing." },
        parse: "json",
        body: schema.ExplainRequest,
        response: { 200: schema.Explanation },
      },
    )
    .use(editRoutes(sources));

  const document = openApiDocument(app.routes);
  app.get("/openapi.json", () => document);
  return (request) => app.handle(request);
}
