import type { Refusals, Sample, Status } from "../../../api/schema.ts";
import { call } from "../client.ts";
import { type Child, h, update } from "../dom.ts";
import { milliseconds, NOTHING, plural, short, span, whole } from "../format.ts";
import { linkTo } from "../location.ts";
import { TrafficCharts } from "../traffic.ts";
import type { View } from "../view.ts";
import { card, heading, tile } from "../widgets.ts";
import { refusalTable } from "./refusals.ts";

/** The tiles average this many samples, so that they can be read. */
const TILE_SAMPLES = 10;
const REFUSALS_SHOWN = 5;

export function overviewView(): View {
  const charts = new TrafficCharts();
  const summary = h("span");
  const tiles = h("div", { class: "tiles" });
  const recent = h("div");
  return {
    title: "Overview",
    element: h(
      "div",
      { class: "stack" },
      h("div", { class: "top-line" }, heading("Overview", summary), charts.spans),
      tiles,
      charts.element,
      card("Recent refusals", h("a", { href: linkTo("/refusals") }, "See all"), recent),
    ),
    async refresh(context) {
      const { status, signal } = context;
      const [samples, { items }] = await Promise.all([charts.refresh(context), call<Refusals>("refusals", signal)]);
      const serving = `${plural(status.apis, "API")} in ${plural(status.endpoints, "endpoint")}`;
      update(
        summary,
        `${serving}, on ${plural(status.workers, "worker")}, up for ${span(status.now - status.startedAt)}.`,
      );
      update(tiles, headline(status, samples.slice(-TILE_SAMPLES)));
      update(recent, refusalTable(items.slice(0, REFUSALS_SHOWN)));
    },
    dispose: () => charts.dispose(),
  };
}

function headline({ totals, upstreams }: Status, samples: readonly Sample[]): Child {
  const mean = (field: keyof Sample): number | null => {
    const values = samples.flatMap((sample) => sample[field] ?? []);
    return values.length === 0 ? null : values.reduce((sum, value) => sum + value) / values.length;
  };
  const rate = (field: keyof Sample): string => short(mean(field) ?? 0);
  const { total, failing } = upstreams;
  return [
    tile("Requests / s", rate("requests"), [
      `${whole(totals.requests)} in all`,
      totals.queued > 0 && `, ${whole(totals.queued)} queued`,
    ]),
    tile("Median latency", milliseconds(mean("p50")), `p99 ${milliseconds(mean("p99"))}`),
    tile("Refusals / s", rate("refused"), `${whole(totals.refused)} in all`),
    tile(
      "Healthy upstreams",
      total === 0 ? NOTHING : `${whole(total - failing)} of ${whole(total)}`,
      h("a", { href: linkTo("/upstreams") }, failing === 0 ? "None is failing" : `${whole(failing)} failing`),
      failing === 0 ? "plain" : "bad",
    ),
  ];
}
