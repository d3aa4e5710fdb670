import { fromByteString } from "../http/headers.ts";
import type { AppliedPolicy, Scope } from "../policy/api.ts";
import type { Exchange } from "../policy/exchange.ts";
import { Fault } from "../policy/fault.ts";
import type { Observer } from "../policy/services.ts";
import type { Outcome } from "./refusals.ts";
import { increase } from "./series.ts";
import {
  apiLabels,
  CAPACITY,
  FAILED,
  type MetricsStore,
  PLUGIN_TIME,
  REFUSED,
  REPLIED,
  REQUEST_TIME,
  RETRIES,
  SEEN_DOWN,
  SEEN_UP,
  SENT,
  TOLERATED,
  WAITED_MS,
} from "./store.ts";

/** One API's rows, looked up on its first request. */
interface ApiRows {
  readonly labels: readonly [endpoint: string, api: string];
  readonly requests: number;
  readonly latency: number;
  verdicts: number | undefined;
  faults: FaultRow[] | undefined;
  operations: Map<string, number> | undefined;
  /** The rows of the upstream members that it has used. */
  readonly members: Map<string, number>;
}

interface FaultRow {
  readonly applied: AppliedPolicy | undefined;
  readonly fault: string;
  readonly outcome: Outcome;
  readonly policyName: string;
  readonly row: number;
}

/** Stands for a plugin's or a snippet's own reply with an error status, which is a refusal but no fault. */
const ANSWERED = "Answered";
/** A plugin may send one API's requests to many upstreams. */
const MEMBERS_REMEMBERED = 256;

/** Counts for one worker. An ordinary request costs two map lookups and a few additions, and allocates nothing. */
export class Recorder implements Observer {
  private readonly requests: Float64Array;
  private readonly latency: Float64Array;
  private readonly upstreamTraffic: Float64Array;
  // Weak, so that a reload's old configuration can be collected.
  private readonly apiRows = new WeakMap<Scope, ApiRows>();
  private readonly queueRows = new WeakMap<Scope, number>();
  private readonly pluginRows = new Map<string, number>();

  constructor(
    private readonly store: MetricsStore,
    private readonly worker: number,
  ) {
    this.requests = store.requests.cellsOf(worker);
    this.latency = store.latency.cellsOf(worker);
    this.upstreamTraffic = store.upstreamTraffic.cellsOf(worker);
  }

  finished(exchange: Exchange): void {
    const { status, fault, findings, decidedBy, upstream, operation } = exchange;
    const rows = this.apiRows.get(exchange.api) ?? this.locate(exchange);
    const statusClass = status < 600 ? (status / 100) | 0 : 0;
    increase(this.requests, rows.requests + statusClass, 1);
    if (operation !== undefined) this.recordOperation(exchange, rows, operation, statusClass);
    // A tunnel lasts as long as its users like, which says nothing about latency.
    if (status !== 101) REQUEST_TIME.record(this.latency, rows.latency, exchange.durationMs);
    if (findings !== undefined) {
      for (const finding of findings) this.recordFault(exchange, rows, finding.applied, finding.fault, finding.why);
    }
    if (upstream !== undefined) this.recordUpstream(exchange, rows, upstream);
    if (fault !== undefined) this.recordFault(exchange, rows, decidedBy, fault, "refused");
    else if (decidedBy !== undefined && status >= 400 && status === exchange.response?.status) {
      this.recordFault(
        exchange,
        rows,
        decidedBy,
        new Fault(ANSWERED, status, "The policy made this reply itself"),
        "refused",
      );
    }
  }

  queued(api: Scope, change: 1 | -1): void {
    const { queues } = this.store;
    let row = this.queueRows.get(api);
    if (row === undefined) {
      row = queues.locate([api.key]);
      this.queueRows.set(api, row);
    }
    increase(queues.cellsOf(this.worker), row, change);
  }

  pluginRan(plugin: string, ms: number): void {
    const { plugins } = this.store;
    let row = this.pluginRows.get(plugin);
    if (row === undefined) {
      row = plugins.locate([plugin]);
      if (this.pluginRows.size < CAPACITY.plugins) this.pluginRows.set(plugin, row);
    }
    PLUGIN_TIME.record(plugins.cellsOf(this.worker), row, ms);
  }

  upstreamHealth(member: string, healthy: boolean): void {
    const { upstreams } = this.store;
    const cells = upstreams.cellsOf(this.worker);
    const row = upstreams.locate([member]);
    cells[row + SEEN_UP] = healthy ? 1 : 0;
    cells[row + SEEN_DOWN] = healthy ? 0 : 1;
  }

  private locate({ site, api }: Exchange): ApiRows {
    const labels = apiLabels(site, api);
    const { requests, latency } = this.store;
    const rows = {
      labels,
      requests: requests.locate(labels),
      latency: latency.locate(labels),
      verdicts: undefined,
      faults: undefined,
      operations: undefined,
      members: new Map(),
    };
    this.apiRows.set(api, rows);
    return rows;
  }

  private recordOperation({ site }: Exchange, rows: ApiRows, operation: string, statusClass: number): void {
    const { operations } = this.store;
    rows.operations ??= new Map();
    let row = rows.operations.get(operation);
    if (row === undefined) {
      row = operations.locate([...rows.labels, site.redact(operation)]);
      rows.operations.set(operation, row);
    }
    increase(operations.cellsOf(this.worker), row + statusClass, 1);
  }

  private recordUpstream(exchange: Exchange, rows: ApiRows, member: string): void {
    const { upstreamTraffic: cells } = this;
    const { upstreamMs, status, attempts } = exchange;
    let row = rows.members.get(member);
    if (row === undefined) {
      row = this.store.upstreamTraffic.locate([member]);
      if (rows.members.size < MEMBERS_REMEMBERED) rows.members.set(member, row);
    }
    increase(cells, row + SENT, 1);
    if (status >= 500 && isUpstreamsDoing(exchange)) increase(cells, row + FAILED, 1);
    if (upstreamMs !== undefined) {
      increase(cells, row + REPLIED, 1);
      increase(cells, row + WAITED_MS, upstreamMs);
    }
    if (attempts > 1) this.countVerdict(rows, RETRIES, attempts - 1);
  }

  private countVerdict(rows: ApiRows, column: number, amount: number): void {
    const { verdicts } = this.store;
    rows.verdicts ??= verdicts.locate(rows.labels);
    increase(verdicts.cellsOf(this.worker), rows.verdicts + column, amount);
  }

  private recordFault(
    exchange: Exchange,
    rows: ApiRows,
    applied: AppliedPolicy | undefined,
    fault: Fault,
    outcome: Outcome,
  ): void {
    const { site, request } = exchange;
    const { faults, answers, tolerated } = this.store;
    const table = outcome !== "refused" ? tolerated : fault.name === ANSWERED ? answers : faults;
    this.countVerdict(rows, outcome === "refused" ? REFUSED : TOLERATED, 1);
    const policy = applied?.policy.key ?? "";
    rows.faults ??= [];
    let known = rows.faults.find(
      (row) => row.applied === applied && row.fault === fault.name && row.outcome === outcome,
    );
    if (known === undefined) {
      const policyName = site.redact(applied?.name ?? "");
      const labels = [...rows.labels, policy, policyName, fault.name];
      const row = table.locate(outcome === "refused" ? labels : [...labels, outcome]);
      known = { applied, fault: fault.name, outcome, policyName, row };
      rows.faults.push(known);
    }
    increase(table.cellsOf(this.worker), known.row, 1);

    // Texts are masked now: later they are cut short, and a reload may make the configuration forget a secret.
    this.store.refusals.append(this.worker, {
      at: exchange.services.clock.date(),
      status: outcome === "refused" ? exchange.status : fault.status,
      outcome,
      id: site.redact(request.id),
      method: request.method,
      host: site.redact(request.host),
      path: site.redact(fromByteString(withoutQuery(request.target))),
      client: site.redact(exchange.clientIp),
      endpoint: rows.labels[0],
      api: rows.labels[1],
      policy,
      policyName: known.policyName,
      source: applied?.source ? `${applied.source.file}:${applied.source.line}` : "",
      fault: fault.name,
      message: site.redact(fault.message),
      detail: site.redact(fault.extras.detail ?? ""),
    });
  }
}

function isUpstreamsDoing({ fault, decidedBy }: Exchange): boolean {
  return fault === undefined ? decidedBy === undefined : fault.name.startsWith("Upstream");
}

/** A query often carries a client's own credentials. */
function withoutQuery(target: string): string {
  const mark = target.indexOf("?");
  return mark < 0 ? target : target.slice(0, mark);
}
