/** The entry point of a worker thread. It reads no file: it builds what the main thread has already read. */
import { parentPort, workerData } from "node:worker_threads";
import { loadConfig } from "../config/load.ts";
import type { Snapshot } from "../config/snapshot.ts";
import { DiagnosticLog } from "../log/diagnostic-log.ts";
import { relaySink } from "../log/relay.ts";
import type { Order, Report, Request, ThreadData } from "./thread-protocol.ts";
import { logUncaught } from "./uncaught.ts";
import { GatewayWorker } from "./worker.ts";

interface Prepared {
  readonly snapshot: Snapshot;
  /** Undefined before the worker has started. */
  readonly commit: (() => void) | undefined;
}

const { index, source, memory, logStyle, logRelay }: ThreadData = workerData;
const post = (report: Report) => parentPort?.postMessage(report);
const sink = relaySink(logRelay, post);
const log = new DiagnosticLog(logStyle, (line) => sink.write("diagnostic", line, 1));
let prepared: Prepared | undefined;
let worker: GatewayWorker | undefined;

function takePrepared(): Prepared {
  const taken = prepared;
  if (taken === undefined) throw new Error(`worker ${index} holds no configuration`);
  prepared = undefined;
  return taken;
}

async function obey(order: Order): Promise<void> {
  switch (order.type) {
    case "prepare": {
      const { snapshot, diagnostics } = await loadConfig({ ...source, replay: order.record });
      if (snapshot === undefined) {
        const error = diagnostics.find(({ severity }) => severity === "error");
        throw new Error(`worker ${index} could not load ${error?.file}: ${error?.message}`);
      }
      const next = { ...snapshot, gateway: order.settings };
      prepared = { snapshot: next, commit: worker?.prepare(next) };
      return;
    }
    case "listen": {
      const snapshot = { ...takePrepared().snapshot, gateway: order.settings };
      worker = new GatewayWorker(snapshot, { index, memory, log, sink });
      return post({ type: "listening", sockets: await worker.listen(order.sockets) });
    }
    case "commit":
      return takePrepared().commit?.();
    case "discard":
      prepared = undefined;
      return;
    case "ping":
      return;
    case "stop":
      return worker?.stop(order.drain);
  }
}

logUncaught(log);
parentPort?.on("message", ({ id, order }: Request) => {
  obey(order).then(
    () => post({ type: "done", id }),
    (error) => post({ type: "done", id, error: error instanceof Error ? error.message : String(error) }),
  );
});
