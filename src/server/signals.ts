import os from "node:os";

/** The signals that ask something of a gateway that goes on running. */
const REQUESTS = ["SIGHUP", "SIGUSR1", "SIGUSR2"] as const;
const STOPS = ["SIGTERM", "SIGINT", "SIGQUIT"] as const;

type RequestSignal = (typeof REQUESTS)[number];
type Handlers = Record<RequestSignal, () => void>;

export interface Signals {
  /** The first SIGTERM, SIGINT or SIGQUIT. */
  readonly stop: Promise<void>;
  /** A SIGTERM or SIGINT after it. It resolves to the exit code that shells give a process which that signal ended. */
  readonly abort: Promise<number>;
  /** Handles these from now on, and at once those that have already come. */
  handle(handlers: Handlers): void;
  release(): void;
}

export function catchSignals(): Signals {
  const stop = Promise.withResolvers<void>();
  const abort = Promise.withResolvers<number>();
  const missed = new Set<RequestSignal>();
  let handlers: Handlers | undefined;
  let stopping = false;
  const onRequest = (signal: RequestSignal) => (handlers ? handlers[signal]() : missed.add(signal));
  const onStop = (signal: (typeof STOPS)[number]) => {
    // As in nginx, SIGQUIT never cuts a request.
    if (stopping && signal !== "SIGQUIT") abort.resolve(128 + os.constants.signals[signal]);
    stopping = true;
    stop.resolve();
  };
  const events: NodeJS.EventEmitter = process;
  const listen = (method: "on" | "off") => {
    for (const signal of REQUESTS) events[method](signal, onRequest);
    for (const signal of STOPS) events[method](signal, onStop);
  };
  listen("on");
  return {
    stop: stop.promise,
    abort: abort.promise,
    handle(given) {
      handlers = given;
      for (const signal of missed) given[signal]();
    },
    release: () => listen("off"),
  };
}
