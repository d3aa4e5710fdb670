import type { Exchange } from "../policy/exchange.ts";
import { dropFalseCoding } from "./codings.ts";
import { Engine, type Mishap, type ModuleLoader } from "./engine/engine.ts";
import type { Held } from "./engine/heap.ts";
import { type Failure, failureOf } from "./failure.ts";
import { type Fetched, parseFetch } from "./fetch.ts";
import guest from "./generated/guest.txt";
import type { HookCall } from "./hook-call.ts";
import { type Control, hostFunctions } from "./host-functions.ts";
import { notGranted } from "./permissions.ts";
import { PluginLog } from "./plugin-log.ts";
import { type Export, HOOKS, LOADING } from "./protocol.ts";
import type { PluginSettings } from "./settings.ts";
import { asChoice, asLongText, asText } from "./untrusted.ts";
import { WaitingRoom } from "./waiting-room.ts";

/** The top level compiles the script and all that it imports, on an engine that is still cold. */
const LEAST_LOAD_MS = 1000;
/** A fetch that many calls share wakes them all in one run, which gets the time of up to this many more calls. */
const MOST_SHARERS_PAID = 3;

const NEVER_SETTLES: Failure = { message: "it waits for a promise that never settles", stack: "" };
const RESTARTED: Failure = { message: "the plugin was restarted, after another request broke a limit", stack: "" };
const ABANDONED: Failure = { message: "the request ended first", stack: "" };

/** A request's `ctx.state`, between its hooks. */
interface Kept {
  /** Undefined once released. */
  visit: Held | undefined;
  readonly restarts: number;
}

/** One plugin's script, running. It decides which call the engine works for, and what a broken limit costs. */
export class Sandbox {
  private readonly console: PluginLog;
  private readonly waiting: WaitingRoom;
  private entries!: Record<"enter" | "deliver", Held>;
  private loaded: Export[] | Failure = NEVER_SETTLES;
  /** The call that the present run is for. */
  private running: HookCall | undefined;
  /** The call whose hook is being entered, as opposed to resumed. */
  private starting: HookCall | undefined;
  private startingWaits = false;
  /** Waiting calls that made progress in the present run, and whether they finished. */
  private readonly woken = new Map<HookCall, boolean>();
  private restarts = 0;
  private keptStates = 0;
  /** A hook was interrupted, so the script's own variables may be half-updated. */
  private wantsRestart = false;

  private constructor(
    private readonly settings: PluginSettings,
    private readonly engine: Engine,
    private readonly onStrayFailure: (owner: HookCall, failure: Failure) => void,
  ) {
    this.console = new PluginLog(settings.name);
    this.waiting = new WaitingRoom(settings, {
      fetched: (owner, ticket, outcome) => this.resume(owner, ticket, outcome),
      stuck: (call) => this.dismiss(call, NEVER_SETTLES),
      abandoned: (call) => this.dismiss(call, ABANDONED),
    });
  }

  /** `onStrayFailure` hears of a limit that was broken after the call that caused it had ended. */
  static async create(settings: PluginSettings, onStrayFailure: Sandbox["onStrayFailure"]): Promise<Sandbox> {
    return new Sandbox(settings, await Engine.create(settings.memory), onStrayFailure);
  }

  /** Runs the top level of the module `entry`, and gives its exports. */
  load(entry: string, modules: ModuleLoader): Export[] | Failure {
    const { engine, settings } = this;
    engine.boot(
      guest,
      hostFunctions((id) => this.callOf(id), this.control()),
      modules,
    );
    this.entries = { enter: engine.exported("enter"), deliver: engine.exported("deliver") };
    const budget = Math.max(settings.cpuMs, LEAST_LOAD_MS);
    const config = JSON.stringify(settings.config, (_, value) => (typeof value === "bigint" ? `${value}` : value));
    const mishap = engine.run(budget, engine.exported("load"), entry, config, JSON.stringify(settings.env));
    if (mishap === undefined) {
      engine.save();
      return this.loaded;
    }
    const reported = Array.isArray(this.loaded) ? "" : this.loaded.stack;
    return failureOf({ ...mishap, stack: mishap.stack || reported }, budget, settings.memory);
  }

  /** Leaves the outcome in `call`. Gives a promise only if the hook is really waiting. */
  run(call: HookCall): Promise<void> | undefined {
    const { engine } = this;
    this.console.flush(call.exchange);
    if (this.wantsRestart && this.keptStates + this.waiting.size === 0) this.restart();
    const kept = call.exchange.state<Kept>(this);
    const visit = kept === undefined || kept.restarts === this.restarts ? kept?.visit : null;
    this.running = this.starting = call;
    this.startingWaits = false;
    const mishap = engine.run(this.settings.cpuMs, this.entries.enter, call.id, HOOKS.indexOf(call.hook), visit);
    this.running = this.starting = undefined;
    const promise = this.startingWaits && mishap === undefined ? this.waiting.enter(call) : undefined;
    this.conclude(call, mishap);
    return promise;
  }

  private resume(owner: HookCall, ticket: number, outcome: Fetched | string): void {
    const { engine, waiting, entries } = this;
    const { cpuMs } = this.settings;
    const isWaiting = waiting.find(owner.id) === owner;
    const budget = cpuMs - owner.cpuMs + cpuMs * Math.min(waiting.sharing, MOST_SHARERS_PAID);
    this.running = owner;
    const mishap =
      typeof outcome === "string"
        ? engine.run(budget, entries.deliver, ticket, outcome)
        : engine.run(budget, entries.deliver, ticket, JSON.stringify(outcome.head), outcome.body);
    this.running = undefined;
    if (mishap !== undefined && !isWaiting) this.onStrayFailure(owner, failureOf(mishap, cpuMs, this.settings.memory));
    this.conclude(owner, mishap);
  }

  /** After a run: shares out its time, and lets go of the calls that are over. */
  private conclude(call: HookCall, mishap: Mishap | undefined): void {
    const { woken, waiting } = this;
    const share = this.engine.meter.used() / (woken.size + (woken.has(call) ? 0 : 1));
    if (!woken.has(call)) call.cpuMs += share;
    if (mishap !== undefined) {
      call.failure = this.explain(mishap, call);
      waiting.leave(call);
    }
    if (woken.size > 0) {
      for (const [other, finished] of woken) {
        other.cpuMs += share;
        if (finished) waiting.leave(other);
      }
      woken.clear();
    }
    if (mishap?.trap) this.restart();
    // QuickJS has unwound by itself, so the requests that are under way can keep their state and finish.
    else if (mishap?.cause === "cpu") this.wantsRestart = true;
    if (waiting.size > 0) waiting.review(call);
  }

  /** An async hook that is interrupted has reported its own line by now. */
  private explain(mishap: Mishap, call: HookCall): Failure {
    const stack = call.failure?.stack || mishap.stack;
    return failureOf({ ...mishap, stack }, this.settings.cpuMs, this.settings.memory);
  }

  /** Puts the script back as it was after its top level. */
  restart(): void {
    this.engine.restore();
    this.restarts++;
    this.keptStates = 0;
    this.wantsRestart = false;
    this.waiting.forgetFetches();
    for (const call of this.waiting.calls()) this.dismiss(call, RESTARTED);
  }

  private dismiss(call: HookCall, failure: Failure): void {
    call.failure = failure;
    this.waiting.leave(call);
  }

  private find(id: unknown): HookCall | undefined {
    return this.starting !== undefined && this.starting.id === id ? this.starting : this.waiting.find(id);
  }

  private callOf(id: unknown): HookCall {
    const call = this.find(id);
    if (call === undefined) throw new TypeError("this belongs to a hook call that has ended");
    return call;
  }

  private keep(exchange: Exchange, visit: Held): void {
    const kept: Kept = { visit, restarts: this.restarts };
    this.keptStates++;
    exchange.setState(this, kept);
    exchange.onEnd(() => {
      kept.visit = undefined;
      if (kept.restarts !== this.restarts) return;
      this.keptStates--;
      this.engine.release(visit);
    });
  }

  /** A hook's promise has settled. One that outlived its call is of no interest. */
  private settle(id: unknown, failure: Failure | undefined): void {
    const call = this.find(id);
    if (call === undefined) return;
    call.failure = failure;
    if (this.engine.meter.expired) {
      call.failure = this.explain({ cause: "cpu", trap: false, message: "", stack: "" }, call);
    }
    if (call === this.starting) this.startingWaits = false;
    else this.woken.set(call, true);
  }

  private fetch(ticket: unknown, head: unknown, body: unknown): void {
    const { running, starting, waiting } = this;
    if (running === undefined) throw new TypeError("fetch works only in a hook, not at the top level");
    const request = parseFetch(head, body, this.settings);
    const owner = starting ?? waiting.likelyCaller(running);
    if (owner === undefined) throw new TypeError("fetch works only while a hook is running: await it there");
    dropFalseCoding(request.headers, body, owner.inflated);
    waiting.fetch(owner, Number(ticket), request);
    if (owner !== starting && !this.woken.has(owner)) this.woken.set(owner, false);
  }

  private log(level: "info" | "warn" | "error", text: string): void {
    if (this.running === undefined) this.console.hold(level, text);
    else this.console.write(this.running.exchange, level, text);
  }

  private control(): Control {
    const warned = new Set<string>();
    return {
      keep: (id, visit) => {
        const call = this.find(id);
        if (call === undefined) this.engine.release(visit as Held);
        else this.keep(call.exchange, visit as Held);
      },
      wait: (_, promise) => {
        // Most async hooks never await, and following a promise costs more than the rest of the call.
        this.startingWaits = !this.engine.isFulfilledWithNothing(promise as Held);
        this.engine.release(promise as Held);
        return this.startingWaits;
      },
      finish: (id, exports) => {
        if (id === LOADING) this.loaded = JSON.parse(asLongText(exports, "the list of exports"));
        else this.settle(id, undefined);
      },
      fail: (id, message, stack) => {
        const failure = { message: String(message), stack: String(stack) };
        if (id === LOADING) this.loaded = failure;
        else this.settle(id, failure);
      },
      fetch: (ticket, head, body) => this.fetch(ticket, head, body),
      log: (level, text) => this.log(asChoice(level, "the level", ["info", "warn", "error"]), String(text)),
      missingEnv: (value) => {
        const name = asText(value, "a variable's name");
        // Other names are asked for by the language itself, such as `then` and `toJSON`.
        if (!/^[A-Z][A-Z\d_]{0,99}$/.test(name) || name in this.settings.env || warned.has(name)) return;
        if (warned.size < 100) warned.add(name);
        this.log("warn", notGranted("env", name));
      },
    };
  }
}
