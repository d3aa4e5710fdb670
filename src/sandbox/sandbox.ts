import type { Fault } from "../policy/fault.ts";
import { gatewayBusy } from "../policy/faults.ts";
import { Lane } from "../runtime/turns.ts";
import type { Steering } from "./control.ts";
import { Engine, type Mishap } from "./engine/engine.ts";
import type { Held } from "./engine/heap.ts";
import { type Failure, failureOf } from "./failure.ts";
import guest from "./generated/guest.txt";
import type { HookCall } from "./hook-call.ts";
import { hostFunctions } from "./host-functions.ts";
import { Loader } from "./modules/loader.ts";
import type { Modules } from "./modules/modules.ts";
import { NEVER_SETTLES, Occupants } from "./occupants.ts";
import type { Kind, Operation, Outcome, Start } from "./operations.ts";
import { PluginLog } from "./plugin-log.ts";
import { type Export, HOOKS, type Ticket } from "./protocol.ts";
import type { Reporter } from "./reporter.ts";
import type { PluginSettings } from "./settings.ts";

/** The top level compiles the script and all that it imports, on an engine that is still cold. */
const LEAST_LOAD_MS = 1000;
/** A fetch that many calls share wakes them all in one run, which gets the time of up to this many more calls. */
const MOST_SHARERS_PAID = 3;
/** A library such as zod builds its parts at first use, on the same cold engine. This is given once for each load. */
const WARM_UP_MS = 200;

const OVER_CPU: Mishap = { cause: "cpu", trap: false, message: "", stack: "" };
const NO_ROOM = "its requests have nearly filled its memory";

/** One plugin's script, running. It decides which call the engine works for, and what a broken limit costs. */
export class Sandbox implements Steering {
  readonly lane = new Lane();
  readonly occupants: Occupants;
  readonly console: PluginLog;
  loaded: Export[] | Failure = NEVER_SETTLES;
  running: HookCall | undefined;
  delivering: Outcome | undefined;
  startingWaits = false;
  private entries!: Record<"enter" | "deliver" | "forget", Held>;
  /** The call whose hook is being entered, as opposed to resumed. */
  private starting: HookCall | undefined;
  /** Waiting calls that made progress in the present run, and whether they finished. */
  private readonly woken = new Map<HookCall, boolean>();
  /** A hook was interrupted, so the script's own variables may be half-updated. */
  private wantsRestart = false;
  /** For lack of memory, since it was last empty. */
  private hasRefused = false;
  private warmUp = 0;
  /** The part of the heap that must be free for a request to join those inside. */
  private headroom = 1 / 4;

  private constructor(
    readonly settings: PluginSettings,
    readonly engine: Engine,
    readonly reporter: Reporter,
  ) {
    this.console = new PluginLog(settings.name);
    this.occupants = new Occupants(settings, engine, reporter, (operation, outcome) => {
      if (this.mustWait(operation.owner)) this.lane.insist(() => this.resume(operation, outcome));
      else this.resume(operation, outcome);
    });
    engine.date = () => this.running?.exchange.services.clock.date() ?? Date.now();
    engine.onRejection = (reason) => reporter.warn(this.running, "nothing awaited a promise that failed", reason);
  }

  static async create(settings: PluginSettings, reporter: Reporter): Promise<Sandbox> {
    return new Sandbox(settings, await Engine.create(settings.memory), reporter);
  }

  /** Runs the top level of the module `entry`, and gives its exports. */
  load(entry: string, modules: Modules): Export[] | Failure {
    const { engine, settings } = this;
    const loader = new Loader(engine, modules);
    engine.boot(guest, hostFunctions(this, loader), loader);
    const exported = (name: string): Held => engine.exported(name);
    this.entries = { enter: exported("enter"), deliver: exported("deliver"), forget: exported("forget") };
    const budget = Math.max(settings.cpuMs, LEAST_LOAD_MS);
    const config = JSON.stringify(settings.config, (_, value) => (typeof value === "bigint" ? `${value}` : value));
    const mishap = engine.run(budget, exported("load"), entry, config, JSON.stringify(settings.env));
    if (mishap === undefined) {
      engine.save();
      if (loader.hasPackages) this.warmUp = WARM_UP_MS;
      return this.loaded;
    }
    const reported = Array.isArray(this.loaded) ? "" : this.loaded.stack;
    return failureOf({ ...mishap, stack: mishap.stack || reported }, budget, settings.memory);
  }

  /** Leaves the outcome in `call`. Gives a promise only if the hook is really waiting, or must wait for its turn. */
  run(call: HookCall): Promise<void> | undefined {
    if (!this.mustWait(call)) return this.start(call);
    return new Promise((resolve) => {
      const run = (): void => resolve(call.exchange.ended ? undefined : this.start(call));
      // What the upstream has acted on is never turned away.
      if (call.exchange.upstream !== undefined) return this.lane.insist(run);
      const refuse = (): void => {
        call.refusal = this.backlogged();
        resolve();
      };
      this.lane.join({ run, refuse });
    });
  }

  backlogged(): Fault {
    return gatewayBusy("plugin_backlog", `too many requests are waiting for ${this.settings.name}`);
  }

  /** Puts the script back as it was after its top level. */
  restart(): void {
    this.engine.restore();
    this.wantsRestart = this.hasRefused = false;
    this.occupants.evict();
  }

  find(id: unknown): HookCall | undefined {
    return this.starting !== undefined && this.starting.id === id ? this.starting : this.occupants.waiting.find(id);
  }

  callOf(id: unknown): HookCall {
    const call = this.find(id) ?? this.occupants.errands.find(id);
    if (call === undefined) throw new TypeError("this belongs to a hook call that has ended");
    return call;
  }

  caller(what: string): HookCall {
    const { running } = this;
    if (running === undefined) throw new TypeError(`${what} works only in a hook, not at the top level`);
    const caller = this.starting ?? this.occupants.likelyCaller(running);
    if (caller !== undefined) return caller;
    throw new TypeError(`${what} works only while a hook is running: await it there, or use ctx.waitUntil`);
  }

  begin(owner: HookCall, kind: Kind, start: Start): Ticket {
    const ticket = this.occupants.begin(owner, kind, start);
    this.touch(owner);
    return ticket;
  }

  touch(call: HookCall): void {
    if (call !== this.starting && !this.woken.has(call)) this.woken.set(call, false);
  }

  /** One that outlived its call is of no interest. */
  settle(id: unknown, failure: Failure | undefined): void {
    const call = this.find(id);
    if (call === undefined) return;
    call.failure = failure;
    if (this.engine.meter.expired) call.failure = this.explain(OVER_CPU, call.failure);
    if (call === this.starting) this.startingWaits = false;
    else this.woken.set(call, true);
  }

  private mustWait({ exchange }: HookCall): boolean {
    return this.lane.busy && exchange.services.turns !== undefined;
  }

  private start(call: HookCall): Promise<void> | undefined {
    const { occupants } = this;
    const { exchange } = call;
    this.console.flush(exchange);
    this.reporter.flush(exchange);
    if (call.hook === "onRequest" && this.refusesForMemory(call)) return undefined;
    if ((this.wantsRestart || this.hasRefused) && occupants.size === 0) this.restartIfUnsound(call);
    if (occupants.errands.size > 0) occupants.errands.join(call);
    this.running = this.starting = call;
    this.startingWaits = false;
    const visit = occupants.states.visitOf(exchange);
    if (this.warmUp > 0) call.cpuLimit += this.warmUp;
    const mishap = this.engine.run(call.cpuLimit, this.entries.enter, call.id, HOOKS.indexOf(call.hook), visit);
    this.running = this.starting = undefined;
    const promise = this.startingWaits && mishap === undefined ? occupants.waiting.enter(call) : undefined;
    this.conclude(call, mishap, promise === undefined);
    return promise;
  }

  private resume(operation: Operation, given: Outcome): void {
    const { occupants, settings } = this;
    const { owner, ticket } = operation;
    const { sharing } = occupants.waiting;
    if (!occupants.operations.close(operation)) return;
    const isRefused = owner.hook === "onRequest" && !owner.isOver && sharing === 0 && this.refusesForMemory(owner);
    if (isRefused) occupants.dismiss(owner, { message: NO_ROOM, stack: "" });
    const outcome = isRefused ? { text: NO_ROOM, failed: true } : given;
    const budget = owner.cpuLimit - owner.cpuMs + settings.cpuMs * Math.min(sharing, MOST_SHARERS_PAID);
    this.running = owner;
    this.delivering = outcome;
    const mishap = this.engine.run(budget, this.entries.deliver, ticket, outcome.text, outcome.failed === true);
    this.running = this.delivering = undefined;
    if (owner.isOver) owner.exchange.services.observer.pluginRan(settings.name, this.engine.meter.used());
    this.conclude(owner, mishap, false);
  }

  /**
   * Running out of memory fails every request inside, and the upstream may have acted on those. So while others are
   * there, a request gets no further unless there is plenty of room.
   */
  private refusesForMemory(call: HookCall): boolean {
    const { occupants, engine } = this;
    if (!occupants.hasOthersThan(call) || engine.hasRoom(this.headroom)) return false;
    occupants.states.releaseAnswered();
    if (!occupants.hasOthersThan(call) || engine.hasRoom(this.headroom)) return false;
    this.hasRefused = true;
    call.refusal = gatewayBusy("plugin_memory", `${this.settings.name}: ${NO_ROOM}`);
    return true;
  }

  /** With nobody inside, a restart costs only the script's own variables. */
  private restartIfUnsound(call: HookCall): void {
    const isCrowded = this.hasRefused && !this.engine.hasRoom(this.headroom);
    this.hasRefused = false;
    if (isCrowded) {
      this.reporter.warn(call, "its own variables nearly fill its memory, so it restarts: bound them, or raise memory");
    }
    if (isCrowded || this.wantsRestart) this.restart();
  }

  /** After a run: shares out its time, and lets go of the calls that are over. */
  private conclude(call: HookCall, mishap: Mishap | undefined, finished: boolean): void {
    const { woken, occupants } = this;
    call.keepBodies();
    const used = this.engine.meter.used();
    this.warmUp -= used;
    const share = used / (woken.size + (woken.has(call) ? 0 : 1));
    call.exchange.services.turns?.charge(this.lane, used, call.exchange.share);
    if (!woken.has(call)) call.cpuMs += share;
    if (mishap !== undefined) this.blame(call, mishap);
    else if (finished) occupants.finish(call);
    for (const [other, isFinished] of woken) {
      other.cpuMs += share;
      if (isFinished && !other.isOver) occupants.finish(other);
    }
    if (mishap?.trap) {
      if (mishap.cause === "memory" && occupants.size > 0) this.headroom = 1 / 2;
      this.restart();
    }
    // QuickJS has unwound by itself, so the requests that are under way can keep their state and finish.
    else if (mishap?.cause === "cpu") this.wantsRestart = true;
    if (occupants.waiting.size + occupants.errands.size > 0) occupants.review([call, ...woken.keys()]);
    if (woken.size > 0) woken.clear();
    if (occupants.dropped.length > 0) this.forgetDropped();
  }

  private blame(call: HookCall, mishap: Mishap): void {
    const { occupants } = this;
    const failure = this.explain(mishap, call.isOver ? undefined : call.failure);
    if (call.isOver) this.reporter.warn(call, `${call.hook} failed after it had returned`, failure);
    else occupants.dismiss(call, failure);
    if (mishap.cause === "throw") return;
    occupants.dropTimersOf(call);
    occupants.errands.lose(call.exchange, failure);
  }

  /** An async hook that is interrupted has reported its own line by now. */
  private explain(mishap: Mishap, reported: Failure | undefined): Failure {
    return failureOf({ ...mishap, stack: reported?.stack || mishap.stack }, this.settings.cpuMs, this.settings.memory);
  }

  private forgetDropped(): void {
    const tickets = JSON.stringify(this.occupants.dropped.splice(0));
    if (this.engine.run(this.settings.cpuMs, this.entries.forget, tickets) !== undefined) this.restart();
  }
}
