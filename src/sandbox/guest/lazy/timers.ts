import { awaiting, cancel, host } from "../core.ts";

const RESOLVED = Promise.resolve();

function assertFunction(callback: unknown): asserts callback is (...values: unknown[]) => void {
  if (typeof callback !== "function") throw new TypeError("the callback must be a function");
}

export function setTimeout(callback: unknown, ms: unknown = 0, ...values: unknown[]): number {
  assertFunction(callback);
  const ticket = host.timer(Math.max(Number(ms) || 0, 0));
  awaiting.set(
    ticket,
    Object.assign(() => callback(...values), { isTimer: true }),
  );
  return ticket;
}

export function clearTimeout(id: unknown): void {
  if ("isTimer" in Object(awaiting.get(Number(id)))) cancel(Number(id));
}

export function queueMicrotask(callback: unknown): void {
  assertFunction(callback);
  RESOLVED.then(() => void callback());
}
