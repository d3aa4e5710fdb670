/** Thrown through the engine's own frames, which leaves its memory in no known state. */
export class Trap extends Error {
  constructor(readonly limit: "cpu" | "memory") {
    super(`over the ${limit} limit`);
  }
}

export interface Clocks {
  /** Milliseconds. Cheap to read. */
  wall(): number;
  /** Milliseconds that this thread has really run. Reading it is a system call. */
  cpu(): number;
}

const SYSTEM_CLOCKS: Clocks = {
  wall: () => performance.now(),
  cpu() {
    const { user, system } = process.threadCpuUsage();
    return (user + system) / 1000;
  },
};

/** Most runs end sooner than this, and never read the CPU clock. */
const UNWATCHED_MS = 0.5;

/** After the budget, QuickJS has this long to unwind by itself, which keeps its memory sound. */
export const GRACE_MS = 5;

/** The CPU time of one run. Time for which the system gave the core to another thread does not count. */
export class Meter {
  /** The budget is spent. */
  expired = false;
  private budget = 0;
  private startedAt = 0;
  private nextLook = Number.POSITIVE_INFINITY;
  private cpuAtStart: number | undefined;

  constructor(private readonly clocks: Clocks = SYSTEM_CLOCKS) {}

  start(budgetMs: number): void {
    this.expired = budgetMs <= 0;
    this.budget = this.expired ? GRACE_MS : budgetMs;
    this.startedAt = this.clocks.wall();
    this.nextLook = this.startedAt + UNWATCHED_MS;
    this.cpuAtStart = undefined;
  }

  /** Call before work that runs for long between checks, so that all of it is counted. */
  watch(): void {
    this.cpuAtStart ??= this.clocks.cpu() - this.used();
  }

  /** Gives this much more time from now on. */
  extend(ms: number): void {
    this.budget = this.used() + ms;
  }

  /** Adds to the budget, unless it is spent. */
  allow(ms: number): void {
    if (!this.expired) this.budget += ms;
  }

  /** Does work of the host's own, whose time is not counted. */
  excuse<T>(work: () => T): T {
    const [used, { nextLook }] = [this.used(), this];
    this.nextLook = Number.POSITIVE_INFINITY;
    try {
      return work();
    } finally {
      this.nextLook = nextLook;
      this.cpuAtStart = this.clocks.cpu() - used;
    }
  }

  used(): number {
    if (this.cpuAtStart !== undefined) return this.clocks.cpu() - this.cpuAtStart;
    return Math.min(this.clocks.wall() - this.startedAt, UNWATCHED_MS);
  }

  /** Sets `expired` once the budget is spent, and throws a Trap once the grace is too. */
  check(): void {
    const now = this.clocks.wall();
    if (now < this.nextLook) return;
    this.watch();
    const used = this.used();
    if (used >= this.budget) {
      if (this.expired) throw new Trap("cpu");
      this.expired = true;
      this.budget = used + GRACE_MS;
    }
    this.nextLook = now + this.budget - used;
  }
}
