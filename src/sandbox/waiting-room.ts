/**
 * The hook calls that have returned a promise.
 *
 * A script may share one fetch between requests, as a cache of promises does, and QuickJS cannot say who awaits what.
 * So a call with no operation of its own is taken to be sharing another's, for as long as any is open.
 */
import type { HookCall } from "./hook-call.ts";
import { suspended } from "./suspended.ts";

interface Waiter {
  readonly call: HookCall;
  readonly resolve: () => void;
}

export interface WaitingEvents {
  /** It has shared for too long. */
  stuck(call: HookCall): void;
  /** The call's request has ended. */
  abandoned(call: HookCall): void;
}

export class WaitingRoom {
  private readonly waiters = new Map<unknown, Waiter>();
  /** The waiters that have nothing open, each with the way to stop the timer that ends its patience. */
  private readonly sharers = new Map<HookCall, () => void>();

  constructor(private readonly events: WaitingEvents) {}

  get size(): number {
    return this.waiters.size;
  }

  get sharing(): number {
    return this.sharers.size;
  }

  find(id: unknown): HookCall | undefined {
    return this.waiters.get(id)?.call;
  }

  calls(): IteratorObject<HookCall, undefined> {
    return this.waiters.values().map(({ call }) => call);
  }

  firstSharer(): HookCall | undefined {
    return this.sharers.keys().next().value;
  }

  /** Resolves when the call leaves. */
  enter(call: HookCall): Promise<void> {
    const { promise, resolve } = Promise.withResolvers<void>();
    this.waiters.set(call.id, { call, resolve });
    suspended.add(call.exchange);
    call.exchange.onEnd(() => this.waiters.has(call.id) && this.events.abandoned(call));
    return promise;
  }

  leave(call: HookCall): void {
    const waiter = this.waiters.get(call.id);
    if (waiter === undefined) return;
    this.waiters.delete(call.id);
    suspended.delete(call.exchange);
    this.stopSharing(call);
    waiter.resolve();
  }

  /** If it waits with nothing open, it is stuck after `patience`. */
  review(call: HookCall, patience: number): void {
    if (!this.waiters.has(call.id) || call.usage?.open.size || this.sharers.has(call)) return;
    this.sharers.set(
      call,
      call.exchange.services.clock.after(patience, () => this.events.stuck(call)),
    );
  }

  stopSharing(call: HookCall): void {
    this.sharers.get(call)?.();
    this.sharers.delete(call);
  }
}
