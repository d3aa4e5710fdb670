import type { Exchange } from "../policy/exchange.ts";
import type { Engine } from "./engine/engine.ts";
import type { Held } from "./engine/heap.ts";

interface Kept {
  readonly exchange: Exchange;
  /** Undefined once released, and null if it was lost in a restart. */
  visit: Held | null | undefined;
}

/** Each request's `ctx.state`, between its hooks. */
export class KeptStates {
  private readonly all = new Set<Kept>();

  constructor(private readonly engine: Engine) {}

  get size(): number {
    return this.all.size;
  }

  visitOf(exchange: Exchange): Kept["visit"] {
    return exchange.state<Kept>(this)?.visit;
  }

  keep(exchange: Exchange, visit: Held): void {
    const kept: Kept = { exchange, visit };
    this.all.add(kept);
    exchange.setState(this, kept);
    exchange.onEnd(() => this.release(kept));
  }

  /** No hook runs once a reply has begun, and a download or a WebSocket may go on for hours. */
  releaseAnswered(): void {
    for (const kept of this.all) if (kept.exchange.status !== 0) this.release(kept);
  }

  /** After a restart. */
  lose(): void {
    for (const kept of this.all) kept.visit = null;
    this.all.clear();
  }

  private release(kept: Kept): void {
    if (this.all.delete(kept)) this.engine.release(kept.visit as Held);
    kept.visit = undefined;
  }
}
