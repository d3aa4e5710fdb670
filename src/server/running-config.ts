import type { AdminState } from "../admin/state.ts";
import { type Change, compareSnapshots } from "../config/compare/index.ts";
import type { Diagnostic } from "../config/diagnostics/diagnostics.ts";
import { type Loaded, loadConfig } from "../config/load.ts";
import type { GatewaySettings } from "../config/snapshot.ts";
import type { LogOutput } from "../log/output.ts";
import type { LedgerThread } from "./ledger-thread.ts";
import { preflight } from "./preflight.ts";
import { Reloader } from "./reloader.ts";
import { logDiagnostics } from "./report.ts";
import { needingRestart, settingsInForce } from "./restart-settings.ts";
import { SoleWorker } from "./sole-worker.ts";
import type { ConfigSource } from "./thread-protocol.ts";
import { logWeakenings } from "./weakenings.ts";
import type { Configuration, Workers } from "./workers.ts";

/** The configuration that the workers serve, and its reloads. */
export class RunningConfig {
  state: Omit<AdminState, "ready" | "workers">;
  /** As the files had them, before port 0 became a number. */
  readonly startedWith: GatewaySettings;
  private reloader: Reloader | undefined = undefined;

  constructor(
    private readonly source: ConfigSource,
    private readonly output: LogOutput,
    private readonly workers: Workers,
    private readonly ledger: LedgerThread,
    { snapshot }: Configuration,
    warnings: readonly Diagnostic[],
  ) {
    this.startedWith = snapshot.gateway;
    const reloads = { succeeded: 0, failed: 0 };
    this.state = { snapshot, loadedAt: Date.now(), warnings, reloads, lastReload: undefined };
    output.log.redact = (text) => this.state.snapshot.redact(text);
  }

  get settings(): GatewaySettings {
    return this.state.snapshot.gateway;
  }

  /** Starts to watch the files of the configuration that the workers have started on. */
  follow({ snapshot, record }: Configuration): void {
    this.state = { ...this.state, snapshot, loadCopy: this.copier(record) };
    const load = async () => preflight(await loadConfig(this.source), { ledgerIsOpen: this.ledger.isOpen });
    this.reloader = new Reloader(record, { load, apply: (next) => this.apply(next) }, this.output.log);
  }

  /** Resolves once the files as they are now have been applied or refused. */
  async reload(): Promise<void> {
    await this.reloader?.force();
  }

  stop(): void {
    this.reloader?.stop();
    this.reloader = undefined;
  }

  /** Where the main thread serves, explaining a request must not run the plugin instances that real ones use. */
  private copier(record: Configuration["record"]): AdminState["loadCopy"] {
    if (!(this.workers instanceof SoleWorker)) return undefined;
    return async () => (await loadConfig({ ...this.source, replay: record })).snapshot;
  }

  private async apply({ snapshot: wanted, diagnostics, record }: Loaded): Promise<void> {
    if (wanted === undefined) return this.reloadFailed(diagnostics);
    const snapshot = { ...wanted, gateway: settingsInForce(this.state.snapshot.gateway, wanted.gateway) };
    let changes: Change[];
    try {
      // Before the swap, so that no configuration serves without its warnings.
      changes = compareSnapshots(this.state.snapshot, snapshot);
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
    logWeakenings(this.output.log, changes);
    this.output.log.info("configuration reloaded", { apis: snapshot.apis.length, changes: changes.length });
  }

  private async swap(next: Configuration): Promise<void> {
    await this.ledger.prepare(next.snapshot);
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
    if (this.reloader === undefined) return;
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
