import { increase } from "./series.ts";

/** The meaning of a row that holds a histogram: a count for each bound, one for longer times, and then their sum. */
export class Histogram {
  /** Upper bounds in milliseconds, ending with Infinity. */
  readonly bounds: Float64Array;
  readonly width: number;

  constructor(bounds: readonly number[]) {
    this.bounds = Float64Array.from([...bounds, Number.POSITIVE_INFINITY]);
    this.width = this.bounds.length + 1;
  }

  record(cells: Float64Array, row: number, ms: number): void {
    const { bounds } = this;
    let bucket = 0;
    while (ms > (bounds[bucket] as number)) bucket++;
    increase(cells, row + bucket, 1);
    increase(cells, row + bounds.length, ms);
  }

  count(values: Float64Array): number {
    return values.subarray(0, this.bounds.length).reduce((sum, count) => sum + count, 0);
  }

  sum(values: Float64Array): number {
    return values[this.bounds.length] as number;
  }

  /** Estimated as Prometheus's `histogram_quantile` does, by a straight line through a bucket. Null without data. */
  quantile(values: Float64Array, fraction: number): number | null {
    let rank = fraction * this.count(values);
    let lower = 0;
    for (const [bucket, upper] of this.bounds.entries()) {
      const count = values[bucket] as number;
      if (count > 0 && rank <= count) return Number.isFinite(upper) ? lower + ((upper - lower) * rank) / count : lower;
      rank -= count;
      lower = upper;
    }
    return null;
  }
}
