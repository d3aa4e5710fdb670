/** The host functions that steer a call, start work for it, or write to the log. */
import { didYouMean } from "./advice.ts";
import type { Engine } from "./engine/engine.ts";
import type { Held } from "./engine/heap.ts";
import type { Failure } from "./failure.ts";
import { parseFetch, startFetch } from "./fetch.ts";
import type { HookCall } from "./hook-call.ts";
import type { Occupants } from "./occupants.ts";
import { type Kind, type Outcome, type Start, Usage } from "./operations.ts";
import { notGranted } from "./permissions.ts";
import type { PluginLog } from "./plugin-log.ts";
import { type Export, LOADING, type Ticket } from "./protocol.ts";
import type { Reporter } from "./reporter.ts";
import type { PluginSettings } from "./settings.ts";
import { parseCommand, runCommand } from "./store.ts";
import { asChoice, asLongText, asText } from "./untrusted.ts";

/** A sandbox, as its host functions see it during a run. */
export interface Steering {
  readonly settings: PluginSettings;
  readonly engine: Engine;
  readonly occupants: Occupants;
  readonly reporter: Reporter;
  readonly console: PluginLog;
  /** The call that the present run is for; undefined at the top level. */
  readonly running: HookCall | undefined;
  /** What the present run tells the script of. */
  readonly delivering: Outcome | undefined;
  /** The hook that is being entered has returned a promise that is still open. */
  startingWaits: boolean;
  loaded: Export[] | Failure;
  /** A call whose hook is under way. */
  find(id: unknown): HookCall | undefined;
  /** The same, or one that has work after its hook. Throws if there is none. */
  callOf(id: unknown): HookCall;
  /** The call for which the script is most likely using `what`. Throws if there is none. */
  caller(what: string): HookCall;
  begin(owner: HookCall, kind: Kind, start: Start): Ticket;
  /** The present run has changed what this call waits for. */
  touch(call: HookCall): void;
  /** A hook's promise has settled. */
  settle(id: unknown, failure: Failure | undefined): void;
}

const LONGEST_NAME = 100;
const MOST_STORE_CALLS = 1024;
/** Members of the guest's prototypes that are not for scripts. */
const HIDDEN = /^(?:\$|constructor$|side$|body$|toJSON$)/;

export function noteMistake({ reporter, running, engine }: Steering, message: string): void {
  reporter.mistake(running, message, () => engine.ask("stackHere"));
}

function callFunctions(sandbox: Steering) {
  const { engine, occupants } = sandbox;
  const failure = (message: unknown, stack: unknown): Failure => ({ message: String(message), stack: String(stack) });
  return {
    keep(id: unknown, visit: unknown): void {
      const call = sandbox.find(id);
      if (call === undefined) engine.release(visit as Held);
      else occupants.states.keep(call.exchange, visit as Held);
    },
    wait(_: unknown, promise: unknown): boolean {
      // Most async hooks never await, and following a promise costs more than the rest of the call.
      sandbox.startingWaits = !engine.isFulfilledWithNothing(promise as Held);
      engine.release(promise as Held);
      return sandbox.startingWaits;
    },
    finish(id: unknown, exports: unknown): void {
      if (id === LOADING) sandbox.loaded = JSON.parse(asLongText(exports, "the list of exports"));
      else sandbox.settle(id, undefined);
    },
    fail(id: unknown, message: unknown, stack: unknown): void {
      if (id === LOADING) sandbox.loaded = failure(message, stack);
      else sandbox.settle(id, failure(message, stack));
    },
    beginErrand: (id: unknown) => occupants.errands.begin(sandbox.callOf(id)),
    endErrand(id: unknown, message: unknown, stack: unknown): void {
      // One that was interrupted is reported as over its limit, once the run has ended.
      if (!engine.meter.expired) occupants.errands.end(id, message === undefined ? undefined : failure(message, stack));
    },
  };
}

function operationFunctions(sandbox: Steering) {
  const { engine, settings } = sandbox;
  const { operations } = sandbox.occupants;

  /** Or a script could go on for ever, in runs that are each too short to be interrupted. */
  function assertTimeLeft(): void {
    if (engine.meter.expired) throw new RangeError("the hook's CPU time is used up");
  }

  return {
    fetch(head: unknown, body: unknown): Ticket {
      const owner = sandbox.caller("fetch");
      assertTimeLeft();
      return sandbox.begin(owner, "fetch", startFetch(parseFetch(head, body, owner, settings), owner, settings));
    },
    fetchedBody: () => sandbox.delivering?.body?.(),
    timer(delay: unknown): Ticket {
      const owner = sandbox.caller("setTimeout");
      const { clock } = owner.exchange.services;
      const { maxWait } = settings;
      assertTimeLeft();
      const now = clock.now();
      owner.usage ??= new Usage();
      owner.usage.timersEnd ??= now + maxWait;
      if (!(now + Number(delay) <= owner.usage.timersEnd)) {
        throw new RangeError(`a hook's timers must be due within ${maxWait}ms of its first: raise max_wait`);
      }
      // Never at once, so that a chain of timers uses up max_wait on a simulated clock too.
      return sandbox.begin(owner, "timer", (done) => ({
        close: clock.after(Math.max(Number(delay), 1), () => done({ text: "" })),
      }));
    },
    now: () => sandbox.running?.exchange.services.clock.now() ?? 0,
    store(verb: unknown, key: unknown, operand: unknown, ttl: unknown): string | Ticket {
      const owner = sandbox.caller("ctx.store");
      assertTimeLeft();
      if (operations.byKind.store.size >= MOST_STORE_CALLS) {
        throw owner.blame("plugin_backlog", `${MOST_STORE_CALLS} calls to the store are open already`);
      }
      const result = runCommand(parseCommand(verb, key, operand, ttl), owner, settings);
      return typeof result === "string" ? result : sandbox.begin(owner, "store", result);
    },
    cancel(ticket: unknown): void {
      const operation = operations.find(ticket);
      if (operation !== undefined && operations.close(operation)) sandbox.touch(operation.owner);
    },
  };
}

function logFunctions(sandbox: Steering) {
  const mistake = (message: string): void => noteMistake(sandbox, message);
  const short = (name: unknown): string => String(name).slice(0, LONGEST_NAME);
  return {
    log(given: unknown, text: unknown): void {
      const level = asChoice(given, "the level", ["info", "warn", "error"]);
      if (sandbox.running === undefined) sandbox.console.hold(level, String(text));
      else sandbox.console.write(sandbox.running.exchange, level, String(text));
    },
    mistake: (message: unknown) => mistake(String(message).slice(0, 3 * LONGEST_NAME)),
    unknownMember(subject: unknown, name: unknown, members: unknown): void {
      const known = asText(members, "the members")
        .split(" ")
        .filter((member) => !HIDDEN.test(member));
      const fix = didYouMean(short(name), known, "keep values of your own in ctx.state");
      mistake(`${short(subject)} has no member "${short(name)}": ${fix}`);
    },
    unknownKey(subject: unknown, key: unknown, keys: unknown): void {
      const known = asText(keys, "the keys").split(" ");
      const fix = didYouMean(short(key), known, `it takes ${known.join(", ")}`);
      mistake(`${short(subject)} has no key "${short(key)}": ${fix}`);
    },
    missingEnv(value: unknown): void {
      const name = asText(value, "a variable's name");
      // Other names are asked for by the language itself, such as `then` and `toJSON`.
      if (/^[A-Z][A-Z\d_]{0,99}$/.test(name) && !(name in sandbox.settings.env)) mistake(notGranted("env", name));
    },
  };
}

export function controlFunctions(sandbox: Steering) {
  return { ...callFunctions(sandbox), ...operationFunctions(sandbox), ...logFunctions(sandbox) };
}
