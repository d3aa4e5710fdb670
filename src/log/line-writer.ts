import type { Destination } from "./destination.ts";

export type LossHandler = (lines: number, reason: string) => void;

/** Queues whole lines for one destination. When that falls behind, new lines are dropped and nobody waits. */
export class LineWriter {
  private queue = "";
  private writingSize = 0;
  private queuedLines = 0;
  private writing: Promise<void> | undefined = undefined;
  private writingLines = 0;

  constructor(
    private readonly destination: Destination,
    private readonly onLoss: LossHandler,
  ) {}

  /** Characters that the destination has not yet taken. */
  get backlog(): number {
    return this.queue.length + this.writingSize;
  }

  /** The lines of the backlog. Some of those being written may already be out. */
  get backlogLines(): number {
    return this.queuedLines + this.writingLines;
  }

  /** Returns false, and takes nothing, if the backlog has reached `limit`. */
  write(text: string, lines: number, limit: number): boolean {
    if (this.backlog >= limit) return false;
    this.queue += text;
    this.queuedLines += lines;
    this.writing ??= this.writeQueue();
    return true;
  }

  /** Resolves when there is no backlog, which may be never. */
  async idle(): Promise<void> {
    await this.writing;
  }

  /** What the destination has no room for after `ms` is lost, so that replaced writers cannot pile up. */
  async close(ms: number): Promise<void> {
    const timer = setTimeout(() => this.destination.giveUp?.(), ms);
    await this.writing;
    clearTimeout(timer);
    await this.destination.close().catch((error: Error) => this.onLoss(0, error.message));
  }

  private async writeQueue(): Promise<void> {
    do {
      const text = this.queue;
      this.writingSize = text.length;
      this.writingLines = this.queuedLines;
      this.queue = "";
      this.queuedLines = 0;
      await this.destination.write(text).catch((error: Error) => this.onLoss(this.writingLines, error.message));
    } while (this.queue !== "");
    this.writingSize = 0;
    this.writingLines = 0;
    this.writing = undefined;
  }
}
