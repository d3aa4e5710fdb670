import type { LogOutput } from "../log/output.ts";
import { releaseSharedMemory, type SharedMemory } from "./memory.ts";
import { addressesOf, claimPorts, type OpenPort, type Port, socketsFor, withAddresses, withSockets } from "./ports.ts";
import { Thread } from "./thread.ts";
import type { ConfigSource } from "./thread-protocol.ts";
import type { Configuration, Drain, Workers } from "./workers.ts";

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
  /** Without sockets, which belong to the threads. */
  private claimed: readonly Port[] = [];
  private stopping = false;
  private lastTurn: Promise<unknown> = Promise.resolve();

  constructor(private readonly setup: PoolSetup) {}

  get running(): number {
    return this.serving.size;
  }

  get ports(): Port[] {
    return withSockets(
      this.claimed,
      [...this.serving].flatMap(({ sockets }) => sockets),
    );
  }

  start({ snapshot, record }: Configuration, inherited: OpenPort[]): Promise<void> {
    return this.inTurn(async () => {
      const threads = Array.from({ length: this.setup.size }, (_, index) => this.spawn(index, FIRST_DELAY_MS));
      await Promise.all(threads.map((thread) => thread.order({ type: "prepare", record, settings: snapshot.gateway })));
      // As late as possible, so that no other process takes a port between the claim and the listening.
      const ports = await claimPorts(snapshot.gateway, inherited);
      const settings = withAddresses(snapshot.gateway, addressesOf(ports));
      await Promise.all(
        threads.map(async (thread, index) => {
          await thread.order({ type: "listen", settings, sockets: socketsFor(ports, index, threads.length) });
          this.serving.add(thread);
        }),
      );
      this.claimed = withSockets(ports, []);
      this.current = { snapshot: { ...snapshot, gateway: settings }, record };
    });
  }

  swap(next: Configuration): Promise<void> {
    return this.inTurn(async () => {
      const threads = [...this.serving];
      const results = await Promise.allSettled(
        threads.map((thread) =>
          thread.order({ type: "prepare", record: next.record, settings: next.snapshot.gateway }),
        ),
      );
      const failure = results.find((result) => result.status === "rejected");
      if (failure !== undefined) {
        await Promise.allSettled(threads.map((thread) => thread.order({ type: "discard" })));
        throw failure.reason;
      }
      // A commit does nothing that can fail, but a worker may die at any time. Its replacement starts from `next`.
      this.current = next;
      await Promise.all(
        threads.map((thread) => thread.order({ type: "commit" }).catch((error) => thread.end(error.message))),
      );
    });
  }

  async stop(drain: Drain): Promise<void> {
    this.stopping = true;
    for (const timer of this.replacements) clearTimeout(timer);
    const stops = [...this.threads].map(async (thread) => {
      await thread.order({ type: "stop", drain }).catch((error) => {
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
      releaseSharedMemory(memory, index, output.log);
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
    const settings = snapshot.gateway;
    const thread = this.spawn(index, delay);
    try {
      await thread.order({ type: "prepare", record, settings });
      if (this.serving.size === 0) await claimPorts(settings);
      if (this.stopping) return;
      await thread.order({ type: "listen", settings, sockets: socketsFor(this.claimed, index, this.setup.size) });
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
