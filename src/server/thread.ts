import { Worker } from "node:worker_threads";
import type { LogOutput } from "../log/output.ts";
import { createRelayMemory, receiveLines } from "../log/relay.ts";
import type { OpenSocket } from "./ports.ts";
import type { Order, Report, Request, ThreadData } from "./thread-protocol.ts";

/** Far longer than any load takes. A thread that is silent for so long is stuck. */
const PATIENCE_MS = 60_000;
/** The system goes on dealing connections to a stuck thread, so it must be found even when nothing is asked of it. */
const PING_EVERY_MS = 10_000;
const STOP_GRACE_MS = 5000;

/** The main thread's handle on one worker thread. */
export class Thread {
  /** Resolves, to the reason, once the thread has gone and its sockets are closed. */
  readonly exited: Promise<string>;
  /** Those that it listens on. */
  sockets: readonly OpenSocket[] = [];
  private readonly worker: Worker;
  private readonly waiting = new Map<number, (error: string | undefined) => void>();
  private nextId = 0;
  private cause: string | undefined = undefined;

  constructor(data: Omit<ThreadData, "logStyle" | "logRelay">, output: LogOutput) {
    const logRelay = createRelayMemory();
    const workerData: ThreadData = { ...data, logStyle: output.log.style, logRelay };
    // scripts/build.ts puts this entry point beside the code that names it.
    this.worker = new Worker(new URL("./thread-main.ts", import.meta.url), { workerData });
    this.worker.on("message", (report: Report) => {
      if (report.type === "log") receiveLines(logRelay, report, output);
      else if (report.type === "listening") this.sockets = report.sockets;
      else this.waiting.get(report.id)?.(report.error);
    });
    this.worker.on("error", (error) => {
      this.cause ??= error instanceof Error ? error.message : String(error);
    });
    const pings = setInterval(() => this.order({ type: "ping" }).catch(() => {}), PING_EVERY_MS).unref();
    this.exited = new Promise((resolve) => {
      this.worker.once("exit", (code) => {
        clearInterval(pings);
        this.cause ??= `it exited with code ${code}`;
        resolve(this.cause);
        for (const settle of this.waiting.values()) settle(`worker ${data.index} died: ${this.cause}`);
      });
    });
  }

  /** Rejects if the thread fails at it or dies. One that does not answer is ended. */
  order(order: Order): Promise<void> {
    if (this.cause !== undefined) return Promise.reject(new Error(`a worker died: ${this.cause}`));
    return new Promise((resolve, reject) => {
      const id = this.nextId++;
      const patience = order.type === "stop" ? Math.min(order.drain.ms + STOP_GRACE_MS, 2 ** 31 - 1) : PATIENCE_MS;
      const timer = setTimeout(() => {
        this.end("it stopped answering");
        settle("a worker stopped answering");
      }, patience);
      const settle = (error: string | undefined) => {
        clearTimeout(timer);
        this.waiting.delete(id);
        if (error === undefined) resolve();
        else reject(new Error(error));
      };
      this.waiting.set(id, settle);
      this.worker.postMessage({ id, order } satisfies Request);
    });
  }

  end(cause: string): void {
    this.cause ??= cause;
    void this.worker.terminate();
  }
}
