const POLL_MS = 20;

/** Work that goes on after its request has ended, and that a worker waits for before it stops. */
export class Background {
  private readonly cuts = new Set<() => void>();

  get size(): number {
    return this.cuts.size;
  }

  /** `cut` is called if the worker stops first. Gives the function to call when the work is over. */
  begin(cut: () => void): () => void {
    this.cuts.add(cut);
    return () => this.cuts.delete(cut);
  }

  /** Waits up to `ms` for all work to end, and cuts what is left. */
  async finish(ms: number): Promise<void> {
    const deadline = performance.now() + ms;
    while (this.cuts.size > 0 && performance.now() < deadline) await Bun.sleep(POLL_MS);
    for (const cut of this.cuts) cut();
    this.cuts.clear();
  }
}
