import { GatewayWorker, type WorkerSetup } from "./worker.ts";
import type { BoundAddresses, Configuration, Workers } from "./workers.ts";

/** With one worker the main thread serves, which saves a second JavaScript heap and a second load. */
export class SoleWorker implements Workers {
  running = 0;
  private worker: GatewayWorker | undefined = undefined;

  constructor(private readonly setup: Omit<WorkerSetup, "index">) {}

  async start({ snapshot }: Configuration): Promise<BoundAddresses> {
    this.worker = new GatewayWorker(snapshot, { ...this.setup, index: 0 });
    const addresses = await this.worker.listen({ reusePort: false });
    this.running = 1;
    return addresses;
  }

  async swap({ snapshot }: Configuration): Promise<void> {
    this.worker?.swap(snapshot);
  }

  async stop(ms: number): Promise<void> {
    await this.worker?.stop(ms);
    this.running = 0;
  }
}
