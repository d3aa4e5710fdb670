/** Work that a script has passed to `ctx.waitUntil`. Until it ends, its request can still be read. */
import type { Exchange } from "../policy/exchange.ts";
import { countBusy } from "../runtime/meters.ts";
import type { Failure } from "./failure.ts";
import type { HookCall } from "./hook-call.ts";
import type { PluginSettings } from "./settings.ts";

const MOST_ERRANDS = 1024;

/** All such work of one request. */
interface Errand {
  /** The first is the one that began it. The script's objects have the id of the last. */
  readonly calls: HookCall[];
  promises: number;
  stopTimer: () => void;
  readonly release: () => void;
}

export interface ErrandEvents {
  lost(call: HookCall, failure: Failure): void;
  /** The request has none left, however it ended. */
  over(exchange: Exchange): void;
}

const because = (message: string): Failure => ({ message, stack: "" });

export class Errands {
  private readonly errands = new Map<Exchange, Errand>();
  private readonly calls = new Map<unknown, HookCall>();

  constructor(
    private readonly settings: PluginSettings,
    private readonly events: ErrandEvents,
  ) {}

  get size(): number {
    return this.errands.size;
  }

  has(exchange: Exchange): boolean {
    return this.errands.has(exchange);
  }

  find(id: unknown): HookCall | undefined {
    return this.calls.get(id);
  }

  first(): HookCall | undefined {
    return this.calls.values().next().value;
  }

  /** One more promise. */
  begin(call: HookCall): void {
    const { exchange } = call;
    const { clock, background } = exchange.services;
    const { maxWait } = this.settings;
    if (!this.has(exchange) && this.size >= MOST_ERRANDS) {
      countBusy("plugin_backlog");
      return this.events.lost(call, because(`${MOST_ERRANDS} requests have such work under way already`));
    }
    const errand = this.errands.getOrInsertComputed(exchange, () => ({
      calls: [],
      promises: 0,
      stopTimer() {},
      release: background.begin(() => this.lose(exchange, because("the gateway stopped first"))),
    }));
    this.join(call);
    errand.promises++;
    // Only a hook starts the time anew, or work could go on for ever by passing on more.
    if (call.isOver) return;
    errand.stopTimer();
    errand.stopTimer = clock.after(maxWait, () =>
      this.lose(exchange, because(`it took longer than ${maxWait}ms, which is max_wait`)),
    );
  }

  /** A later hook of a request that has such work. */
  join(call: HookCall): void {
    const errand = this.errands.get(call.exchange);
    if (errand === undefined || this.calls.has(call.id)) return;
    errand.calls.push(call);
    this.calls.set(call.id, call);
  }

  /** One promise has settled. */
  end(id: unknown, failure: Failure | undefined): void {
    const call = this.calls.get(id);
    const errand = call && this.errands.get(call.exchange);
    if (call === undefined || errand === undefined) return;
    if (failure !== undefined) this.events.lost(call, failure);
    if (--errand.promises === 0) this.close(call.exchange, errand);
  }

  lose(exchange: Exchange, failure: Failure): void {
    const errand = this.errands.get(exchange);
    if (errand === undefined) return;
    this.events.lost(errand.calls[0] as HookCall, failure);
    this.close(exchange, errand);
  }

  loseAll(failure: Failure): void {
    for (const exchange of this.errands.keys()) this.lose(exchange, failure);
  }

  private close(exchange: Exchange, { calls, stopTimer, release }: Errand): void {
    this.errands.delete(exchange);
    for (const { id } of calls) this.calls.delete(id);
    stopTimer();
    release();
    this.events.over(exchange);
  }
}
