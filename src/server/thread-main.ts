/** The entry point of a worker thread. It reads no file: it builds what the main thread has already read. */
import { parentPort, workerData } from "node:worker_threads";
import { loadConfig } from "../config/load.ts";
import type { Snapshot } from "../config/snapshot.ts";
import { DiagnosticLog } from "../log/diagnostic-log.ts";
import { relaySink } from "../log/relay.ts";
import type { Order, Report, Request, ThreadData } from "./thread-protocol.ts";
import { logUncaught } from "./uncaught.ts";
import { GatewayWorker } from "./worker.ts";

const { index, source, memory, logStyle, logRelay }: ThreadData = workerData;
const post = (report: Report) => parentPort?.postMessage(report);
const sink = relaySink(logRelay, post);
const log = new DiagnosticLog(logStyle, (line) => sink.write("diagnostic", line, 1));
let prepared: Snapshot | undefined;
let worker: GatewayWorker | undefined;

async function obey(order: Order): Promise<void> {
  switch (order.type) {
    case "prepare": {
      const { snapshot, diagnostics } = await loadConfig({ ...source, replay: order.record });
      if (snapshot === undefined) {
        const error = diagnostics.find(({ severity }) => severity === "error");
        throw new Error(`worker ${index} could not load ${error?.file}: ${error?.message}`);
      }
      prepared = snapshot;
      return;
    }
    case "commit": {
      if (prepared === undefined) throw new Error(`worker ${index} has no configuration to commit`);
      const snapshot = { ...prepared, gateway: order.settings };
      prepared = undefined;
      if (worker !== undefined) return worker.swap(snapshot);
      worker = new GatewayWorker(snapshot, { index, memory, log, sink });
      await worker.listen({ reusePort: true });
      return;
    }
    case "discard":
      prepared = undefined;
      return;
    case "stop":
      return worker?.stop(order.ms);
  }
}

logUncaught(log);
parentPort?.on("message", ({ id, order }: Request) => {
  obey(order).then(
    () => post({ type: "done", id }),
    (error) => post({ type: "done", id, error: error instanceof Error ? error.message : String(error) }),
  );
});
