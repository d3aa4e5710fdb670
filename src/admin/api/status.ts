import { version } from "../../../package.json";
import type { Diagnostic } from "../../config/diagnostics/diagnostics.ts";
import { readTotals } from "../../metrics/history.ts";
import type { MetricsStore } from "../../metrics/store.ts";
import { healthOf, membersOf } from "../../metrics/upstreams.ts";
import type { Site } from "../../policy/api.ts";
import type { AdminState } from "../state.ts";
import type { Diagnostics, Status } from "./schema.ts";

const DIAGNOSTICS_LISTED = 100;

export function describeStatus(state: AdminState, store: MetricsStore): Status {
  const { snapshot, lastReload } = state;
  const origins = [...membersOf(snapshot).keys()];
  return {
    version,
    ready: state.ready,
    editing: snapshot.gateway.adminEdit,
    workers: state.workers,
    now: Date.now(),
    startedAt: Math.round(Date.now() - performance.now()),
    endpoints: snapshot.endpoints.length,
    apis: snapshot.apis.length,
    upstreams: { total: origins.length, failing: origins.filter((origin) => healthOf(store, origin).down > 0).length },
    totals: readTotals(store),
    loadedAt: state.loadedAt,
    warnings: describeDiagnostics(snapshot, state.warnings),
    reloads: state.reloads,
    lastReload: lastReload
      ? { at: lastReload.at, ok: lastReload.ok, diagnostics: describeDiagnostics(snapshot, lastReload.diagnostics) }
      : null,
  };
}

/** The source line is left out: in a file that does not parse, nobody can tell which part of it is a secret. */
function describeDiagnostics(site: Site, list: readonly Diagnostic[]): Diagnostics {
  const errorsFirst = list.toSorted((a, b) => Number(b.severity === "error") - Number(a.severity === "error"));
  const items = errorsFirst.slice(0, DIAGNOSTICS_LISTED).map(({ severity, file, line, column, message, hint }) => ({
    severity,
    place: [file, line, column].filter(Boolean).join(":"),
    message: site.redact(message),
    hint: hint ? site.redact(hint) : null,
  }));
  return { total: list.length, items };
}
