import { increase } from "./series.ts";

/**
 * The meaning of a row that holds a histogram: a count for each bound, one for longer times, their sum, and two peaks:
 * the longest time ever, and the longest since the history last looked.
 */
export class Histogram {
  /** Upper bounds in milliseconds, ending with Infinity. */
  readonly bounds: Float64Array;
  readonly width: number;
  readonly peaks = 2;
  readonly longest: number;
  readonly longestLately: number;

  constructor(bounds: readonly number[]) {
    this.bounds = Float64Array.from([...bounds, Number.POSITIVE_INFINITY]);
    this.longest = this.bounds.length + 1;
    this.longestLately = this.longest + 1;
    this.width = this.longestLately + 1;
  }

  record(cells: Float64Array, row: number, ms: number): void {
    const { bounds } = this;
    let bucket = 0;
    while (ms > (bounds[bucket] as number)) bucket++;
    increase(cells, row + bucket, 1);
    increase(cells, row + bounds.length, ms);
    if (ms <= (cells[row + this.longestLately] as number)) return;
    cells[row + this.longestLately] = ms;
    if (ms > (cells[row + this.longest] as number)) cells[row + this.longest] = ms;
  }

  count(values: Float64Array): number {
    return values.subarray(0, this.bounds.length).reduce((sum, count) => sum + count, 0);
  }

  sum(values: Float64Array): number {
    return values[this.bounds.length] as number;
  }

  /**
   * Estimated by a straight line through a bucket, as Prometheus's `histogram_quantile` does, except that the line
   * ends at the longest time that was seen. Null without data.
   */
  quantile(values: Float64Array, fraction: number, longest = values[this.longest] as number): number | null {
    let rank = fraction * this.count(values);
    let lower = 0;
    for (const [bucket, bound] of this.bounds.entries()) {
      const count = values[bucket] as number;
      const upper = Math.max(lower, Math.min(bound, longest));
      // Of n times in a bucket, the last is at its upper end.
      if (count > 0 && rank <= count) return lower + ((upper - lower) * Math.ceil(rank)) / count;
      rank -= count;
      lower = bound;
    }
    return null;
  }
}
