import { addressesOf, claimPorts, type OpenPort, type Port, socketsFor, withAddresses, withSockets } from "./ports.ts";
import { GatewayWorker, type WorkerSetup } from "./worker.ts";
import type { Configuration, Drain, Workers } from "./workers.ts";

/** With one worker the main thread serves, which saves a second JavaScript heap and a second load. */
export class SoleWorker implements Workers {
  running = 0;
  ports: readonly Port[] = [];
  private worker: GatewayWorker | undefined = undefined;

  constructor(private readonly setup: Omit<WorkerSetup, "index">) {}

  async start({ snapshot }: Configuration, inherited: OpenPort[]): Promise<void> {
    const ports = await claimPorts(snapshot.gateway, inherited);
    const gateway = withAddresses(snapshot.gateway, addressesOf(ports));
    this.worker = new GatewayWorker({ ...snapshot, gateway }, { ...this.setup, index: 0 });
    this.ports = withSockets(ports, await this.worker.listen(socketsFor(ports, 0, 1)));
    this.running = 1;
  }

  async swap({ snapshot }: Configuration): Promise<void> {
    const commit = this.worker?.prepare(snapshot);
    commit?.();
  }

  async stop(drain: Drain): Promise<void> {
    await this.worker?.stop(drain);
    this.running = 0;
  }
}
