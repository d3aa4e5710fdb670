/** Time as policies see it. `sluice test` and unit tests supply a simulated one. */
export interface Clock {
  /** Milliseconds since 1970, with a fraction. It never goes back, and every worker reads the same. */
  now(): number;
  /** Calls `callback` in `ms` milliseconds. Returns a function that cancels the call. */
  after(ms: number, callback: () => void): () => void;
}
