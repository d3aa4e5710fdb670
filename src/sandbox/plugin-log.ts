import type { Exchange } from "../policy/exchange.ts";
import type { Log, LogFields } from "../runtime/log.ts";

const LINES_PER_SECOND = 100;
const LONGEST_LINE = 2048;

/** A script's text, masked and cut to one log line. Masking comes first, or the cut could leave half of a secret. */
export function presentable({ site }: Exchange, text: string): string {
  const masked = site.redact(text.slice(0, 16 * LONGEST_LINE));
  return masked.length > LONGEST_LINE ? `${masked.slice(0, LONGEST_LINE)}…` : masked;
}

/** Lines from or about one plugin, tagged with its name. Those over the rate are counted, and the next line says so. */
export class PluginLog {
  private secondStartedAt = Number.NEGATIVE_INFINITY;
  private written = 0;
  private dropped = 0;
  private readonly early: [keyof Log, string, LogFields?][] = [];

  constructor(private readonly plugin: string) {}

  /** There is no log during a load, so a line from then is kept for `flush`. */
  hold(level: keyof Log, text: string, fields?: LogFields): void {
    if (this.early.length < LINES_PER_SECOND) this.early.push([level, text.slice(0, 16 * LONGEST_LINE), fields]);
  }

  /** Starts a new second. */
  reset(): void {
    this.written = this.dropped = 0;
  }

  flush(exchange: Exchange): void {
    if (this.early.length === 0) return;
    for (const [level, text, fields] of this.early.splice(0))
      this.write(exchange, level, text, { ...fields, id: undefined });
  }

  /** False if the line was dropped. */
  write(exchange: Exchange, level: keyof Log, text: string, fields?: LogFields): boolean {
    const { log, clock } = exchange.services;
    const now = clock.now();
    // Each test case has a clock of its own, which may be behind the last.
    if (Math.abs(now - this.secondStartedAt) >= 1000) {
      this.secondStartedAt = now;
      this.written = 0;
    }
    if (this.written++ >= LINES_PER_SECOND) {
      this.dropped++;
      return false;
    }
    const tags = { plugin: this.plugin, id: exchange.request.id, dropped_before: this.dropped || undefined };
    this.dropped = 0;
    log[level](presentable(exchange, text), { ...tags, ...fields });
    return true;
  }
}
