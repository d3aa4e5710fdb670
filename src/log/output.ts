/** The main thread's end of both logs. Only it writes, so the lines of different workers never mix. */
import { meters } from "../runtime/meters.ts";
import { openFailure } from "./access-file.ts";
import { type Destination, openFile, standardStream, standardStreamsAreOne } from "./destination.ts";
import { DiagnosticLog, type LogStyle } from "./diagnostic-log.ts";
import { LineWriter } from "./line-writer.ts";

export type LogName = "access" | "diagnostic";

/** Where a worker sends its lines. */
export interface LogSink {
  write(name: LogName, text: string, lines: number): void;
}

/** An access log that is open but not yet in use. */
export interface OpenedAccessLog {
  use(): void;
  discard(): void;
}

// Diagnostics get more room, so that on a stream they share, a flood of requests cannot crowd them out.
export const MAX_BACKLOG: Record<LogName, number> = { access: 4 * 1024 * 1024, diagnostic: 5 * 1024 * 1024 };
export const TOO_SLOW = "the log is not being read fast enough";
const REPORT_EVERY_MS = 1000;
const FLUSH_MS = 2000;
const RETIRE_MS = 5000;

export class LogOutput implements LogSink {
  readonly log: DiagnosticLog;
  private readonly stderr: LineWriter;
  private stdout: LineWriter | undefined = undefined;
  private access: LineWriter | undefined = undefined;
  /** Those that are in use, and those that are still being emptied. */
  private readonly files = new Set<LineWriter>();
  private readonly losses = new Map<LogName, { lines: number; reason: string }>();
  private reportTimer: Timer | undefined = undefined;

  constructor(style: LogStyle) {
    this.stderr = this.writerOf("diagnostic", standardStream(2));
    this.log = new DiagnosticLog(style, (line) => this.write("diagnostic", line, 1));
  }

  write(name: LogName, text: string, lines: number): void {
    const writer = name === "access" ? this.access : this.stderr;
    if (writer?.write(text, lines, MAX_BACKLOG[name]) === false) this.lost(name, lines, TOO_SLOW);
  }

  /** Opens `gateway.access_log`, or throws an Error fit for the operator. */
  openAccessLog(target: string): OpenedAccessLog {
    const writer = this.open(target);
    return {
      use: () => {
        this.retire(this.access);
        this.access = writer;
      },
      discard: () => this.retire(writer),
    };
  }

  /** Counts lines that were dropped. The count is logged, at most once a second. */
  lost(name: LogName, lines: number, reason: string): void {
    meters.droppedLogLines.add(lines);
    this.losses.set(name, { lines: lines + (this.losses.get(name)?.lines ?? 0), reason });
    this.reportLater();
  }

  /** Writes what is queued, but does not wait long for a reader that has stopped. */
  async close(): Promise<void> {
    const writers = [...new Set([this.stdout, ...this.files])].filter((writer) => writer !== undefined);
    await within(FLUSH_MS, Promise.all(writers.map((writer) => writer.idle())));
    for (const writer of writers) if (writer.backlog > 0) this.lost("access", writer.backlogLines, TOO_SLOW);
    this.retire(this.access);
    this.access = undefined;
    clearTimeout(this.reportTimer);
    this.report();
    await within(FLUSH_MS, this.stderr.idle());
  }

  private open(target: string): LineWriter | undefined {
    if (target === "off") return undefined;
    if (target === "/dev/stderr") return this.stderr;
    if (target === "stdout" || target === "/dev/stdout") {
      this.stdout ??= standardStreamsAreOne() ? this.stderr : this.writerOf("access", standardStream(1));
      return this.stdout;
    }
    try {
      const writer = this.writerOf("access", openFile(target));
      this.files.add(writer);
      return writer;
    } catch (error) {
      throw new Error(openFailure(target, error));
    }
  }

  private writerOf(name: LogName, destination: Destination): LineWriter {
    return new LineWriter(destination, (lines, reason) => this.lost(name, lines, reason));
  }

  private retire(writer: LineWriter | undefined): void {
    if (writer !== undefined && this.files.has(writer))
      void writer.close(RETIRE_MS).then(() => this.files.delete(writer));
  }

  private reportLater(): void {
    this.reportTimer ??= setTimeout(() => {
      this.reportTimer = undefined;
      if (this.stderr.backlog < MAX_BACKLOG.access) this.report();
      else this.reportLater();
    }, REPORT_EVERY_MS).unref();
  }

  private report(): void {
    const losses = [...this.losses];
    this.losses.clear();
    for (const [log, { lines, reason }] of losses) this.log.warn("log lines were dropped", { log, lines, reason });
  }
}

async function within(ms: number, work: Promise<unknown>): Promise<void> {
  const { promise: late, resolve } = Promise.withResolvers<void>();
  const timer = setTimeout(resolve, ms);
  await Promise.race([work, late]);
  clearTimeout(timer);
}
