import type { Exchange } from "../policy/exchange.ts";

/** The requests whose hook awaits something. A simulated clock need not wait for them, since no real work is under way. */
export const suspended = new WeakSet<Exchange>();
