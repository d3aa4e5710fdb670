/** The entry point of the thread that saves the quota counts, so that no request waits for the disk. */
import { parentPort, workerData } from "node:worker_threads";
import { LEDGER_HOLDER } from "../limits/quota/index.ts";
import { Ledger } from "../limits/quota/ledger.ts";
import { CountTable } from "../limits/quota/table.ts";

export interface LedgerData {
  readonly file: string;
  readonly memory: SharedArrayBuffer;
}

/** Sent once the file is open, and whenever saving starts or stops failing. */
export interface LedgerReport {
  readonly error: string | undefined;
}

/** A crash may lose a second's counts. Each save writes every active client's row, so more of them only cost more. */
const SYNC_EVERY_MS = 750;

const { file, memory }: LedgerData = workerData;
const ledger = new Ledger(file, new CountTable(memory, LEDGER_HOLDER), Date.now());
let error: string | undefined;

function sync(): void {
  const before = error;
  try {
    ledger.sync(Date.now());
    error = undefined;
  } catch (failure) {
    error = (failure as Error).message;
  }
  if (error !== before) parentPort?.postMessage({ error } satisfies LedgerReport);
}

const timer = setInterval(sync, SYNC_EVERY_MS);
// The only message is the one to stop.
parentPort?.once("message", () => {
  clearInterval(timer);
  sync();
  ledger.close();
  parentPort?.close();
});
parentPort?.postMessage({ error } satisfies LedgerReport);
