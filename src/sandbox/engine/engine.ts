import { Heap, Held, VALUE_BYTES, type Value } from "./heap.ts";
import { Image } from "./image.ts";
import { Meter, Trap } from "./meter.ts";
import { type Instance, instantiate, type Pointer, type QuickJs } from "./quickjs.ts";
import { Rejections } from "./rejections.ts";

/** A function that the guest can call. An Error that it throws is thrown in the guest, at the caller's line. */
export interface HostFunction {
  readonly name: string;
  readonly run: (a: Value, b: Value, c: Value, d: Value) => Value;
  /** `slow` may take long enough to count against the CPU limit. `holding` gets its second argument as a Held. */
  readonly kind: "quick" | "slow" | "holding";
}

export interface ModuleLoader {
  /** Never throws: a name that cannot be resolved fails in `source`. */
  resolve(importer: string, specifier: string): string;
  source(name: string): string;
}

/** Why a run did not end well. After a `trap`, the engine must be restored before it is used again. */
export interface Mishap {
  readonly cause: "throw" | "cpu" | "memory" | "crash";
  readonly trap: boolean;
  readonly message: string;
  /** QuickJS's stack trace. It may be empty. */
  readonly stack: string;
}

/** An exception of the guest, on its way through the host's frames. */
class Thrown {
  constructor(readonly error: Held) {}
}

/** What the guest exports for the engine's own use. */
const HELPERS = ["makeError", "messageOf", "stackOf", "stackHere", "exportedNames"] as const;

const FULFILLED = 1;
const MAX_ARGUMENTS = 4;
/** A check reads the clock, which costs about as much as a quick host function. */
const QUICK_CALLS_PER_CHECK = 8;
const MAX_STACK_BYTES = 512 * 1024;
/** Freed after a trap, so that a full heap still has room for a stack trace. */
const RESERVE_BYTES = 64 * 1024;
/** Free memory is tried in this many blocks, since it need not lie together. */
const PROBES = 16;
/** For describing a failure, when the run's own budget may be gone. */
const AUTOPSY_MS = 10;
/** The value with which a new runtime's `malloc_gc_threshold` starts. */
const FIRST_GC_THRESHOLD = 256 * 1024;

/** Of the thread's own stack, which some recursion in QuickJS's C code reaches before QuickJS's limit. */
function isStackOverflow(error: unknown): boolean {
  return error instanceof RangeError && error.message.startsWith("Maximum call stack");
}

/** One QuickJS instance under a CPU and a memory limit. It knows nothing of HTTP. */
export class Engine {
  readonly meter = new Meter();
  /** What `Date` reads. */
  date: () => number = Date.now;
  /** Hears, at the end of a run, of each promise that failed with nothing to handle it. */
  onRejection: (reason: Mishap) => void = () => {};
  private instance!: Instance;
  private c!: QuickJs;
  private heap!: Heap;
  private rejections!: Rejections;
  private runtime = 0;
  private context = 0;
  /** MAX_ARGUMENTS addresses, and then as many cells for values. */
  private argumentList = 0;
  private reserve = 0;
  private gcThreshold = 0;
  private guestExports = 0;
  private helpers!: Record<(typeof HELPERS)[number], Held>;
  private image: Image | undefined;
  private released: Pointer[] = [];
  private interrupted = false;
  private probing = false;
  private quickCalls = 0;

  private constructor(private readonly heapBytes: number) {}

  static async create(heapBytes: number): Promise<Engine> {
    const engine = new Engine(heapBytes);
    engine.instance = await instantiate(heapBytes, {
      tick: () => engine.tick(),
      exhausted() {
        if (!engine.probing) throw new Trap("memory");
      },
      rejected: (promise, isHandled) => engine.rejections.note(promise, isHandled !== 0),
      date: () => engine.date(),
    });
    return engine;
  }

  /** Runs the trusted module `guest`, which finds `functions` in the global `host` and exports the `helpers`. */
  boot(guest: string, functions: readonly HostFunction[], modules: ModuleLoader): void {
    const { c } = this.instance;
    this.c = c;
    this.runtime = c._QTS_NewRuntime();
    const fresh = new Int32Array(c.HEAPU8.buffer, this.runtime, 64).indexOf(FIRST_GC_THRESHOLD);
    if (fresh < 0) throw new Error("this build of QuickJS has an unknown layout");
    this.gcThreshold = this.runtime + 4 * fresh;
    this.context = c._QTS_NewContext(this.runtime, 0);
    this.heap = new Heap(c, this.context);
    this.rejections = new Rejections(c, this.context, this.heap);
    this.instance.trackRejections(this.runtime);
    this.argumentList = c._malloc(MAX_ARGUMENTS * (4 + VALUE_BYTES));
    this.reserve = c._malloc(RESERVE_BYTES);
    c.callbacks = {
      callFunction: (_, _context, _self, count, values, id) =>
        this.serve(functions[id - 1] as HostFunction, count, values),
      shouldInterrupt: () => this.shouldInterrupt(),
      normalizeModule: (_, _runtime, _context, importer, specifier) =>
        this.heap.cString(modules.resolve(importer, specifier)),
      loadModuleSource: (_, _runtime, _context, name) => this.loadModule(modules, name),
      freeHostRef() {},
    };
    c._QTS_RuntimeSetMaxStackSize(this.runtime, MAX_STACK_BYTES);
    c._QTS_RuntimeEnableInterruptHandler(this.runtime);
    c._QTS_RuntimeEnableModuleLoader(this.runtime, 1);

    const host = c._QTS_NewObject(this.context);
    for (const [index, { name }] of functions.entries()) {
      this.define(host, name, c._QTS_NewFunction(this.context, this.heap.cString(name), 0, 0, index + 1));
    }
    this.define(c._QTS_GetGlobalObject(this.context), "host", host);
    this.guestExports = this.heap.evaluate(guest, "sluice", "module");
    if (this.heap.isException(this.guestExports)) throw new Error("the sandbox's own code failed to start");
    this.helpers = Object.fromEntries(HELPERS.map((name) => [name, this.exported(name)])) as typeof this.helpers;
  }

  /** An export of the guest module. Take it before `save`. */
  exported(name: string): Held {
    return new Held(this.c._QTS_GetProp(this.context, this.guestExports, this.heap.write(name)));
  }

  /** Remembers the present state for `restore`. */
  save(): void {
    this.image = new Image(this.instance);
  }

  /** Returns to the saved state. Every Held that was made since is void, and must not be released. */
  restore(): void {
    this.image?.restore();
    this.released = [];
    this.rejections.forget();
  }

  /** Whether this `part` is still free of the heap that the saved state left. Not during a run. */
  hasRoom(part: number): boolean {
    const { c, heap, released } = this;
    const { capacity, allocated } = this.instance;
    const bytes = part * (this.heapBytes - (this.image?.heapBytes ?? 0));
    if (heap.memory().length + bytes <= capacity) return true;
    this.meter.start(Number.POSITIVE_INFINITY);
    while (released.length > 0) heap.free(released.pop() as Pointer);
    const tally = allocated.value;
    this.probing = true;
    const blocks = Array.from({ length: PROBES }, () => c._malloc(Math.ceil(bytes / PROBES)));
    this.probing = false;
    for (const block of blocks) c._free(block);
    allocated.value = tally;
    return !blocks.includes(0);
  }

  /** For a host function to return: the value of a script. */
  evaluate(code: string, name: string): Held {
    const value = this.heap.evaluate(code, name, "script");
    const thrown = this.thrownBy(value);
    if (thrown !== undefined) throw thrown;
    this.released.push(value);
    return new Held(value);
  }

  /** The value is freed at the start of the next run, because even freeing is metered. */
  release(value: Held): void {
    this.released.push(value.pointer);
  }

  isFulfilledWithNothing({ pointer }: Held): boolean {
    if (this.c._QTS_PromiseState(this.context, pointer) !== FULFILLED) return false;
    const result = this.c._QTS_PromiseResult(this.context, pointer);
    const isNothing = this.heap.isUndefined(result);
    this.heap.free(result);
    return isNothing;
  }

  /** Calls a guest function, ignoring its result, and then runs promise jobs until none is left. */
  run(budgetMs: number, callee: Held, a?: Value, b?: Value, c?: Value, d?: Value): Mishap | undefined {
    const { meter, heap, released } = this;
    meter.start(budgetMs);
    this.interrupted = false;
    try {
      while (released.length > 0) heap.free(released.pop() as Pointer);
      const result = this.call(callee, a, b, c, d);
      const thrown = result instanceof Thrown ? this.describe(result.error) : undefined;
      if (typeof result === "number") heap.free(result);
      while (this.c._QTS_IsJobPending(this.runtime)) {
        heap.free(this.c._QTS_ExecutePendingJob(this.runtime, -1, this.argumentList));
      }
      if (this.rejections.size > 0) this.reportRejections();
      return meter.expired ? { cause: "cpu", trap: false, message: "", stack: thrown?.stack ?? "" } : thrown;
    } catch (error) {
      const cause = error instanceof Trap ? error.limit : "crash";
      const message = isStackOverflow(error) ? "stack overflow" : (error as Error).message;
      return { cause, trap: true, message, stack: this.stackAtTrap() };
    }
  }

  private call(callee: Held, a?: Value, b?: Value, c?: Value, d?: Value): Pointer | Thrown {
    const { heap, argumentList } = this;
    const [first, second, third, fourth] = [this.pass(0, a), this.pass(1, b), this.pass(2, c), this.pass(3, d)];
    const result = this.c._QTS_Call(
      this.context,
      callee.pointer,
      this.c._QTS_GetUndefined(),
      MAX_ARGUMENTS,
      argumentList,
    );
    if (first) heap.free(first);
    if (second) heap.free(second);
    if (third) heap.free(third);
    if (fourth) heap.free(fourth);
    return this.thrownBy(result) ?? result;
  }

  private thrownBy(result: Pointer): Thrown | undefined {
    if (!this.heap.isException(result)) return undefined;
    const error = new Held(this.c._QTS_ResolveException(this.context, result));
    this.heap.free(result);
    return new Thrown(error);
  }

  /** Those of a run that was interrupted are only its effect. */
  private reportRejections(): void {
    for (const reason of this.rejections.take()) {
      if (this.meter.expired) this.heap.free(reason.pointer);
      else this.onRejection(this.describe(reason));
    }
  }

  /** Sets one argument of the next call. Gives what must be freed after the call, or 0. */
  private pass(index: number, value: Value): Pointer {
    const { heap, argumentList } = this;
    const lent = heap.lend(argumentList + 4 * MAX_ARGUMENTS + VALUE_BYTES * index, value);
    const owned = lent ? 0 : heap.write(value);
    heap.setWord(argumentList + 4 * index, lent || owned);
    return owned;
  }

  /** The text that a helper returns, or nothing if the script has made even that fail. */
  ask(helper: (typeof HELPERS)[number], argument?: Value): string {
    const result = this.call(this.helpers[helper], argument);
    const text = result instanceof Thrown ? "" : String(this.heap.read(result));
    this.heap.free(result instanceof Thrown ? result.error.pointer : result);
    return text;
  }

  private describe(error: Held): Mishap {
    const message = this.ask("messageOf", error);
    const stack = this.ask("stackOf", error);
    this.heap.free(error.pointer);
    return { cause: "throw", trap: false, message, stack };
  }

  /** A trap leaves QuickJS's frames where they were, so a new Error still sees them, if the engine runs at all. */
  private stackAtTrap(): string {
    this.meter.extend(AUTOPSY_MS);
    this.interrupted = true;
    try {
      this.c._free(this.reserve);
      this.c._QTS_RuntimeSetMaxStackSize(this.runtime, 2 * MAX_STACK_BYTES);
      return this.ask("stackHere");
    } catch {
      return "";
    }
  }

  private serve({ run, kind }: HostFunction, count: number, values: Pointer): Pointer {
    const { heap, meter } = this;
    let result: Value;
    if (kind === "slow") meter.watch();
    try {
      const second = values + VALUE_BYTES;
      result = run(
        count > 0 ? heap.read(values) : undefined,
        kind === "holding"
          ? new Held(this.c._QTS_DupValuePointer(this.context, second))
          : count > 1
            ? heap.read(second)
            : undefined,
        count > 2 ? heap.read(values + 2 * VALUE_BYTES) : undefined,
        count > 3 ? heap.read(values + 3 * VALUE_BYTES) : undefined,
      );
    } catch (error) {
      meter.check();
      return this.throwInGuest(error);
    }
    // No fuel burns while the host works.
    if (kind === "slow" || ++this.quickCalls % QUICK_CALLS_PER_CHECK === 0) meter.check();
    return result === undefined ? 0 : heap.write(result);
  }

  private loadModule(modules: ModuleLoader, name: string): Pointer {
    let source: string;
    try {
      source = modules.source(name);
    } catch (error) {
      this.heap.free(this.throwInGuest(error));
      return 0;
    }
    return this.heap.cString(source);
  }

  private throwInGuest(error: unknown): Pointer {
    if (error instanceof Trap || error instanceof WebAssembly.RuntimeError || isStackOverflow(error)) throw error;
    const { name, message } = error as Error;
    const kind = error instanceof DOMException ? `DOMException ${name}` : name;
    const made = error instanceof Thrown ? error : this.call(this.helpers.makeError, kind, message);
    const value = made instanceof Thrown ? made.error.pointer : made;
    const exception = this.c._QTS_Throw(this.context, value);
    this.heap.free(value);
    return exception;
  }

  private define(object: Pointer, name: string, value: Pointer): void {
    this.c._QTS_SetProp(this.context, object, this.heap.write(name), value);
  }

  /** Once is enough: the error cannot be caught, and the code that reports it must be able to run. */
  private shouldInterrupt(): 0 | 1 {
    if (!this.meter.expired || this.interrupted) return 0;
    this.interrupted = true;
    return 1;
  }

  private tick(): void {
    this.meter.check();
    // QuickJS decides when to collect cycles by counting blocks, not bytes, so garbage that holds bodies could fill
    // the heap first. A threshold of 0 makes it collect before it next makes an object.
    const allocated = this.instance?.allocated;
    if (this.heap === undefined || allocated.value >>> 0 < this.heapBytes / 8) return;
    allocated.value = 0;
    this.heap.setWord(this.gcThreshold, 0);
  }
}
