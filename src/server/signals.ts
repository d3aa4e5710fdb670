import os from "node:os";

export interface Signals {
  /** The first SIGTERM or SIGINT. */
  readonly stop: Promise<void>;
  /** The second. It resolves to the exit code that shells give a process which that signal ended. */
  readonly abort: Promise<number>;
  /** Handles SIGHUP from now on, and at once if one has already come. */
  onHangUp(handler: () => void): void;
  release(): void;
}

export function catchSignals(): Signals {
  const stop = Promise.withResolvers<void>();
  const abort = Promise.withResolvers<number>();
  let stopping = false;
  let missedHangUp = false;
  let hangUp = () => {
    missedHangUp = true;
  };
  const onHangUp = () => hangUp();
  const onStop = (signal: "SIGTERM" | "SIGINT") => {
    if (stopping) abort.resolve(128 + os.constants.signals[signal]);
    stopping = true;
    stop.resolve();
  };
  const events: NodeJS.EventEmitter = process;
  events.on("SIGTERM", onStop).on("SIGINT", onStop).on("SIGHUP", onHangUp);
  return {
    stop: stop.promise,
    abort: abort.promise,
    onHangUp(handler) {
      hangUp = handler;
      if (missedHangUp) handler();
    },
    release: () => events.off("SIGTERM", onStop).off("SIGINT", onStop).off("SIGHUP", onHangUp),
  };
}
