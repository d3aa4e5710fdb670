import type { Diagnostics, Status } from "../../../api/schema.ts";
import { type Child, h, update } from "../dom.ts";
import { date, plural, span, whole } from "../format.ts";
import type { View } from "../view.ts";
import { aside, badge, card, code, empty, facts, heading, muted } from "../widgets.ts";

export function configurationView(): View {
  const content = h("div", { class: "stack" });
  const summary = "The files are the source of truth. Save one, and the gateway reloads.";
  return {
    title: "Configuration",
    element: h("div", {}, heading("Configuration", summary), content),
    refresh: ({ status }) => update(content, lastReload(status), serving(status)),
  };
}

function when(at: number, now: number): Child {
  return [date(at), muted(` · ${span(now - at)} ago`)];
}

function lastReload({ lastReload: reload, reloads, now }: Status): Child {
  if (reload === null) {
    return card("Last reload", null, empty("No reload yet", "Nothing has changed since the gateway started."));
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
      ["Version", status.version],
    ]),
    // A reload that succeeded has just listed them.
    !reload?.ok && diagnosticList(warnings),
  );
}

function diagnosticList({ total, items }: Diagnostics): Child {
  if (total === 0) return null;
  const rows = items.map(({ severity, place, message, hint }) =>
    h(
      "li",
      {},
      h("div", { class: "line" }, severity === "error" ? badge("Error", "bad") : badge("Warning", "warn"), code(place)),
      h("p", {}, message),
      hint && aside(hint),
    ),
  );
  const more = total - items.length;
  const rest = more > 0 && h("li", {}, muted(`And ${whole(more)} more: `, code("sluice check"), " prints them all."));
  return h("ul", { class: "rows" }, rows, rest);
}
