import { setTimeout as sleep } from "node:timers/promises";
import type { Loaded } from "../config/load.ts";
import { type FileRecord, recordIsCurrent } from "../config/read/files.ts";
import type { Log } from "../runtime/log.ts";
import { watchRecord } from "./watch.ts";

/** How long files must stay as they are. After SIGHUP it is brief, since the operator says that they are ready. */
const QUIET_MS = { change: 250, signal: 50 };
const PAUSE_AFTER_CRASH_MS = 1000;
const COMPLAIN_AFTER_ROUNDS = 20;

export interface ReloadSteps {
  load(): Promise<Loaded>;
  /** Is given good loads and bad ones, but only of files that were quiet. */
  apply(loaded: Loaded): Promise<void>;
}

/** Decides when to reload. One runs at a time, and causes that arrive meanwhile add up to one more. */
export class Reloader {
  private unwatch: () => void;
  private signalled = false;
  /** For those who have asked since the last load was found to be current. */
  private next: PromiseWithResolvers<void> | undefined = undefined;
  private busy = false;
  private stopped = false;

  constructor(
    private record: FileRecord,
    private readonly steps: ReloadSteps,
    private readonly log: Log,
  ) {
    this.unwatch = this.watch();
  }

  /** Reloads whether or not anything has changed. Resolves once the files as they are now have been applied or refused. */
  force(): Promise<void> {
    if (this.stopped) return Promise.resolve();
    this.signalled = true;
    this.next ??= Promise.withResolvers();
    const { promise } = this.next;
    void this.run();
    return promise;
  }

  stop(): void {
    this.stopped = true;
    this.next?.resolve();
    this.unwatch();
  }

  /** After a bad load it watches what that load read, so that the fix is noticed wherever it is made. */
  private watch(): () => void {
    return watchRecord(this.record, () => void this.run());
  }

  private async run(): Promise<void> {
    if (this.busy || this.stopped) return;
    this.busy = true;
    this.unwatch();
    try {
      do {
        const loaded = await this.loadQuietFiles();
        if (loaded === undefined) return;
        this.record = loaded.record;
        const asked = this.takeNext();
        await this.steps.apply(loaded).finally(() => asked?.resolve());
      } while (this.signalled);
    } catch (error) {
      // The files may still differ from the record, so without a pause this would repeat at once.
      this.log.error("reload failed unexpectedly", { error: (error as Error).stack });
      this.takeNext()?.resolve();
      await sleep(PAUSE_AFTER_CRASH_MS);
    } finally {
      this.busy = false;
      if (!this.stopped) this.unwatch = this.watch();
    }
    if (this.next !== undefined) void this.run();
  }

  private takeNext(): PromiseWithResolvers<void> | undefined {
    const { next } = this;
    this.next = undefined;
    return next;
  }

  /** Half a policy file can be a valid one that lacks a check, so a load counts only if its files then stay put. */
  private async loadQuietFiles(): Promise<Loaded | undefined> {
    for (let round = 1; !this.stopped; round++) {
      const quiet = this.signalled ? QUIET_MS.signal : QUIET_MS.change;
      this.signalled = false;
      const loaded = await this.steps.load();
      for (let waited = 0; waited < quiet; waited += QUIET_MS.signal) {
        await sleep(QUIET_MS.signal);
        if (this.signalled) break;
      }
      if (!this.stopped && recordIsCurrent(loaded.record)) {
        // These are the files as they are now, which is all that a signal so far has asked for.
        this.signalled = false;
        return loaded;
      }
      if (round === COMPLAIN_AFTER_ROUNDS) this.log.warn("the files keep changing; the reload waits until they stop");
    }
    return undefined;
  }
}
