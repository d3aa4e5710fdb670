import fs from "node:fs";
import type { AdminListener } from "../admin/server.ts";
import type { AdminState } from "../admin/state.ts";
import type { Diagnostic } from "../config/diagnostics/diagnostics.ts";
import type { LogOutput } from "../log/output.ts";
import { type ListenAddress, showAddress } from "../net/listen.ts";
import { adminPortName, claimAdminPort } from "./admin-port.ts";
import { LedgerThread } from "./ledger-thread.ts";
import { createSharedMemory, type SharedMemory } from "./memory.ts";
import { addressesOf, type OpenPort, takePort, withAddresses } from "./ports.ts";
import { RunningConfig } from "./running-config.ts";
import { SoleWorker } from "./sole-worker.ts";
import { ThreadPool } from "./thread-pool.ts";
import type { ConfigSource } from "./thread-protocol.ts";
import { workerCount } from "./worker-count.ts";
import type { BoundAddresses, Configuration, Workers } from "./workers.ts";

export interface Addresses extends BoundAddresses {
  readonly admin: ListenAddress | undefined;
}

/** A running gateway: its workers, its admin listener, and the configuration that they serve. */
export class Supervisor {
  private readonly workers: Workers;
  private readonly memory: SharedMemory;
  private readonly ledger: LedgerThread;
  private readonly config: RunningConfig;
  private phase: "starting" | "serving" | "stopping" | "replaced" = "starting";
  private admin: AdminListener | undefined = undefined;

  private constructor(
    private readonly source: ConfigSource,
    private readonly output: LogOutput,
    first: Configuration,
    warnings: readonly Diagnostic[],
  ) {
    const size = workerCount(first.snapshot.gateway, output.log);
    const memory = createSharedMemory(size);
    this.workers =
      size === 1
        ? new SoleWorker({ memory, log: output.log, sink: output })
        : new ThreadPool({ size, source, memory, output });
    this.memory = memory;
    this.ledger = new LedgerThread(memory.quotas, output.log);
    this.config = new RunningConfig(source, output, this.workers, this.ledger, first, warnings);
  }

  /** Rejects with an Error fit for the operator, and then leaves nothing open. */
  static async start(
    source: ConfigSource,
    output: LogOutput,
    first: Configuration,
    warnings: readonly Diagnostic[],
    inherited: readonly OpenPort[] = [],
  ): Promise<Supervisor> {
    const supervisor = new Supervisor(source, output, first, warnings);
    try {
      await supervisor.open(first, [...inherited]);
      return supervisor;
    } catch (error) {
      // A worker may already have accepted some of the predecessor's clients.
      const handedOver = inherited.length > 0;
      await supervisor.close(handedOver ? first.snapshot.gateway.drainTimeout : 0, handedOver);
      throw error;
    }
  }

  get addresses(): Addresses {
    return { ...addressesOf(this.workers.ports), admin: this.admin?.address };
  }

  /** What a successor can take over. */
  get ports(): OpenPort[] {
    const ports = this.workers.ports.map(({ name, address, fds }) => ({ name, address, fds }));
    const written = this.config.startedWith.admin;
    if (written === undefined || this.admin === undefined) return ports;
    return [...ports, { name: adminPortName(written), address: this.admin.address, fds: [this.admin.fd] }];
  }

  /** What SIGHUP asks for. The access log is reopened first, since a rotation must not depend on good files. */
  reload(): void {
    this.reopenLogs();
    void this.config.reload();
  }

  /** Diagnostics go to standard error, which is not ours to reopen. */
  reopenLogs(): void {
    try {
      this.output.openAccessLog(this.config.settings.accessLog).use();
    } catch (error) {
      this.output.log.error("the access log was not reopened", { error: (error as Error).message });
    }
  }

  /** `successor` is the pid of the process that has taken over the ports, if one has. */
  async stop(successor?: number): Promise<void> {
    const { drainTimeout } = this.config.settings;
    this.output.log.info("shutting down", { drain_timeout_ms: drainTimeout, successor });
    await this.close(drainTimeout, successor !== undefined);
    this.output.log.info("stopped");
  }

  private async open({ snapshot, record }: Configuration, inherited: OpenPort[]): Promise<void> {
    const { accessLog, admin } = snapshot.gateway;
    this.output.openAccessLog(accessLog).use();
    await this.ledger.prepare(snapshot);
    const adminPort = admin && takePort(inherited, adminPortName(admin));
    if (admin && !adminPort) await this.openAdmin(admin);
    await this.workers.start({ snapshot, record }, inherited);
    // Until now the predecessor has answered the probes, which here would have said "not ready".
    if (adminPort) await this.openAdmin(adminPort.address, adminPort.fds[0]);
    for (const unwanted of inherited.flatMap(({ fds }) => fds)) fs.closeSync(unwanted);

    const bound = this.addresses;
    const gateway = { ...withAddresses(snapshot.gateway, bound), admin: bound.admin };
    this.config.follow({ snapshot: { ...snapshot, gateway }, record });
    this.phase = "serving";

    const urls = (scheme: string, list: readonly ListenAddress[]) => list.map((at) => `${scheme}://${showAddress(at)}`);
    this.output.log.info("listening", {
      urls: [...urls("http", bound.plain), ...urls("https", bound.tls)].join(" "),
      admin: bound.admin && urls("http", [bound.admin])[0],
      workers: this.workers.running,
      apis: snapshot.apis.length,
      pid: process.pid,
    });
  }

  private async openAdmin(listen: ListenAddress, fd?: number): Promise<void> {
    this.admin = await claimAdminPort({
      listen,
      fd,
      metrics: this.memory.metrics,
      quotas: this.memory.quotas,
      state: () => this.adminState(),
      log: this.output.log,
      folder: this.source,
      reload: () => this.config.reload(),
      onSuccessor: () => {
        if (this.phase === "stopping") void this.admin?.close();
      },
    });
  }

  /** Unless another process has it, the admin listener closes last, so that /readyz says 503 while the drain lasts. */
  private async close(ms: number, handedOver: boolean): Promise<void> {
    this.phase = handedOver ? "replaced" : "stopping";
    this.config.stop();
    await Promise.all([handedOver && this.admin?.close(), this.workers.stop({ ms, handedOver })]);
    await this.ledger.stop();
    await this.admin?.close();
  }

  private adminState(): AdminState {
    const workers = this.workers.running;
    const ready = this.phase === "replaced" || (this.phase === "serving" && workers > 0);
    return { ...this.config.state, workers, ready };
  }
}
