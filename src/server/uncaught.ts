import type { Log } from "../runtime/log.ts";

/**
 * Logs what nothing else caught, so that one request's bug does not end every other request. It takes the place of
 * this thread's earlier handlers until the returned function is called.
 */
export function logUncaught(log: Log): () => void {
  const events: NodeJS.EventEmitter = process;
  const undos = Object.entries({
    uncaughtException: "uncaught exception",
    unhandledRejection: "unhandled rejection",
  }).map(([event, message]) => {
    const earlier = events.listeners(event) as (() => void)[];
    const handler = (error: unknown) => log.error(message, { error: describe(error) });
    events.removeAllListeners(event).on(event, handler);
    return () => {
      events.off(event, handler);
      for (const listener of earlier) events.on(event, listener);
    };
  });
  return () => {
    for (const undo of undos) undo();
  };
}

function describe(error: unknown): string {
  return error instanceof Error ? (error.stack ?? error.message) : Bun.inspect(error);
}
