/**
 * The hook calls that have returned a promise, and the fetches that can wake them.
 *
 * A script may share one fetch between requests, as a cache of promises does, and QuickJS cannot say who awaits what.
 * So a call without a fetch of its own is taken to be sharing another's, for as long as any is open.
 */
import { type Fetched, type FetchRequest, performFetch } from "./fetch.ts";
import type { HookCall } from "./hook-call.ts";
import type { PluginSettings } from "./settings.ts";

const FETCHES_PER_CALL = 16;
const MOST_OPEN_FETCHES = 1024;

interface OpenFetch {
  readonly owner: HookCall;
  readonly controller: AbortController;
  readonly timer: Timer;
}

interface Waiter {
  readonly call: HookCall;
  readonly resolve: () => void;
}

export interface WaitingEvents {
  /** A fetch is over. A string says why it failed. */
  fetched(owner: HookCall, ticket: number, outcome: Fetched | string): void;
  /** Nothing is left that could settle this call's promise. */
  stuck(call: HookCall): void;
  /** The call's request has ended. */
  abandoned(call: HookCall): void;
}

export class WaitingRoom {
  private readonly waiters = new Map<unknown, Waiter>();
  /** The waiters that have no fetch open, each with the timer that ends its patience. */
  private readonly sharers = new Map<HookCall, Timer>();
  private readonly open = new Set<OpenFetch>();

  constructor(
    private readonly settings: PluginSettings,
    private readonly events: WaitingEvents,
  ) {}

  get size(): number {
    return this.waiters.size;
  }

  get sharing(): number {
    return this.sharers.size;
  }

  find(id: unknown): HookCall | undefined {
    return this.waiters.get(id)?.call;
  }

  calls(): HookCall[] {
    return Array.from(this.waiters.values(), ({ call }) => call);
  }

  /** Resolves when the call leaves. */
  enter(call: HookCall): Promise<void> {
    const { promise, resolve } = Promise.withResolvers<void>();
    this.waiters.set(call.id, { call, resolve });
    call.exchange.onEnd(() => this.waiters.has(call.id) && this.events.abandoned(call));
    return promise;
  }

  leave(call: HookCall): void {
    this.waiters.get(call.id)?.resolve();
    this.waiters.delete(call.id);
    this.stopSharing(call);
    this.abortOrphans();
  }

  /** After the script has run: finds the calls that can no longer finish. */
  review(call: HookCall): void {
    if (this.open.size === 0) {
      for (const waiter of this.calls()) this.events.stuck(waiter);
    } else if (this.waiters.has(call.id) && call.openFetches === 0 && !this.sharers.has(call)) {
      this.sharers.set(
        call,
        setTimeout(() => this.events.stuck(call), 2 * this.settings.fetchTimeout),
      );
    }
  }

  /** Whom to charge for a fetch that starts while the end of one of `owner`'s is being handled. */
  likelyCaller(owner: HookCall): HookCall | undefined {
    const isWaiting = this.waiters.has(owner.id);
    if (isWaiting && owner.openFetches === 0) return owner;
    return this.sharers.keys().next().value ?? (isWaiting ? owner : this.waiters.values().next().value?.call);
  }

  fetch(owner: HookCall, ticket: number, request: FetchRequest): void {
    const { settings } = this;
    if (owner.fetches >= FETCHES_PER_CALL) throw new RangeError(`a hook may fetch ${FETCHES_PER_CALL} times`);
    if (this.open.size >= MOST_OPEN_FETCHES) throw new RangeError(`${MOST_OPEN_FETCHES} fetches are already open`);
    if (owner.fetches++ === 0) owner.exchange.onEnd(() => this.abortOrphans());
    owner.openFetches++;
    this.stopSharing(owner);

    const controller = new AbortController();
    const late = `it took longer than ${settings.fetchTimeout}ms, which is fetch_timeout`;
    const timer = setTimeout(() => controller.abort(new Error(late)), settings.fetchTimeout);
    const fetch = { owner, controller, timer };
    this.open.add(fetch);
    const end = (outcome: Fetched | string): void => {
      if (this.close(fetch)) this.events.fetched(owner, ticket, outcome);
    };
    performFetch(request, settings, owner.exchange.services.fetch, controller.signal).then(end, (error) => {
      const { message } = controller.signal.reason ?? error;
      end(`fetch from ${request.url.host} failed: ${message}`);
    });
  }

  /** Drops every fetch without telling the script, whose memory of them is gone. */
  forgetFetches(): void {
    for (const fetch of this.open) this.close(fetch);
  }

  private close(fetch: OpenFetch): boolean {
    if (!this.open.delete(fetch)) return false;
    clearTimeout(fetch.timer);
    fetch.controller.abort();
    fetch.owner.openFetches--;
    return true;
  }

  private stopSharing(call: HookCall): void {
    clearTimeout(this.sharers.get(call));
    this.sharers.delete(call);
  }

  /** A fetch ends with its request, unless another request may be waiting for it. */
  private abortOrphans(): void {
    if (this.waiters.size > 0) return;
    for (const { owner, controller } of this.open) {
      if (owner.exchange.ended) controller.abort(new Error("its request has ended"));
    }
  }
}
