/** Fixed windows, aligned to UTC. */

const LENGTHS = { second: 1000, minute: 60_000, hour: 3_600_000, day: 86_400_000 };

export type Period = keyof typeof LENGTHS | "month";

/** The present window of one period. It is asked on every request, so it keeps its last answer. */
export class Window {
  /** In milliseconds since 1970. */
  start = 0;
  end = 0;

  constructor(readonly period: Period) {}

  /** Moves to the window that holds `date`, which may be an earlier one if the date has been corrected. */
  at(date: number): this {
    if (date >= this.start && date < this.end) return this;
    if (this.period === "month") {
      const day = new Date(date);
      const [year, month] = [day.getUTCFullYear(), day.getUTCMonth()];
      [this.start, this.end] = [Date.UTC(year, month), Date.UTC(year, month + 1)];
    } else {
      this.start = date - (date % LENGTHS[this.period]);
      this.end = this.start + LENGTHS[this.period];
    }
    return this;
  }
}
