import uPlot from "uplot";
import type { Sample } from "../../api/schema.ts";
import { h, update } from "./dom.ts";
import { clock, NOTHING } from "./format.ts";
import { card } from "./widgets.ts";

export interface Line {
  readonly label: string;
  readonly field: Exclude<keyof Sample, "at">;
  /** The name of a colour in style.css. */
  readonly tone: "accent" | "bad" | "warn" | "second";
}

const HEIGHT = 180;
/** A gateway that has just started has little to show, and that is not stretched over the whole width. */
const SHORTEST_SPAN_S = 60;

/** A card with lines over time. Its legend shows the values under the pointer, or else the latest. */
export class Chart {
  readonly element: HTMLElement;
  private readonly legend = h("div", { class: "legend" });
  private readonly plot: uPlot;
  private readonly resizer: ResizeObserver;
  private readonly scheme = matchMedia("(prefers-color-scheme: dark)");
  private readonly repaint = (): void => this.plot.redraw(false);
  private samples: readonly Sample[] = [];

  constructor(
    title: string,
    private readonly lines: readonly Line[],
    private readonly format: (value: number) => string,
  ) {
    const frame = h("div", { class: "plot", role: "img", "aria-label": `${title}, over time` });
    this.element = card(title, this.legend, frame);
    this.element.classList.add("chart");
    this.plot = new uPlot(this.options(), [[], ...lines.map(() => [])], frame);
    this.resizer = new ResizeObserver(([entry]) => {
      if (entry?.contentRect.width) this.plot.setSize({ width: entry.contentRect.width, height: HEIGHT });
    });
    this.resizer.observe(frame);
    this.scheme.addEventListener("change", this.repaint);
  }

  show(samples: readonly Sample[]): void {
    this.samples = samples;
    const times = samples.map(({ at }) => at / 1000);
    this.plot.setData([times, ...this.lines.map(({ field }) => samples.map((sample) => sample[field]))]);
    this.showLegend(this.plot.cursor.idx);
  }

  dispose(): void {
    this.scheme.removeEventListener("change", this.repaint);
    this.resizer.disconnect();
    this.plot.destroy();
  }

  private showLegend(pointedAt: number | null | undefined): void {
    const sample = this.samples.at(pointedAt ?? -1);
    const entries = this.lines.map(({ label, field, tone }) => {
      const value = sample?.[field] ?? null;
      return h("span", { class: `key ${tone}` }, label, h("b", {}, value === null ? NOTHING : this.format(value)));
    });
    update(this.legend, entries, typeof pointedAt === "number" && sample && h("time", {}, clock(sample.at)));
  }

  private options(): uPlot.Options {
    const color =
      (name: string, alpha = "") =>
      () =>
        getComputedStyle(document.documentElement).getPropertyValue(`--${name}`) + alpha;
    const axis = { stroke: color("muted"), font: "11px system-ui, sans-serif", ticks: { show: false } };
    return {
      width: 300,
      height: HEIGHT,
      padding: [10, 24, 0, 0],
      legend: { show: false },
      cursor: { y: false, drag: { x: false, y: false }, points: { size: 7 } },
      scales: {
        x: {
          range: (_, first, last) => {
            const end = last ?? Date.now() / 1000;
            return [Math.min(first ?? end, end - SHORTEST_SPAN_S), end];
          },
        },
        y: { range: (_, _min, max) => [0, Math.max(1, (max ?? 0) * 1.15)] },
      },
      axes: [
        {
          ...axis,
          size: 28,
          space: 80,
          grid: { show: false },
          values: (_, times) => times.map((s) => clock(s * 1000)),
        },
        {
          ...axis,
          size: 58,
          space: 34,
          grid: { stroke: color("line"), width: 1 },
          values: (_, values) => values.map(this.format),
        },
      ],
      series: [
        {},
        ...this.lines.map(({ label, tone }) => ({
          label,
          stroke: color(tone),
          fill: color(tone, "14"),
          width: 1.75,
          // A second with traffic between two without any has no line to be on.
          points: { show: false, size: 5, fill: color(tone), filter: lonePoints },
        })),
      ],
      hooks: { setCursor: [(plot) => this.showLegend(plot.cursor.idx)] },
    };
  }
}

function lonePoints(plot: uPlot, series: number): number[] {
  const values = Array.from(plot.data[series] ?? []);
  const has = (index: number): boolean => typeof values[index] === "number";
  return [...values.keys()].filter((index) => has(index) && !has(index - 1) && !has(index + 1));
}
