import { host } from "../core.ts";
import { DOMException } from "./dom-exception.ts";
import { clearTimeout, queueMicrotask, setTimeout } from "./timers.ts";

type Listener = ((event: object) => void) | { handleEvent(event: object): void };

/**
 * What aborts a signal that has no controller. It is watched only while someone listens, so the timeout of a call that
 * has ended holds no timer.
 */
interface Source {
  /** The reason, once there is one. */
  poll(): unknown;
  /** Gives the function that stops it. */
  watch(onAbort: (reason: unknown) => void): () => void;
}

const INTERNAL = Symbol("internal");

const timedOut = (): DOMException => new DOMException("The operation was aborted due to timeout", "TimeoutError");

let abort: (signal: AbortSignal, reason: unknown) => void;

export class AbortSignal {
  /** Undefined until it is aborted. */
  #reason: unknown;
  #onabort: Listener | null = null;
  #stopWatching: (() => void) | undefined;
  readonly #listeners = new Set<Listener>();
  readonly #callOnabort = (event: object): void => this.#call(this.#onabort, event);
  readonly #source: Source | undefined;

  static {
    abort = (signal, reason = new DOMException("This operation was aborted", "AbortError")) => signal.#abort(reason);
  }

  static abort(reason?: unknown): AbortSignal {
    const signal = new AbortSignal(INTERNAL);
    abort(signal, reason);
    return signal;
  }

  static timeout(ms: number): AbortSignal {
    if (!(ms >= 0 && Number.isFinite(ms))) throw new TypeError("a timeout is a number of milliseconds");
    const due = host.now() + ms;
    return new AbortSignal(INTERNAL, {
      poll: () => (host.now() >= due && ms > 0 ? timedOut() : undefined),
      watch(onAbort) {
        const timer = setTimeout(() => onAbort(timedOut()), due - host.now());
        return () => clearTimeout(timer);
      },
    });
  }

  static any(iterable: Iterable<AbortSignal>): AbortSignal {
    const signals = [...iterable];
    if (!signals.every((each) => each instanceof AbortSignal)) throw new TypeError("any takes a list of AbortSignals");
    const signal = new AbortSignal(INTERNAL, {
      poll: () => signals.find(({ aborted }) => aborted)?.reason,
      watch(onAbort) {
        const listener = (event: object): void => onAbort((event as { target: AbortSignal }).target.reason);
        for (const each of signals) each.addEventListener("abort", listener);
        return () => signals.map((each) => each.removeEventListener("abort", listener));
      },
    });
    signal.#poll();
    return signal;
  }

  constructor(key: symbol, source?: Source) {
    if (key !== INTERNAL) throw new TypeError("Illegal constructor: take the signal of an AbortController");
    this.#source = source;
  }

  get aborted(): boolean {
    return this.reason !== undefined;
  }

  get reason(): unknown {
    this.#poll();
    return this.#reason;
  }

  get onabort(): Listener | null {
    return this.#onabort;
  }

  set onabort(listener: Listener | null) {
    this.#onabort = typeof listener === "function" ? listener : null;
    if (this.#onabort === null) this.removeEventListener("abort", this.#callOnabort);
    else this.addEventListener("abort", this.#callOnabort);
  }

  get [Symbol.toStringTag](): string {
    return "AbortSignal";
  }

  throwIfAborted(): void {
    if (this.aborted) throw this.#reason;
  }

  addEventListener(type: string, listener: Listener | null, options?: { signal?: AbortSignal }): void {
    if (type !== "abort" || !listener || this.aborted || options?.signal?.aborted) return;
    this.#stopWatching ??= this.#source?.watch((reason) => this.#abort(reason));
    this.#listeners.add(listener);
    options?.signal?.addEventListener("abort", () => this.removeEventListener(type, listener));
  }

  removeEventListener(type: string, listener: Listener): void {
    if (type !== "abort" || !this.#listeners.delete(listener) || this.#listeners.size > 0) return;
    this.#stopWatching?.();
    this.#stopWatching = undefined;
  }

  #poll(): void {
    if (this.#reason === undefined && this.#stopWatching === undefined) this.#reason = this.#source?.poll();
  }

  #abort(reason: unknown): void {
    if (this.#reason !== undefined) return;
    this.#reason = reason;
    const event = { type: "abort", target: this, currentTarget: this };
    for (const listener of this.#listeners) {
      this.removeEventListener("abort", listener);
      this.#call(listener, event);
    }
  }

  /** A listener's error is reported, and keeps neither the others nor the caller from going on. */
  #call(listener: Listener | null, event: object): void {
    try {
      if (typeof listener === "function") listener.call(this, event);
      else listener?.handleEvent(event);
    } catch (error) {
      queueMicrotask(() => {
        throw error;
      });
    }
  }
}

export class AbortController {
  readonly #signal = new AbortSignal(INTERNAL);

  get signal(): AbortSignal {
    return this.#signal;
  }

  get [Symbol.toStringTag](): string {
    return "AbortController";
  }

  abort(reason?: unknown): void {
    abort(this.#signal, reason);
  }
}
