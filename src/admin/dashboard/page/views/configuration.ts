import type { Diagnostic, Diagnostics, Settings, Status, Usage } from "../../../api/schema.ts";
import { call } from "../client.ts";
import { type Child, h, update } from "../dom.ts";
import { bytes, date, plural, span, whole } from "../format.ts";
import type { View } from "../view.ts";
import { aside, badge, card, code, facts, heading, muted } from "../widgets.ts";

export function configurationView(): View {
  const content = h("div", { class: "stack" });
  const summary = "The files are the source of truth. Save one, and the gateway reloads.";
  return {
    title: "Configuration",
    element: h("div", {}, heading("Configuration", summary), content),
    async refresh({ status, signal }) {
      const settings = await call<Settings>("settings", signal);
      const pair = h("div", { class: "pair" }, network(settings), bounds(settings));
      update(content, lastReload(status), pair, certificates(settings, status.now), serving(status));
    },
  };
}

const ROLES = { http: "HTTP", https: "HTTPS", admin: "Admin" };
const EXPIRING_MS = 14 * 86_400_000;

function network({ listeners, trustedProxies, redis, accessLog, droppedLogLines }: Settings): Child {
  const addresses = listeners.map(
    ({ role, address, proxyProtocol }) =>
      [ROLES[role], [code(address), proxyProtocol && muted(" with the PROXY protocol")]] as const,
  );
  const redisStates = {
    off: muted("Not used: limits are this machine's own"),
    up: badge("Up", "good"),
    down: badge("Down", "bad"),
  };
  return card(
    "Listeners and services",
    null,
    facts([
      ...addresses,
      ["Trusted proxies", trustedProxies.length > 0 ? code(trustedProxies.join(", ")) : muted("None")],
      ["Redis", redisStates[redis]],
      [
        "Access log",
        [code(accessLog), " ", droppedLogLines > 0 && badge(`${plural(droppedLogLines, "line")} dropped`, "warn")],
      ],
    ]),
  );
}

function usage({ used, limit }: Usage, format: (value: number) => string): Child {
  if (used === null) return muted("Unknown");
  return [format(used), limit !== null && muted(` of ${format(limit)}`)];
}

function bounds(settings: Settings): Child {
  const busy = Object.entries(settings.busy).map(([bound, count]) => badge(`${whole(count)} at ${bound}`, "bad"));
  return card(
    "In use now",
    null,
    facts([
      ["Requests", whole(settings.requestsInFlight)],
      ["Connections", usage(settings.connections, whole)],
      ["Descriptors", usage(settings.descriptors, whole)],
      ["Body memory", usage(settings.bodyMemory, bytes)],
      ["Spill files", usage(settings.spill, bytes)],
      ["Turned away", busy.length > 0 ? h("div", { class: "badges" }, busy) : muted("Nothing since the start")],
    ]),
  );
}

function certificates({ certificates: all }: Settings, now: number): Child {
  if (all.length === 0) return card("Certificates", muted("None: the gateway has no HTTPS listener"));
  const rows = all.map(({ file, names, keyType, expires }) => {
    const left = expires - now;
    const state =
      left < 0
        ? badge(`Expired ${span(-left)} ago`, "bad")
        : badge(`Expires in ${span(left)}`, left < EXPIRING_MS ? "warn" : "good");
    const source = h("span", { class: "source" }, `${file} · ${keyType} · until ${date(expires)}`);
    return h("li", {}, h("div", { class: "line" }, h("h3", {}, names.join(", ") || "No DNS name"), state, source));
  });
  return card("Certificates", null, h("ul", { class: "rows" }, rows));
}

function when(at: number, now: number): Child {
  return [date(at), muted(` · ${span(now - at)} ago`)];
}

function lastReload({ lastReload: reload, reloads, now }: Status): Child {
  if (reload === null) {
    return card("Last reload", muted("None since the gateway started"));
  }
  return card(
    "Last reload",
    reload.ok ? badge("Succeeded", "good") : badge("Failed", "bad"),
    facts([
      ["When", when(reload.at, now)],
      ["So far", `${whole(reloads.succeeded)} succeeded, ${whole(reloads.failed)} failed`],
    ]),
    diagnosticList(reload.diagnostics),
  );
}

function serving(status: Status): Child {
  const { warnings, lastReload: reload } = status;
  return card(
    "Serving now",
    warnings.total > 0 && badge(plural(warnings.total, "warning"), "warn"),
    facts([
      ["Loaded", when(status.loadedAt, status.now)],
      ["Holds", `${plural(status.apis, "API")} in ${plural(status.endpoints, "endpoint")}`],
      ["Workers", whole(status.workers)],
      ["Started", when(status.startedAt, status.now)],
      ["Editing", status.editing ? "On" : muted("Off: ", code("admin_edit"), " turns it on")],
      ["Version", status.version],
    ]),
    // A reload that succeeded has just listed them.
    !reload?.ok && diagnosticList(warnings),
  );
}

export function diagnosticRow({ severity, place, message, hint }: Diagnostic): Child {
  return h(
    "li",
    {},
    h("div", { class: "line" }, severity === "error" ? badge("Error", "bad") : badge("Warning", "warn"), code(place)),
    h("p", {}, message),
    hint && aside(hint),
  );
}

function diagnosticList({ total, items }: Diagnostics): Child {
  if (total === 0) return null;
  const rows = items.map(diagnosticRow);
  const more = total - items.length;
  const rest = more > 0 && h("li", {}, muted(`And ${whole(more)} more: `, code("sluice check"), " prints them all."));
  return h("ul", { class: "rows" }, rows, rest);
}
