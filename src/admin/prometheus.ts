/** The Prometheus text format, version 0.0.4. These names are public: docs/metrics.md lists them, and none may change. */
import { version } from "../../package.json";
import { readDescriptors } from "../metrics/descriptors.ts";
import { FAILED, type MetricsStore, PLUGIN_TIME, REQUEST_TIME, RETRIES, SENT } from "../metrics/store.ts";
import { BOUNDS, type MeterName, readMeters } from "../runtime/meters.ts";
import {
  API,
  certificateEnds,
  FAULT,
  histograms,
  labelText,
  merged,
  POLICY,
  plain,
  pluginRows,
  queueRows,
  requestCounts,
  type Sample,
  upstreamCounts,
  upstreamStates,
} from "./prometheus-samples.ts";
import type { AdminState } from "./state.ts";

export const PROMETHEUS_TYPE = "text/plain; version=0.0.4; charset=utf-8";

interface Metric {
  readonly name: string;
  readonly type: "counter" | "gauge" | "histogram";
  readonly help: string;
  samples(store: MetricsStore, state: AdminState): Iterable<Sample>;
}

export const METRICS: readonly Metric[] = [
  {
    name: "sluice_requests_total",
    type: "counter",
    help: "Requests that have ended, by the class of their status.",
    samples: (store) => requestCounts(API, store.requests),
  },
  {
    name: "sluice_operation_requests_total",
    type: "counter",
    help: "Requests that matched an operation of an OpenAPI document, by the class of their status.",
    samples: (store) => requestCounts([...API, "operation"], store.operations),
  },
  {
    name: "sluice_request_duration_seconds",
    type: "histogram",
    help: "Time from a request's head to the end of its reply. Upgraded connections are left out.",
    samples: (store) => histograms(API, store.latency.rows(), REQUEST_TIME),
  },
  {
    name: "sluice_faults_total",
    type: "counter",
    help: "Requests that ended in a fault.",
    samples: (store) => plain(FAULT, store.faults.rows()),
  },
  {
    name: "sluice_tolerated_faults_total",
    type: "counter",
    help: "Faults that let the request go on, under dry_run or continue_on_error.",
    samples: (store) => plain([...FAULT, "mode"], store.tolerated.rows()),
  },
  {
    name: "sluice_error_answers_total",
    type: "counter",
    help: "Requests that a plugin or a snippet answered itself, with a status of 400 or more.",
    samples: (store) => plain(POLICY, store.answers.rows()),
  },
  {
    name: "sluice_busy_total",
    type: "counter",
    help: "Requests and connections that the gateway had no room for, by the bound that was reached.",
    samples(store) {
      const counts = readMeters(store.meters);
      return BOUNDS.map((bound) => [`{bound="${bound}"}`, counts[bound]]);
    },
  },
  meter("sluice_requests_in_flight", "Requests that have begun and not ended.", "requestsInFlight"),
  meter("sluice_connections", "Clients' open connections.", "connections"),
  meter("sluice_connections_limit", "The most connections that clients may have open.", "connectionLimit"),
  meter("sluice_body_memory_bytes", "Memory that bodies, decoders and backlogs hold.", "bodyMemoryBytes"),
  gauge("sluice_body_memory_limit_bytes", "The body_memory setting.", ({ snapshot }) => snapshot.gateway.bodyMemory),
  meter("sluice_spill_bytes", "The size of all spill files.", "spillBytes"),
  gauge("sluice_spill_limit_bytes", "The max_spill setting.", ({ snapshot }) => snapshot.gateway.maxSpill),
  {
    name: "sluice_queue_depth",
    type: "gauge",
    help: "Requests waiting in an API's load queue.",
    samples: (store, { snapshot }) => plain(API, merged(queueRows(store, snapshot))),
  },
  {
    name: "sluice_upstream_healthy",
    type: "gauge",
    help: "1 if no worker finds this upstream member failing, and 0 otherwise.",
    samples: (store, { snapshot }) => upstreamStates(store, snapshot),
  },
  {
    name: "sluice_upstream_requests_total",
    type: "counter",
    help: "Requests that have ended, by the upstream member that was tried last.",
    samples: (store, { snapshot }) => upstreamCounts(store, snapshot, SENT),
  },
  {
    name: "sluice_upstream_errors_total",
    type: "counter",
    help: "Of those, the ones for which it gave a 5xx or no usable reply.",
    samples: (store, { snapshot }) => upstreamCounts(store, snapshot, FAILED),
  },
  {
    name: "sluice_upstream_retries_total",
    type: "counter",
    help: "Attempts at an API's upstream after a request's first.",
    samples: (store) => plain(API, store.verdicts.rows(), RETRIES).filter(([, count]) => count > 0),
  },
  {
    name: "sluice_plugin_call_duration_seconds",
    type: "histogram",
    help: "CPU time of a plugin's hook calls.",
    samples: (store, { snapshot }) => histograms(["plugin"], merged(pluginRows(store, snapshot)), PLUGIN_TIME),
  },
  gauge("sluice_redis_up", "0 while any worker cannot use Redis, and 1 otherwise.", ({ snapshot }, store) =>
    snapshot.gateway.redis === undefined ? undefined : Number(readMeters(store.meters).redisDown === 0),
  ),
  {
    ...meter("sluice_log_lines_dropped_total", "Log lines that could not be written.", "droppedLogLines"),
    type: "counter",
  },
  {
    name: "sluice_certificate_expiry_timestamp_seconds",
    type: "gauge",
    help: "When a certificate of the TLS listeners ends.",
    samples: (_, { snapshot }) => certificateEnds(snapshot),
  },
  {
    name: "sluice_reloads_total",
    type: "counter",
    help: "Reloads of the configuration.",
    samples: (_, { reloads }) => [
      ['{result="success"}', reloads.succeeded],
      ['{result="failure"}', reloads.failed],
    ],
  },
  gauge("sluice_last_reload_successful", "0 while the latest reload has failed, and 1 otherwise.", ({ lastReload }) =>
    lastReload?.ok === false ? 0 : 1,
  ),
  gauge(
    "sluice_config_loaded_timestamp_seconds",
    "When the serving configuration was loaded.",
    (state) => state.loadedAt / 1000,
  ),
  gauge("sluice_apis", "APIs in the serving configuration.", (state) => state.snapshot.apis.length),
  gauge("sluice_workers", "Workers that are running.", (state) => state.workers),
  {
    name: "sluice_build_info",
    type: "gauge",
    help: "Always 1. The label holds the version.",
    samples: () => [[`{${labelText(["version"], [version])}}`, 1]],
  },
  {
    name: "process_cpu_seconds_total",
    type: "counter",
    help: "User and system CPU time of all threads.",
    samples() {
      const { user, system } = process.cpuUsage();
      return [["", (user + system) / 1e6]];
    },
  },
  gauge("process_resident_memory_bytes", "Resident memory.", () => process.memoryUsage.rss()),
  gauge("process_open_fds", "Open files and sockets.", () => readDescriptors().open),
  gauge("process_max_fds", "The most files and sockets that may be open.", () => readDescriptors().limit),
  gauge("process_start_time_seconds", "When the process started.", () => performance.timeOrigin / 1000),
];

const LINES_PER_TURN = 500;

/**
 * The reply comes in slices, so that megabytes of it are never held at once, and so that the traffic, which with one
 * worker shares this thread, runs in between.
 */
export async function* renderMetrics(store: MetricsStore, state: AdminState): AsyncGenerator<string> {
  let lines: string[] = [];
  for (const { name, type, help, samples } of METRICS) {
    lines.push(`# HELP ${name} ${help}\n# TYPE ${name} ${type}\n`);
    for (const [series, value] of samples(store, state)) {
      if (lines.push(`${name}${series} ${value}\n`) < LINES_PER_TURN) continue;
      yield lines.join("");
      lines = [];
      await new Promise(setImmediate);
    }
  }
  yield lines.join("");
}

/** It has no series while `read` gives undefined. */
function gauge(
  name: string,
  help: string,
  read: (state: AdminState, store: MetricsStore) => number | undefined,
): Metric {
  const samples = (store: MetricsStore, state: AdminState): Sample[] => {
    const value = read(state, store);
    return value === undefined ? [] : [["", value]];
  };
  return { name, type: "gauge", help, samples };
}

function meter(name: string, help: string, source: MeterName): Metric {
  return gauge(name, help, (_, store) => readMeters(store.meters)[source]);
}
