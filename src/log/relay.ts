/** Carries a worker thread's lines to the main thread. A message queue has no bound, so the two ends keep one. */
import { type LogName, type LogOutput, type LogSink, MAX_BACKLOG, TOO_SLOW } from "./output.ts";

export interface LogMessage {
  readonly type: "log";
  readonly name: LogName;
  readonly text: string;
  readonly lines: number;
}

const IN_FLIGHT = 0;
const DROPPED: Record<LogName, number> = { access: 1, diagnostic: 2 };

/** The counters that the two ends of one relay share. */
export function createRelayMemory(): Int32Array {
  return new Int32Array(new SharedArrayBuffer(3 * Int32Array.BYTES_PER_ELEMENT));
}

/** The worker's end. */
export function relaySink(memory: Int32Array, post: (message: LogMessage) => void): LogSink {
  return {
    write(name, text, lines) {
      if (Atomics.load(memory, IN_FLIGHT) >= MAX_BACKLOG[name]) {
        Atomics.add(memory, DROPPED[name], lines);
      } else {
        Atomics.add(memory, IN_FLIGHT, text.length);
        post({ type: "log", name, text, lines });
      }
    },
  };
}

/** The main thread's end. Lines are dropped only while others are in flight, so a later call always counts them. */
export function receiveLines(memory: Int32Array, message: LogMessage, output: LogOutput): void {
  Atomics.sub(memory, IN_FLIGHT, message.text.length);
  output.write(message.name, message.text, message.lines);
  for (const name of ["access", "diagnostic"] as const) {
    const dropped = Atomics.exchange(memory, DROPPED[name], 0);
    if (dropped > 0) output.lost(name, dropped, TOO_SLOW);
  }
}
