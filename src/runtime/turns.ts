/**
 * Shares a thread between work that cannot be interrupted, such as a plugin's hooks, and everything else. A lane runs
 * its work at once until it has had a slice of one turn of the event loop. From then on its work waits: busy lanes get
 * one slice each in rotation, and after every slice the thread is left to others.
 */
import { type Share, totals } from "./budget.ts";

const SLICE_MS = 10;
/** Below this, a lane's time is not worth a callback to forget. */
const NOTICED_MS = 1;
/**
 * A request needs several turns of the loop, and should get them in one pause. So the pause after a slice is this part
 * of it, and goes on for twice as long as the slice took while other APIs have requests under way.
 */
const REST = 1 / 8;
const LONGEST_REST_MS = 200;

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
  /** The APIs that it has worked for since it became busy. */
  readonly shares = new Set<Share>();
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

  /** `lane` has just run for `ms`, for a request of the API that has `share`. */
  charge(lane: Lane, ms: number, share: Share): void {
    lane.spent += ms;
    lane.total += ms;
    if (lane.busy) lane.shares.add(share);
    else if (lane.spent >= SLICE_MS) {
      lane.busy = true;
      lane.shares.add(share);
      this.rotation.push(lane);
      if (!this.resting) this.rest(lane.spent);
    } else if (lane.spent >= NOTICED_MS) {
      if (this.noticed.size === 0) setImmediate(() => this.forget());
      this.noticed.add(lane);
    }
  }

  private forget(): void {
    for (const lane of this.noticed) lane.spent = 0;
    this.noticed.clear();
  }

  private rest(took: number): void {
    const sliceMs = Math.min(took, LONGEST_REST_MS);
    const end = performance.now() + 2 * sliceMs;
    const look = (): void => {
      if (performance.now() < end && this.areOthersUnderWay()) setTimeout(look, sliceMs * REST);
      else this.serve();
    };
    this.resting = true;
    setTimeout(look, sliceMs * REST);
  }

  private areOthersUnderWay(): boolean {
    const { requests } = totals;
    const shares = new Set(this.rotation.flatMap((lane) => [...lane.shares]));
    return requests.used > shares.values().reduce((own, share) => own + requests.usedBy(share), 0);
  }

  private serve(): void {
    const start = performance.now();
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
        else lane.shares.clear();
      }
    } finally {
      this.resting = false;
      if (this.rotation.length > 0) this.rest(performance.now() - start);
    }
  }
}
