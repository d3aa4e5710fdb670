/**
 * Timeouts without a timer each. Starting one reads no clock: one coarse sweep stamps the new ones and fires the
 * overdue ones, so a deadline is never early and at most two ticks late.
 */
const TICK_MS = 25;
const UNSTAMPED = -1;

const running: Deadline[] = [];
let timer: ReturnType<typeof setInterval> | undefined;

export interface Expiring {
  onDeadline(): void;
}

export class Deadline {
  private span = 0;
  private at = UNSTAMPED;
  private index = -1;

  constructor(private readonly owner: Expiring) {}

  /** Starts it, or starts it over. */
  start(ms: number): void {
    this.span = ms;
    this.at = UNSTAMPED;
    if (this.index !== -1) return;
    this.index = running.push(this) - 1;
    timer ??= setInterval(Deadline.sweep, TICK_MS).unref();
  }

  stop(): void {
    if (this.index === -1) return;
    const last = running.pop() as Deadline;
    if (last !== this) {
      running[this.index] = last;
      last.index = this.index;
    }
    this.index = -1;
  }

  private static sweep(): void {
    if (running.length === 0) {
      clearInterval(timer);
      timer = undefined;
    }
    const now = performance.now();
    const overdue: Deadline[] = [];
    for (const deadline of running) {
      if (deadline.at === UNSTAMPED) deadline.at = now + deadline.span;
      else if (deadline.at <= now) overdue.push(deadline);
    }
    for (const deadline of overdue) {
      // An earlier owner may have stopped or restarted this one.
      if (deadline.index === -1 || deadline.at === UNSTAMPED) continue;
      deadline.stop();
      deadline.owner.onDeadline();
    }
  }
}
