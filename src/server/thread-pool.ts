import type { LogOutput } from "../log/output.ts";
import { releaseSharedMemory, type SharedMemory } from "./memory.ts";
import { claimPorts, withAddresses } from "./ports.ts";
import { Thread } from "./thread.ts";
import type { ConfigSource } from "./thread-protocol.ts";
import type { BoundAddresses, Configuration, Workers } from "./workers.ts";

const FIRST_DELAY_MS = 100;
const MAX_DELAY_MS = 30_000;
/** A worker that has lived this long wipes out its predecessors' record. */
const STABLE_AFTER_MS = 30_000;

export interface PoolSetup {
  readonly size: number;
  readonly source: ConfigSource;
  readonly memory: SharedMemory;
  readonly output: LogOutput;
}

/** Worker threads that share the ports and the counters. One that dies is replaced. */
export class ThreadPool implements Workers {
  private readonly threads = new Set<Thread>();
  private readonly serving = new Set<Thread>();
  private readonly replacements = new Set<Timer>();
  private current: Configuration | undefined = undefined;
  private stopping = false;
  private lastTurn: Promise<unknown> = Promise.resolve();

  constructor(private readonly setup: PoolSetup) {}

  get running(): number {
    return this.serving.size;
  }

  start({ snapshot, record }: Configuration): Promise<BoundAddresses> {
    return this.inTurn(async () => {
      const threads = Array.from({ length: this.setup.size }, (_, index) => this.spawn(index, FIRST_DELAY_MS));
      await Promise.all(threads.map((thread) => thread.order({ type: "prepare", record })));
      // As late as possible, so that no other process takes a port between the claim and the listening.
      const addresses = claimPorts(snapshot.gateway);
      const settings = withAddresses(snapshot.gateway, addresses);
      await Promise.all(
        threads.map((thread) => thread.order({ type: "commit", settings }).then(() => this.serving.add(thread))),
      );
      this.current = { snapshot: { ...snapshot, gateway: settings }, record };
      return addresses;
    });
  }

  swap(next: Configuration): Promise<void> {
    return this.inTurn(async () => {
      const threads = [...this.serving];
      const results = await Promise.allSettled(
        threads.map((thread) => thread.order({ type: "prepare", record: next.record })),
      );
      const failure = results.find((result) => result.status === "rejected");
      if (failure !== undefined) {
        await Promise.allSettled(threads.map((thread) => thread.order({ type: "discard" })));
        throw failure.reason;
      }
      // There is no way back from here: a worker that cannot follow is replaced by one that starts from `next`.
      this.current = next;
      const commit = { type: "commit", settings: next.snapshot.gateway } as const;
      await Promise.all(threads.map((thread) => thread.order(commit).catch((error) => thread.end(error.message))));
    });
  }

  async stop(ms: number): Promise<void> {
    this.stopping = true;
    for (const timer of this.replacements) clearTimeout(timer);
    const stops = [...this.threads].map(async (thread) => {
      await thread.order({ type: "stop", ms }).catch((error) => {
        if (this.current !== undefined) this.setup.output.log.error("a worker did not drain", { error: error.message });
      });
      thread.end("the gateway is stopping");
    });
    await Promise.all(stops);
  }

  /** `delay` is how long its replacement will wait, should it die young. */
  private spawn(index: number, delay: number): Thread {
    const { source, memory, output } = this.setup;
    const thread = new Thread({ index, source, memory }, output);
    const born = performance.now();
    this.threads.add(thread);
    void thread.exited.then((cause) => {
      this.threads.delete(thread);
      this.serving.delete(thread);
      releaseSharedMemory(memory, index);
      if (this.stopping) return;
      const wait = performance.now() - born < STABLE_AFTER_MS ? delay : FIRST_DELAY_MS;
      output.log.error("a worker died", { worker: index, cause, replaced_in_ms: wait });
      const timer = setTimeout(() => {
        this.replacements.delete(timer);
        void this.inTurn(() => this.replace(index, Math.min(wait * 2, MAX_DELAY_MS)));
      }, wait);
      this.replacements.add(timer);
    });
    return thread;
  }

  private async replace(index: number, delay: number): Promise<void> {
    if (this.stopping || this.current === undefined) return;
    const { record, snapshot } = this.current;
    const thread = this.spawn(index, delay);
    try {
      await thread.order({ type: "prepare", record });
      if (this.stopping) return;
      if (this.serving.size === 0) claimPorts(snapshot.gateway);
      await thread.order({ type: "commit", settings: snapshot.gateway });
      this.serving.add(thread);
      this.setup.output.log.info("a worker was replaced", { worker: index });
    } catch (error) {
      thread.end((error as Error).message);
    }
  }

  /** The start, swaps and replacements take turns, so that no worker starts on a configuration that is on its way out. */
  private inTurn<T>(work: () => Promise<T>): Promise<T> {
    const result = this.lastTurn.then(work);
    this.lastTurn = result.catch(() => {});
    return result;
  }
}
