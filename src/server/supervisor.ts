import { type AdminListener, startAdmin } from "../admin/server.ts";
import type { AdminState } from "../admin/state.ts";
import type { Diagnostic } from "../config/diagnostics/diagnostics.ts";
import { type Loaded, loadConfig } from "../config/load.ts";
import type { GatewaySettings, Snapshot } from "../config/snapshot.ts";
import type { LogOutput } from "../log/output.ts";
import type { ListenAddress } from "../net/listen.ts";
import { showAddress } from "../net/listen.ts";
import { createSharedMemory } from "./memory.ts";
import { withAddresses } from "./ports.ts";
import { preflight } from "./preflight.ts";
import { Reloader } from "./reloader.ts";
import { logDiagnostics } from "./report.ts";
import { needingRestart, settingsInForce } from "./restart-settings.ts";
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
  private readonly metrics: SharedArrayBuffer;
  /** As the files had them, before port 0 became a number. */
  private readonly startedWith: GatewaySettings;
  private state: Omit<AdminState, "ready" | "workers">;
  private phase: "starting" | "serving" | "stopping" = "starting";
  private admin: AdminListener | undefined = undefined;
  private reloader: Reloader | undefined = undefined;

  private constructor(
    private readonly source: ConfigSource,
    private readonly output: LogOutput,
    snapshot: Snapshot,
    warnings: readonly Diagnostic[],
  ) {
    const size = workerCount(snapshot.gateway, output.log);
    const memory = createSharedMemory(size);
    this.workers =
      size === 1
        ? new SoleWorker({ memory, log: output.log, sink: output })
        : new ThreadPool({ size, source, memory, output });
    this.metrics = memory.metrics;
    this.startedWith = snapshot.gateway;
    const reloads = { succeeded: 0, failed: 0 };
    this.state = { snapshot, loadedAt: Date.now(), warnings, reloads, lastReload: undefined };
    output.log.redact = (text) => this.state.snapshot.redact(text);
  }

  /** Rejects with an Error fit for the operator, and then leaves nothing open. */
  static async start(
    source: ConfigSource,
    output: LogOutput,
    first: Configuration,
    warnings: readonly Diagnostic[],
  ): Promise<Supervisor> {
    const supervisor = new Supervisor(source, output, first.snapshot, warnings);
    try {
      await supervisor.open(first);
      return supervisor;
    } catch (error) {
      await supervisor.close(0);
      throw error;
    }
  }

  get addresses(): Addresses {
    const { listen, tls } = this.state.snapshot.gateway;
    return { plain: listen, tls: tls?.listen ?? [], admin: this.admin?.address };
  }

  /** What SIGHUP asks for. The access log is reopened first, since a rotation must not depend on good files. */
  reload(): void {
    if (this.phase !== "serving") return;
    this.reopenLogs();
    void this.reloader?.force();
  }

  /** Diagnostics go to standard error, which is not ours to reopen. */
  reopenLogs(): void {
    try {
      this.output.openAccessLog(this.state.snapshot.gateway.accessLog).use();
    } catch (error) {
      this.output.log.error("the access log was not reopened", { error: (error as Error).message });
    }
  }

  async stop(): Promise<void> {
    const { drainTimeout } = this.state.snapshot.gateway;
    this.output.log.info("shutting down", { drain_timeout_ms: drainTimeout });
    await this.close(drainTimeout);
    this.output.log.info("stopped");
  }

  private async open({ snapshot, record }: Configuration): Promise<void> {
    const { log } = this.output;
    const { accessLog, admin } = snapshot.gateway;
    this.output.openAccessLog(accessLog).use();
    if (admin) {
      this.admin = await startAdmin({
        listen: admin,
        metrics: this.metrics,
        state: () => this.adminState(),
        log,
        folder: this.source,
        reload: async () => await this.reloader?.force(),
      });
    }
    const bound = await this.workers.start({ snapshot, record });
    const gateway = { ...withAddresses(snapshot.gateway, bound), admin: this.admin?.address };
    this.state = { ...this.state, snapshot: { ...snapshot, gateway }, loadCopy: this.copier(record) };
    this.reloader = new Reloader(
      record,
      { load: async () => preflight(await loadConfig(this.source)), apply: (next) => this.apply(next) },
      log,
    );
    this.phase = "serving";

    const urls = (scheme: string, list: readonly ListenAddress[]) => list.map((at) => `${scheme}://${showAddress(at)}`);
    log.info("listening", {
      urls: [...urls("http", bound.plain), ...urls("https", bound.tls)].join(" "),
      admin: gateway.admin && urls("http", [gateway.admin])[0],
      workers: this.workers.running,
      apis: snapshot.apis.length,
    });
  }

  /** The admin listener closes last, so that /readyz says 503 for as long as the drain lasts. */
  private async close(drainMs: number): Promise<void> {
    this.phase = "stopping";
    this.reloader?.stop();
    await this.workers.stop(drainMs);
    await this.admin?.close();
  }

  private adminState(): AdminState {
    const workers = this.workers.running;
    return { ...this.state, workers, ready: this.phase === "serving" && workers > 0 };
  }

  /** Where the main thread serves, explaining a request must not run the plugin instances that real ones use. */
  private copier(record: Configuration["record"]): AdminState["loadCopy"] {
    if (!(this.workers instanceof SoleWorker)) return undefined;
    return async () => (await loadConfig({ ...this.source, replay: record })).snapshot;
  }

  private async apply({ snapshot: wanted, diagnostics, record }: Loaded): Promise<void> {
    if (wanted === undefined) return this.reloadFailed(diagnostics);
    const snapshot = { ...wanted, gateway: settingsInForce(this.state.snapshot.gateway, wanted.gateway) };
    try {
      await this.swap({ snapshot, record });
    } catch (error) {
      const message = wanted.redact((error as Error).message);
      return this.reloadFailed([...diagnostics, ofGateway("error", message)]);
    }
    const restarts = needingRestart(this.startedWith, wanted.gateway).map((key) =>
      ofGateway("warning", `${key} has changed, which needs a restart; everything else was applied`),
    );
    const warnings = [...diagnostics, ...restarts];
    const at = Date.now();
    const reloads = { ...this.state.reloads, succeeded: this.state.reloads.succeeded + 1 };
    const lastReload = { at, ok: true, diagnostics: warnings };
    this.state = { snapshot, loadCopy: this.copier(record), loadedAt: at, warnings, reloads, lastReload };
    logDiagnostics(this.output, warnings);
    this.output.log.info("configuration reloaded", { apis: snapshot.apis.length });
  }

  private async swap(next: Configuration): Promise<void> {
    const running = this.state.snapshot;
    const { accessLog } = next.snapshot.gateway;
    const opened = accessLog === running.gateway.accessLog ? undefined : this.output.openAccessLog(accessLog);
    try {
      await this.workers.swap(next);
    } catch (error) {
      opened?.discard();
      throw error;
    }
    opened?.use();
  }

  private reloadFailed(diagnostics: readonly Diagnostic[]): void {
    if (this.phase === "stopping") return;
    const reloads = { ...this.state.reloads, failed: this.state.reloads.failed + 1 };
    this.state = { ...this.state, reloads, lastReload: { at: Date.now(), ok: false, diagnostics } };
    logDiagnostics(this.output, diagnostics);
    this.output.log.error("reload failed; the previous configuration keeps serving");
  }
}

/** A diagnostic that is about the running gateway, and not about a place in a file. */
function ofGateway(severity: Diagnostic["severity"], message: string): Diagnostic {
  return { severity, file: "sluice", message };
}
