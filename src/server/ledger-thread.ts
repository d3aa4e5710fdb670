import { once } from "node:events";
import { Worker } from "node:worker_threads";
import type { Snapshot } from "../config/snapshot.ts";
import { LEDGER_HOLDER } from "../limits/quota/index.ts";
import { ledgerFile } from "../limits/quota/ledger.ts";
import { CountTable } from "../limits/quota/table.ts";
import type { AppliedPolicy } from "../policy/api.ts";
import type { Log } from "../runtime/log.ts";
import type { LedgerData, LedgerReport } from "./ledger-main.ts";

const RESTART_MS = 5000;
const STOP_MS = 10_000;

/** A quota whose counts belong on the disk, if there is one. */
export function storedQuota({ gateway, apis }: Snapshot): AppliedPolicy | undefined {
  if (gateway.redis !== undefined) return undefined;
  return apis.flatMap(({ policies }) => policies).find(({ policy }) => policy.key === "quota");
}

/** The main thread's handle on the thread that saves the quota counts. It starts with the first quota. */
export class LedgerThread {
  private worker: Worker | undefined = undefined;
  private restart: Timer | undefined = undefined;
  private stopped = false;

  constructor(
    private readonly memory: SharedArrayBuffer,
    private readonly log: Log,
  ) {}

  get isOpen(): boolean {
    return this.worker !== undefined;
  }

  /** Resolves once the stored counts are loaded, if `snapshot` needs them. Rejects with an Error fit for the operator. */
  async prepare(snapshot: Snapshot): Promise<void> {
    if (storedQuota(snapshot) !== undefined) await this.open(ledgerFile(snapshot.gateway.stateDir));
  }

  /** Saves what is left. */
  async stop(): Promise<void> {
    const { worker } = this;
    this.stopped = true;
    clearTimeout(this.restart);
    if (worker === undefined) return;
    worker.postMessage("stop");
    await once(worker, "exit", { signal: AbortSignal.timeout(STOP_MS) }).catch(() => {
      this.log.error("the last quota counts were not saved in time");
    });
  }

  private async open(file: string): Promise<void> {
    if (this.isOpen || this.stopped) return;
    const workerData: LedgerData = { file, memory: this.memory };
    // scripts/build.ts puts this entry point beside the code that names it.
    const worker = new Worker(new URL("./ledger-main.ts", import.meta.url), { workerData });
    this.worker = worker;
    worker.once("exit", () => new CountTable(this.memory, LEDGER_HOLDER).unlock());
    await once(worker, "message").catch((error) => {
      this.worker = undefined;
      throw error;
    });
    worker.on("message", ({ error }: LedgerReport) => {
      if (error === undefined) this.log.info("quota counts are being saved again");
      else this.failing(error);
    });
    worker.on("error", (error: Error) => this.reopenLater(file, error));
  }

  private reopenLater(file: string, cause: Error): void {
    this.worker = undefined;
    this.failing(cause.message);
    if (this.stopped) return;
    this.restart = setTimeout(() => this.open(file).catch((error) => this.reopenLater(file, error)), RESTART_MS);
  }

  private failing(error: string): void {
    this.log.error("quota counts are not being saved; they are still enforced", { error });
  }
}
