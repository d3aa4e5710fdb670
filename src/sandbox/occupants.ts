/** All that is inside one sandbox between its runs, and whom the work of a run belongs to. */
import type { Exchange } from "../policy/exchange.ts";
import type { Engine } from "./engine/engine.ts";
import { Errands } from "./errands.ts";
import type { Failure } from "./failure.ts";
import { FETCHES_PER_CALL } from "./fetch.ts";
import type { HookCall } from "./hook-call.ts";
import { KeptStates } from "./kept-states.ts";
import { type Kind, type Operation, Operations, type Outcome, type Start } from "./operations.ts";
import type { Ticket } from "./protocol.ts";
import type { Reporter } from "./reporter.ts";
import type { PluginSettings } from "./settings.ts";
import { WaitingRoom } from "./waiting-room.ts";

export const NEVER_SETTLES: Failure = { message: "it waits for a promise that never settles", stack: "" };
const RESTARTED: Failure = { message: "the plugin was restarted, after another request broke a limit", stack: "" };
const ABANDONED: Failure = { message: "the request ended first", stack: "" };

const MOST_TIMERS = 4096;
const HOW_TO_WAIT = "await it, or pass its promise to ctx.waitUntil";

function hasOpen({ usage }: HookCall, kind: Kind): boolean {
  return usage?.open.values().some((operation) => operation.kind === kind) ?? false;
}

export class Occupants {
  readonly states: KeptStates;
  readonly waiting: WaitingRoom;
  readonly errands: Errands;
  readonly operations: Operations;
  /** Timers that were dropped, and that the script has yet to forget. */
  readonly dropped: Ticket[] = [];

  constructor(
    private readonly settings: PluginSettings,
    engine: Engine,
    private readonly reporter: Reporter,
    onDone: (operation: Operation, outcome: Outcome) => void,
  ) {
    this.states = new KeptStates(engine);
    this.operations = new Operations(onDone);
    this.waiting = new WaitingRoom({
      stuck: (call) => this.dismiss(call, NEVER_SETTLES),
      abandoned: (call) => this.dismiss(call, ABANDONED),
    });
    this.errands = new Errands(settings, {
      lost: (call, failure) => reporter.warn(call, "work passed to ctx.waitUntil was lost", failure),
      over: () => this.abortOrphans(),
    });
  }

  /** How many requests a restart could harm. */
  get size(): number {
    return this.states.size + this.waiting.size + this.errands.size;
  }

  hasOthersThan({ id, exchange }: HookCall): boolean {
    const { size } = this;
    if (size === 0 || size > 3) return size > 0;
    return (
      size > [this.states.visitOf(exchange), this.waiting.find(id), this.errands.has(exchange)].filter(Boolean).length
    );
  }

  /** Whom to charge for work that starts while the end of one of `owner`'s operations is being handled. */
  likelyCaller(owner: HookCall): HookCall | undefined {
    const { waiting, errands } = this;
    const own = this.isLive(owner) ? owner : undefined;
    if (own !== undefined && !own.usage?.open.size) return own;
    const sharer = waiting.firstSharer();
    if (sharer !== undefined) return sharer;
    if (own !== undefined && (own.usage?.fetches ?? 0) < FETCHES_PER_CALL) return own;
    // A sharer that has set itself a timeout.
    const sleeper = waiting.calls().find((call) => !hasOpen(call, "fetch"));
    return sleeper ?? own ?? waiting.calls().next().value ?? errands.first();
  }

  begin(owner: HookCall, kind: Kind, start: Start): Ticket {
    if (kind === "timer" && this.operations.byKind.timer.size >= MOST_TIMERS) this.dropOldestTimer();
    const ticket = this.operations.begin(owner, kind, start);
    if (kind === "fetch" && owner.usage?.fetches === 1) owner.exchange.onEnd(() => this.abortOrphans());
    this.waiting.stopSharing(owner);
    return ticket;
  }

  /** A hook is over, with its outcome in `call`. */
  finish(call: HookCall): void {
    call.isOver = true;
    if (this.operations.size + this.waiting.size === 0) return;
    this.waiting.leave(call);
    if (call.failure === undefined && hasOpen(call, "fetch") && !this.mayStillWait(call.exchange)) {
      this.reporter.mistake(call, `${call.hook} ended with a fetch open, which may be lost: ${HOW_TO_WAIT}`, () => "");
    }
    this.abortOrphans();
  }

  dismiss(call: HookCall, failure: Failure): void {
    call.failure = failure;
    this.finish(call);
  }

  /** After a call has broken a limit. */
  dropTimersOf({ usage }: HookCall): void {
    for (const operation of usage?.open ?? []) if (operation.kind === "timer") this.drop(operation);
  }

  /** After the script has run: finds what can no longer finish. */
  review(calls: Iterable<HookCall>): void {
    const { waiting, operations, settings } = this;
    if (operations.size === 0) {
      for (const call of waiting.calls()) this.dismiss(call, NEVER_SETTLES);
      return this.errands.loseAll(NEVER_SETTLES);
    }
    const patience = 2 * settings.fetchTimeout + (operations.byKind.timer.size > 0 ? settings.maxWait : 0);
    for (const call of calls) waiting.review(call, patience);
  }

  /** After a restart. */
  evict(): void {
    this.operations.closeAll();
    this.dropped.length = 0;
    this.states.lose();
    for (const call of this.waiting.calls()) this.dismiss(call, RESTARTED);
    this.errands.loseAll(RESTARTED);
  }

  private isLive(call: HookCall): boolean {
    return this.waiting.find(call.id) === call || this.errands.has(call.exchange);
  }

  /** A later hook may find the promise in `ctx.state`, and another request in the script's variables. */
  private mayStillWait(exchange: Exchange): boolean {
    return this.errands.has(exchange) || this.states.visitOf(exchange) !== undefined || this.waiting.sharing > 0;
  }

  /** Most that are left over are timeouts which were not needed, and not cleared. */
  private dropOldestTimer(): void {
    const orphan = this.operations.byKind.timer.values().find(({ owner }) => owner.isOver && !this.isLive(owner));
    if (orphan === undefined) throw new RangeError(`${MOST_TIMERS} timers are set already`);
    this.drop(orphan);
    const message = `over ${MOST_TIMERS} timers were set, so the oldest never fire: call clearTimeout`;
    this.reporter.mistake(orphan.owner, message, () => "");
  }

  private drop(timer: Operation): void {
    this.operations.close(timer);
    this.dropped.push(timer.ticket);
  }

  /** A fetch ends with its request, unless another request may be waiting for it. */
  private abortOrphans(): void {
    if (this.waiting.size + this.errands.size > 0) return;
    for (const operation of this.operations.byKind.fetch) {
      const { owner, work, isDone } = operation;
      if (isDone || !owner.exchange.ended) continue;
      operation.isDone = true;
      work.abort?.("its request has ended");
      if (owner.failure === undefined) this.reporter.warn(owner, "a fetch was lost when its request ended");
    }
  }
}
