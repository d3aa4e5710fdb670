import type { SourcePosition } from "../policy/api.ts";
import type { Exchange } from "../policy/exchange.ts";
import { withAdvice } from "./advice.ts";
import { type Failure, locate, showPosition } from "./failure.ts";
import type { HookCall } from "./hook-call.ts";
import { PluginLog, presentable } from "./plugin-log.ts";
import type { Hook } from "./protocol.ts";

const MOST_MISTAKES = 100;

/** Tells the operator what went wrong in one plugin, and where in its script. */
export class Reporter {
  /** Where each hook is defined: the place to name for what has no line of its own. */
  hooks: ReadonlyMap<Hook, SourcePosition> = new Map();
  private readonly log: PluginLog;
  private readonly mistakes = new Set<string>();

  /** `texts` has the text of each of the script's files. */
  constructor(
    plugin: string,
    private readonly texts: ReadonlyMap<string, string>,
  ) {
    this.log = new PluginLog(plugin);
  }

  /** Logs a hook's failure, and gives its text for the fault. */
  failed(call: HookCall, failure: Failure): string {
    const text = this.placed(call, `${call.hook} failed: ${withAdvice(failure.message)}`, failure);
    this.log.write(call.exchange, "error", text);
    return presentable(call.exchange, text);
  }

  /** Something that fails no request and must not pass in silence. `call` is undefined at the top level. */
  warn(call: HookCall | undefined, what: string, cause?: Failure): void {
    const text = this.placed(call, cause === undefined ? what : `${what}: ${withAdvice(cause.message)}`, cause);
    this.write(call, text);
  }

  /** A slip that every request would repeat, so it is logged once. */
  mistake(call: HookCall | undefined, message: string, stack: () => string): void {
    if (this.mistakes.has(message) || this.mistakes.size >= MOST_MISTAKES) return;
    if (this.write(call, this.placed(call, message, { message, stack: stack() }))) this.mistakes.add(message);
  }

  /** Writes what the top level has left. */
  flush(exchange: Exchange): void {
    this.log.flush(exchange);
  }

  reset(): void {
    this.mistakes.clear();
    this.log.reset();
  }

  private write(call: HookCall | undefined, text: string): boolean {
    if (call !== undefined) return this.log.write(call.exchange, "warn", text, { mistake: true });
    this.log.hold("warn", text, { mistake: true });
    return true;
  }

  private placed(call: HookCall | undefined, text: string, cause: Failure | undefined): string {
    const position = (cause && locate(cause, this.texts)) ?? (call && this.hooks.get(call.hook));
    return position === undefined ? text : `${showPosition(position)}: ${text}`;
  }
}
