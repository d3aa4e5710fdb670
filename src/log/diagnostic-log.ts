import type { Log, LogFields } from "../runtime/log.ts";
import { printable, quote } from "./quote.ts";

/** `text` and `color` are for a person at a terminal, and `json` is for a collector. */
export type LogStyle = "json" | "text" | "color";
type Level = keyof Log;

const COLORS: Record<Level, number> = { info: 36, warn: 33, error: 31 };
const MAX_TEXT = 16 * 1024;
const OWN_KEYS = new Set(["time", "level", "message"]);

/** Makes one line of each message, and hands it to `write`. */
export class DiagnosticLog implements Log {
  /** The running configuration's `redact`. Messages may quote anything, so all of them go through it. */
  redact: (text: string) => string = (text) => text;

  constructor(
    readonly style: LogStyle,
    private readonly write: (line: string) => void,
  ) {}

  info(message: string, fields?: LogFields): void {
    this.add("info", message, fields);
  }

  warn(message: string, fields?: LogFields): void {
    this.add("warn", message, fields);
  }

  error(message: string, fields?: LogFields): void {
    this.add("error", message, fields);
  }

  private add(level: Level, message: string, fields: LogFields = {}): void {
    const time = new Date().toISOString();
    const json = this.style === "json";
    let line = json
      ? `{"time":"${time}","level":"${level}","message":${quote(this.clean(message))}`
      : `${time} ${this.label(level)} ${printable(this.clean(message))}`;
    for (const [name, value] of Object.entries(fields)) {
      if (value === undefined) continue;
      const key = OWN_KEYS.has(name) ? `${name}_` : name;
      const literal = typeof value === "string" ? quote(this.clean(value)) : JSON.stringify(value);
      line += json ? `,${quote(key)}:${literal}` : ` ${printable(key)}=${literal.replace(/^"([\w.:/@[\]-]+)"$/, "$1")}`;
    }
    this.write(json ? `${line}}\n` : `${line}\n`);
  }

  private label(level: Level): string {
    const label = level.toUpperCase().padEnd(5);
    return this.style === "color" ? `\x1b[${COLORS[level]}m${label}\x1b[0m` : label;
  }

  // Masking comes first: a cut through a secret would hide it from `redact` and leave half of it showing.
  private clean(text: string): string {
    const masked = this.redact(text);
    return masked.length > MAX_TEXT ? `${masked.slice(0, MAX_TEXT)}…` : masked;
  }
}
