/**
 * Shares a thread between work that cannot be interrupted, such as a plugin's hooks, and everything else. A lane runs
 * its work at once until it has had a slice of one turn of the event loop. From then on its work waits: busy lanes get
 * one slice each in rotation, and after every slice the thread is left to others.
 */
const SLICE_MS = 10;
/** Below this, a lane's time is not worth a callback to forget. */
const NOTICED_MS = 1;
/** The pause after a slice, as a part of it. A request needs several turns of the loop, and so gets them in one go. */
const REST = 1 / 4;
const LONGEST_REST_MS = 25;

const MOST_WAITING = 1024;
/** New work is turned away once this much of its lane's time has gone to the work ahead of it. */
const LONGEST_WAIT_MS = 2000;

/** Work that has not begun, and so can still be turned away. */
export interface Newcomer {
  readonly run: () => void;
  readonly refuse: () => void;
}

interface Queued<Work> {
  readonly work: Work;
  readonly totalAtArrival: number;
}

/** One party's use of the thread. */
export class Lane {
  /** Its work must wait. */
  busy = false;
  /** In this turn of the loop, or in this slice. */
  spent = 0;
  total = 0;
  /** Work that is under way goes first. */
  private readonly urgent: Queued<() => void>[] = [];
  private readonly newcomers: Queued<Newcomer>[] = [];

  get isFull(): boolean {
    return [this.urgent, this.newcomers].some((queue) => queue.length >= MOST_WAITING || this.isOverdue(queue));
  }

  /** Only while it is `busy`. */
  join(work: Newcomer): void {
    if (this.isFull) work.refuse();
    else this.newcomers.push({ work, totalAtArrival: this.total });
  }

  /** The same for work that cannot be turned away. It is bounded by the newcomers that were let in. */
  insist(work: () => void): void {
    this.urgent.push({ work, totalAtArrival: this.total });
  }

  /** Runs one piece of waiting work, if there is any. */
  runNext(): boolean {
    while (this.isOverdue(this.newcomers)) this.newcomers.shift()?.work.refuse();
    const run = this.urgent.shift()?.work ?? this.newcomers.shift()?.work.run;
    run?.();
    return run !== undefined;
  }

  private isOverdue([first]: readonly Queued<unknown>[]): boolean {
    return first !== undefined && this.total - first.totalAtArrival > LONGEST_WAIT_MS;
  }
}

export class Turns {
  /** The busy lanes, next first. */
  private readonly rotation: Lane[] = [];
  private readonly noticed = new Set<Lane>();
  private resting = false;

  /** `lane` has just run for `ms`. */
  charge(lane: Lane, ms: number): void {
    lane.spent += ms;
    lane.total += ms;
    if (lane.spent < NOTICED_MS || lane.busy) return;
    if (lane.spent >= SLICE_MS) {
      lane.busy = true;
      this.rotation.push(lane);
      this.rest(lane.spent);
    } else {
      if (this.noticed.size === 0) setImmediate(() => this.forget());
      this.noticed.add(lane);
    }
  }

  private forget(): void {
    for (const lane of this.noticed) lane.spent = 0;
    this.noticed.clear();
  }

  private rest(spent: number): void {
    if (this.resting) return;
    this.resting = true;
    setTimeout(() => this.serve(), Math.min(spent * REST, LONGEST_REST_MS));
  }

  private serve(): void {
    let spent = 0;
    try {
      for (let lane = this.rotation[0]; lane !== undefined && spent < SLICE_MS; lane = this.rotation[0]) {
        lane.spent = 0;
        while (lane.spent < SLICE_MS && lane.runNext());
        spent += lane.spent;
        lane.busy = lane.spent >= SLICE_MS;
        lane.spent = 0;
        this.rotation.shift();
        if (lane.busy) this.rotation.push(lane);
      }
    } finally {
      this.resting = false;
      if (this.rotation.length > 0) this.rest(spent);
    }
  }
}
