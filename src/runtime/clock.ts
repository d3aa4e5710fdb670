import { getEnvironmentData, setEnvironmentData } from "node:worker_threads";

/** Time as policies see it. `sluice test` and unit tests supply a simulated one. */
export interface Clock {
  /** For intervals only: milliseconds, with a fraction. It never jumps, and every worker reads the same. */
  now(): number;
  /** The machine's date, in whole milliseconds since 1970. It jumps when the date is corrected. */
  date(): number;
  /** Calls `callback` in `ms` milliseconds. Returns a function that cancels the call. */
  after(ms: number, callback: () => void): () => void;
}

/** `setTimeout` takes a longer delay as 1 ms. */
const LONGEST_TIMEOUT = 2 ** 31 - 1;
const PARENT_CLOCK = "sluice.clock";

// Each thread's monotonic clock starts from the date as that thread found it. If the date has been set since the
// process began, a new worker would disagree with the others, so it adds the lead that its parent's clock has over the
// date. The getter runs when the value is cloned for a new thread.
const parent = getEnvironmentData(PARENT_CLOCK) as { lead: number } | undefined;
const origin = performance.timeOrigin + (parent?.lead ?? 0);
setEnvironmentData(PARENT_CLOCK, {
  get lead(): number {
    const [before, date, after] = [systemClock.now(), Date.now(), systemClock.now()];
    // `date` is rounded down, so a reading up to 1 ms above it is no lead.
    return Math.max(0, before - date - 1) + Math.min(0, after - date);
  },
});

export const systemClock: Clock = {
  now: () => origin + performance.now(),
  date: () => Date.now(),
  after(ms, callback) {
    let timer: ReturnType<typeof setTimeout>;
    const wait = (left: number): void => {
      if (left > LONGEST_TIMEOUT) timer = setTimeout(wait, LONGEST_TIMEOUT, left - LONGEST_TIMEOUT);
      else timer = setTimeout(callback, Math.max(0, Math.ceil(left)));
    };
    wait(ms);
    return () => clearTimeout(timer);
  },
};

/** A clock that moves only when it is told to. */
export class SimulatedClock implements Clock {
  /** Soonest first. */
  private timers: { readonly due: number; readonly callback: () => void }[] = [];
  private dateLead = 0;

  constructor(private time = 0) {}

  now(): number {
    return this.time;
  }

  date(): number {
    return Math.floor(this.time + this.dateLead);
  }

  /** Corrects the date, as an operator or NTP would. No time passes. */
  setDate(date: number): void {
    this.dateLead = date - this.time;
  }

  after(ms: number, callback: () => void): () => void {
    const timer = { due: this.time + Math.max(0, ms), callback };
    this.timers.splice(this.timers.findLastIndex((other) => other.due <= timer.due) + 1, 0, timer);
    return () => {
      this.timers = this.timers.filter((other) => other !== timer);
    };
  }

  /** Moves `ms` ahead, and calls each timer on the way at its own time. */
  advance(ms: number): void {
    const end = this.time + ms;
    for (let next = this.timers[0]; next !== undefined && next.due <= end; next = this.timers[0]) {
      this.timers.shift();
      this.time = next.due;
      next.callback();
    }
    this.time = Math.max(this.time, end);
  }

  /** The milliseconds from now to the next timer, for `advance`. Undefined if none is set. */
  nextTimer(): number | undefined {
    const next = this.timers[0];
    return next && next.due - this.time;
  }
}
