import type { SourcePosition } from "../pipeline/api.ts";
import type { Mishap } from "./engine/engine.ts";

/** Why a hook or a script's top level failed. */
export interface Failure {
  readonly message: string;
  /** QuickJS's stack trace, which a script can forge. It may be empty. */
  readonly stack: string;
}

const FRAME = /^\s*at (?:.*? \()??(plugins\/.+?):(\d+)(?::(\d+))?\)?$/;
const MOST_FRAMES = 50;
const LONGEST_FRAME = 1024;

/** The innermost frame that is in one of `files`. */
export function positionIn(stack: string, files: { has(name: string): boolean }): SourcePosition | undefined {
  for (const frame of stack.split("\n", MOST_FRAMES)) {
    const [, file = "", line, column = "1"] = FRAME.exec(frame.slice(0, LONGEST_FRAME)) ?? [];
    if (files.has(file)) return { file, line: Number(line), column: Number(column) };
  }
  return undefined;
}

export function showPosition({ file, line, column }: SourcePosition): string {
  return `${file}:${line}:${column}`;
}

export function failureOf({ cause, message, stack }: Mishap, cpuMs: number, memory: number): Failure {
  const messages = {
    throw: message,
    cpu: `ran for more than its ${cpuMs}ms of CPU time`,
    memory: `used more than its ${Number((memory / 2 ** 20).toFixed(1))}MiB of memory`,
    crash: /call stack/i.test(message) ? "InternalError: stack overflow" : `crashed its sandbox: ${message}`,
  };
  return { message: messages[cause], stack };
}
