/** The JSON API's shapes. The routes' types, the OpenAPI document and the dashboard's types all come from here. */
import { type Static, Type } from "@sinclair/typebox";
import { count, listOf, nullable, oneOf, pageOf, text, time } from "./vocabulary.ts";

export const Problem = Type.Object({ error: text() });

const Source = Type.Object({ file: text(), line: count() });
export type Source = Static<typeof Source>;

export const Diagnostic = Type.Object({
  severity: oneOf(["error", "warning"]),
  place: text("The file, and the line and column if it has them."),
  message: text(),
  hint: nullable(text("How to fix it.")),
});
export type Diagnostic = Static<typeof Diagnostic>;

const Diagnostics = Type.Object({
  total: count("How many there are. Only the first 100 are listed."),
  items: listOf(Diagnostic),
});
export type Diagnostics = Static<typeof Diagnostics>;

export const Status = Type.Object({
  version: text(),
  ready: Type.Boolean(),
  editing: Type.Boolean({ description: "Whether `admin_edit` is on." }),
  workers: count(),
  now: time("The gateway's clock"),
  startedAt: time("When the process started"),
  endpoints: count(),
  apis: count(),
  upstreams: Type.Object({ total: count(), failing: count() }),
  totals: Type.Object(
    { requests: count(), serverErrors: count(), refused: count(), tolerated: count(), queued: count("Waiting now.") },
    { description: "Since the process started." },
  ),
  loadedAt: time("When the serving configuration was loaded"),
  warnings: Diagnostics,
  reloads: Type.Object({ succeeded: count(), failed: count() }),
  lastReload: nullable(Type.Object({ at: time("When"), ok: Type.Boolean(), diagnostics: Diagnostics })),
});
export type Status = Static<typeof Status>;

const Sample = Type.Object({
  at: time("The end of the sample"),
  requests: Type.Number({ description: "Per second, as are the next three." }),
  serverErrors: Type.Number(),
  refused: Type.Number(),
  tolerated: Type.Number(),
  p50: nullable(Type.Number({ description: "Milliseconds, estimated from the latency histogram." })),
  p99: nullable(Type.Number()),
});
export type Sample = Static<typeof Sample>;

export const Traffic = Type.Object({ samples: listOf(Sample, "Oldest first.") });
export type Traffic = Static<typeof Traffic>;

const Endpoint = Type.Object({
  id: text("Stays the same across reloads."),
  file: text(),
  hosts: listOf(text(), "Empty for any host."),
  apis: count(),
});
export type Endpoint = Static<typeof Endpoint>;

export const Endpoints = pageOf(Endpoint);
export type Endpoints = Static<typeof Endpoints>;

const Level = oneOf(["default", "gateway", "endpoint", "api"], "`api` is its own; the others are inherited.");
export type Level = Static<typeof Level>;

const Health = oneOf(
  ["healthy", "degraded", "down", "unknown"],
  "`degraded` if only some workers find the member failing.",
);
export type Health = Static<typeof Health>;

const ApiSummary = Type.Object({
  id: text("Stays the same across reloads."),
  name: text(),
  source: Source,
  hosts: listOf(text(), "Empty for any host."),
  path: text(),
  match: oneOf(["prefix", "exact", "regex"]),
  methods: listOf(text(), "Empty for every method."),
  policies: listOf(text(), "The keys of the policies that a file sets for it."),
  tables: listOf(
    Type.Object({ key: text(), name: text(), level: Level, dryRun: Type.Boolean() }),
    "Each of those tables.",
  ),
  upstream: listOf(Type.Object({ url: text(), health: Health })),
  serverErrors: count(),
  p50: nullable(Type.Number({ description: "Milliseconds, since the process started." })),
  p99: nullable(Type.Number()),
  requests: nullable(count("Null if the API is counted under `other`, or has had no request.")),
});
export type ApiSummary = Static<typeof ApiSummary>;

export const Apis = pageOf(ApiSummary);
export type Apis = Static<typeof Apis>;

export const EffectivePolicy = Type.Object({
  key: text(),
  name: text(),
  level: Level,
  source: nullable(Source),
  dryRun: Type.Boolean(),
  options: Type.Record(Type.String(), Type.Unknown(), { description: "As written, with secrets masked." }),
});
export type EffectivePolicy = Static<typeof EffectivePolicy>;

export const ApiDetail = Type.Object({
  ...ApiSummary.properties,
  stripPrefix: Type.Boolean(),
  effective: listOf(EffectivePolicy),
  statuses: Type.Record(Type.String(), count(), { description: "Requests by the class of their status." }),
  queued: count("Waiting now."),
});
export type ApiDetail = Static<typeof ApiDetail>;

export const Outcome = oneOf(["refused", "dry_run", "continue_on_error"]);
export type Outcome = Static<typeof Outcome>;

const Refusal = Type.Object({
  at: time("When the request ended"),
  outcome: Outcome,
  status: count("What the client got, or under `dry_run` and `continue_on_error` would have got."),
  id: text("The request's X-Request-Id."),
  method: text(),
  host: text(),
  path: text("Without the query."),
  client: text(),
  endpoint: text("Empty if no API matched."),
  api: text(),
  policy: text("Empty for a fault of the gateway's own."),
  policyName: text(),
  source: text("The policy's file and line."),
  fault: text(),
  message: text("What the client was told."),
  detail: text("The cause, which the client was not told."),
});
export type Refusal = Static<typeof Refusal>;

export const Refusals = Type.Object({ items: listOf(Refusal, "Newest first.") });
export type Refusals = Static<typeof Refusals>;

const Upstream = Type.Object({
  name: text(),
  health: Health,
  failingOn: count("How many workers find it failing."),
  checks: nullable(Type.Object({ path: text(), intervalMs: Type.Number() })),
  apis: count("How many APIs use it."),
  requests: count("Since the process started."),
  errors: count("Of those, the ones for which it gave a 5xx or no usable reply."),
  meanMs: nullable(Type.Number({ description: "The mean wait for the head of its reply." })),
});
export type Upstream = Static<typeof Upstream>;

export const Upstreams = pageOf(Upstream);
export type Upstreams = Static<typeof Upstreams>;

const Plugin = Type.Object({
  name: text(),
  script: text(),
  source: nullable(Source),
  dryRun: Type.Boolean(),
  allow: listOf(text(), "What it is granted, such as `net auth.internal:443`."),
  apis: count("How many APIs run it."),
  calls: count("Hook calls of all plugins of this name, as are the figures below."),
  p50: nullable(Type.Number({ description: "Milliseconds of CPU time for one call." })),
  p99: nullable(Type.Number()),
  refused: count("Requests that it answered with an error status."),
  failures: count("Its faults, tolerated ones included."),
});
export type Plugin = Static<typeof Plugin>;

export const Plugins = pageOf(Plugin);
export type Plugins = Static<typeof Plugins>;

const Consumer = Type.Object({
  name: text("The value of a quota's `by`. For a header's, `#` and the start of its SHA-256."),
  isAddress: Type.Boolean(),
  quotas: listOf(
    Type.Object({
      name: text(),
      source: nullable(Source),
      dryRun: Type.Boolean(),
      used: count(),
      limit: count(),
      resetsAt: time("The window's end"),
    }),
  ),
});
export type Consumer = Static<typeof Consumer>;

export const Consumers = pageOf(Consumer);
export type Consumers = Static<typeof Consumers>;

const Usage = Type.Object({ used: nullable(count()), limit: nullable(count()) });
export type Usage = Static<typeof Usage>;

export const Settings = Type.Object({
  listeners: listOf(
    Type.Object({ role: oneOf(["http", "https", "admin"]), address: text(), proxyProtocol: Type.Boolean() }),
  ),
  certificates: listOf(Type.Object({ file: text(), names: listOf(text()), keyType: text(), expires: time("Its end") })),
  trustedProxies: listOf(text()),
  redis: oneOf(["off", "up", "down"]),
  accessLog: text(),
  droppedLogLines: count(),
  requestsInFlight: count(),
  connections: Usage,
  descriptors: Usage,
  bodyMemory: Usage,
  spill: Usage,
  busy: Type.Record(Type.String(), count(), { description: "What was turned away, by each bound that was reached." }),
});
export type Settings = Static<typeof Settings>;

export const ExplainRequest = Type.Object({
  method: Type.String({ maxLength: 64 }),
  url: Type.String({ minLength: 1, maxLength: 65_536, description: "A whole URL, or a path." }),
  headers: Type.Optional(Type.Array(Type.Object({ name: text(), value: text() }), { maxItems: 1000 })),
  body: Type.Optional(text()),
  certificate: Type.Optional(text("The client's certificate and its chain, as PEM.")),
  ip: Type.Optional(Type.String({ maxLength: 64, description: "The address that the request comes from." })),
});
export type ExplainRequest = Static<typeof ExplainRequest>;

const ExplainedFault = nullable(
  Type.Object({ name: text(), status: count(), message: text(), detail: nullable(text()) }),
);

const explainedPolicy = {
  policy: text(),
  name: text(),
  level: Level,
  file: nullable(text()),
  line: nullable(count()),
};

const explainedMessage = {
  headers: listOf(listOf(text(), "A name and a value.")),
  body: nullable(text("Its start. Null if it is not text.")),
  bodyBytes: count(),
};

/** What `sluice explain --json` prints. */
export const Explanation = Type.Object({
  request: Type.Object({ method: text(), url: text(), clientIp: text() }),
  api: nullable(
    Type.Object({ name: text(), path: text(), ...Source.properties, params: Type.Record(Type.String(), text()) }),
  ),
  stages: listOf(
    Type.Object({
      ...explainedPolicy,
      phase: text(),
      verdict: oneOf(["pass", "refuse", "answer", "dry_run", "continue_on_error", "undecided"]),
      fault: ExplainedFault,
      status: nullable(count()),
      changes: listOf(text()),
    }),
    "In the order in which they ran.",
  ),
  skipped: listOf(Type.Object(explainedPolicy), "Policies whose checks of the request were not reached."),
  upstream: nullable(Type.Object({ method: text(), url: text(), ...explainedMessage })),
  response: Type.Object({ status: count(), ...explainedMessage }),
  fault: ExplainedFault,
  undecided: Type.Optional(nullable(text("Why the outcome cannot be told offline."))),
  notes: listOf(text()),
});
export type Explanation = Static<typeof Explanation>;
