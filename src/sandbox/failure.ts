import type { SourcePosition } from "../policy/api.ts";
import type { Mishap } from "./engine/engine.ts";

/** Why a hook or a script's top level failed. */
export interface Failure {
  readonly message: string;
  /** QuickJS's stack trace, which a script can forge. It may be empty. */
  readonly stack: string;
  /** It was stopped at a jump, not at a statement. */
  readonly interrupted?: boolean;
}

const FRAME = /^\s*at (?:.*? \()??(plugins\/.+?):(\d+)(?::(\d+))?\)?$/;
const LOOP = /^(\s*)(?:for|while|do)\b/;
const BLANK = /^\s*(?:\/\/|$)/;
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

/** The script's line at which it failed. `texts` has the text of each of its files. */
export function locate(failure: Failure, texts: ReadonlyMap<string, string>): SourcePosition | undefined {
  const position = positionIn(failure.stack, texts);
  if (position === undefined || !failure.interrupted) return position;
  // QuickJS puts a jump to the top of a loop at the statement before the loop.
  const [own = "", ...rest] =
    texts
      .get(position.file)
      ?.split("\n")
      .slice(position.line - 1) ?? [];
  const skipped = rest.findIndex((line) => !BLANK.test(line));
  const indent = rest[skipped]?.match(LOOP)?.[1];
  if (indent === undefined || LOOP.test(own)) return position;
  return { file: position.file, line: position.line + 1 + skipped, column: indent.length + 1 };
}

export function showPosition({ file, line, column }: SourcePosition): string {
  return `${file}:${line}:${column}`;
}

export function failureOf({ cause, trap, message, stack }: Mishap, cpuMs: number, memory: number): Failure {
  const messages = {
    throw: message,
    cpu: `ran for more than its ${cpuMs}ms of CPU time`,
    memory: `used more than its ${Number((memory / 2 ** 20).toFixed(1))}MiB of memory`,
    crash: `crashed its sandbox: ${message}`,
  };
  return { message: messages[cause], stack, interrupted: cause === "cpu" && !trap };
}
