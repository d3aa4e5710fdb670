import type { Clock } from "../runtime/clock.ts";

export interface Waiter {
  readonly due: number;
  readonly callback: () => void;
  /** Its place in the heap, or -1 once it has left. */
  index: number;
}

/**
 * Callbacks that wait for their time, on one timer between them. It is a heap because turns do not come in order: APIs
 * share a queue, and a raised rate lets later requests go first.
 */
export class DelayQueue {
  private readonly heap: Waiter[] = [];
  private timerDue = Number.POSITIVE_INFINITY;
  private cancelTimer: (() => void) | undefined;

  constructor(private readonly clock: Clock) {}

  add(ms: number, callback: () => void): Waiter {
    const waiter = { due: this.clock.now() + ms, callback, index: this.heap.length };
    this.heap.push(waiter);
    this.settle(waiter, waiter.index);
    if (waiter.due < this.timerDue) this.setTimer();
    return waiter;
  }

  /** False if its callback has been called already. */
  cancel(waiter: Waiter): boolean {
    if (waiter.index < 0) return false;
    this.remove(waiter);
    if (this.heap.length === 0) this.setTimer();
    return true;
  }

  private setTimer(): void {
    const first = this.heap[0];
    this.cancelTimer?.();
    this.timerDue = first?.due ?? Number.POSITIVE_INFINITY;
    this.cancelTimer = first && this.clock.after(first.due - this.clock.now(), () => this.wake());
  }

  private wake(): void {
    const now = this.clock.now();
    for (let first = this.heap[0]; first !== undefined && first.due <= now; first = this.heap[0]) {
      this.remove(first);
      first.callback();
    }
    this.setTimer();
  }

  private remove(waiter: Waiter): void {
    const last = this.heap.pop() as Waiter;
    if (last !== waiter) this.settle(last, waiter.index);
    waiter.index = -1;
  }

  /** Moves `waiter` up or down from the gap at `start` to where it belongs. */
  private settle(waiter: Waiter, start: number): void {
    const { heap } = this;
    let gap = start;
    const fillGap = (other: Waiter): void => {
      const from = other.index;
      heap[gap] = other;
      other.index = gap;
      gap = from;
    };
    while (gap > 0 && (heap[(gap - 1) >> 1] as Waiter).due > waiter.due) fillGap(heap[(gap - 1) >> 1] as Waiter);
    for (;;) {
      const left = heap[2 * gap + 1];
      const right = heap[2 * gap + 2];
      const sooner = left && right && right.due < left.due ? right : left;
      if (sooner === undefined || sooner.due >= waiter.due) break;
      fillGap(sooner);
    }
    fillGap(waiter);
  }
}
