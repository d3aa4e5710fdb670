import type { Sample, Traffic } from "../../api/schema.ts";
import { Chart } from "./chart.ts";
import { call } from "./client.ts";
import { h, update } from "./dom.ts";
import { milliseconds, short } from "./format.ts";
import { linkWith } from "./location.ts";
import type { Refresh } from "./view.ts";

const SPANS = { "5m": "5 minutes", "1h": "1 hour", "24h": "24 hours" };

const perSecond = (rate: number): string => `${short(rate)}/s`;

/** The charts of the gateway or of one API, over the span that the URL names. */
export class TrafficCharts {
  readonly spans = h("nav", { class: "segments", "aria-label": "Span" });
  private readonly charts = [
    new Chart(
      "Traffic",
      [
        { label: "Requests", field: "requests", tone: "accent" },
        { label: "5xx", field: "serverErrors", tone: "bad" },
      ],
      perSecond,
    ),
    new Chart(
      "Latency",
      [
        { label: "p50", field: "p50", tone: "accent" },
        { label: "p99", field: "p99", tone: "second" },
      ],
      milliseconds,
    ),
    new Chart(
      "Refusals",
      [
        { label: "Refused", field: "refused", tone: "bad" },
        { label: "Let through", field: "tolerated", tone: "warn" },
      ],
      perSecond,
    ),
  ];
  readonly element = h(
    "div",
    { class: "charts" },
    this.charts.map((chart) => chart.element),
  );

  constructor(private readonly api?: string) {}

  /** Gives the samples of the last five minutes, whatever the charts show. */
  async refresh({ params, signal }: Refresh): Promise<readonly Sample[]> {
    const chosen = Object.keys(SPANS).find((span) => span === params.get("span")) ?? "5m";
    const fetchSpan = async (span: string): Promise<readonly Sample[]> =>
      (await call<Traffic>(`traffic?${new URLSearchParams({ span, ...(this.api && { api: this.api }) })}`, signal))
        .samples;
    const latest = await fetchSpan("5m");
    const samples = chosen === "5m" ? latest : await fetchSpan(chosen);
    const links = Object.entries(SPANS).map(([span, label]) =>
      h("a", { href: linkWith({ span }), "aria-current": span === chosen && "true" }, label),
    );
    update(this.spans, links);
    // A gateway that has just started has no long sample yet.
    for (const chart of this.charts) chart.show(samples.length > 1 ? samples : latest);
    return latest;
  }

  dispose(): void {
    for (const chart of this.charts) chart.dispose();
  }
}
