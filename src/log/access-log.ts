import type { Exchange } from "../policy/exchange.ts";
import { type Clock, systemClock } from "../runtime/clock.ts";
import { AccessFormat } from "./access-line.ts";

const BATCH_SIZE = 64 * 1024;
const BATCH_MS = 50;

/** One worker's access log. It gathers lines, so that hundreds of requests share one write. */
export class AccessLog {
  private readonly format = new AccessFormat();
  private text = "";
  private lines = 0;
  private dateLead = 0;
  private timer: Timer | undefined = undefined;

  constructor(
    private readonly write: (text: string, lines: number) => void,
    private readonly clock: Clock = systemClock,
  ) {}

  add(exchange: Exchange): void {
    // Once a batch is often enough to follow a date that is corrected.
    if (this.lines === 0) this.dateLead = this.clock.date() - this.clock.now();
    this.text += this.format.line(exchange, this.dateLead);
    this.lines++;
    if (this.text.length >= BATCH_SIZE) this.flush();
    else this.timer ??= setTimeout(() => this.flush(), BATCH_MS);
  }

  flush(): void {
    clearTimeout(this.timer);
    this.timer = undefined;
    if (this.lines > 0) this.write(this.text, this.lines);
    this.text = "";
    this.lines = 0;
  }
}
