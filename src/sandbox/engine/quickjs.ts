/** Instances of QuickJS, as metered by scripts/meter-wasm.ts. */
import { readFileSync } from "node:fs";
import { type EmscriptenModuleLoader, type QuickJSEmscriptenModule, RELEASE_SYNC } from "quickjs-emscripten";
import wasmPath from "../generated/quickjs.wasm" with { type: "file" };

/** An address in the instance's memory. */
export type Pointer = number;

/** The C interface of quickjs-emscripten. Its handle wrappers cost more than a whole hook, so it is called directly. */
export interface QuickJs {
  readonly HEAPU8: Uint8Array;
  callbacks: Callbacks;
  _malloc(size: number): Pointer;
  _free(block: Pointer): void;
  _QTS_NewRuntime(): Pointer;
  _QTS_NewContext(runtime: Pointer, intrinsics: 0): Pointer;
  _QTS_RuntimeSetMaxStackSize(runtime: Pointer, bytes: number): void;
  _QTS_RuntimeEnableInterruptHandler(runtime: Pointer): void;
  _QTS_RuntimeEnableModuleLoader(runtime: Pointer, customNames: 1): void;
  _QTS_IsJobPending(runtime: Pointer): number;
  _QTS_ExecutePendingJob(runtime: Pointer, most: number, lastContext: Pointer): Pointer;
  _QTS_GetUndefined(): Pointer;
  _QTS_GetGlobalObject(context: Pointer): Pointer;
  _QTS_Eval(context: Pointer, code: Pointer, length: number, name: Pointer, detect: 0, flags: number): Pointer;
  _QTS_Call(context: Pointer, callee: Pointer, self: Pointer, count: number, values: Pointer): Pointer;
  _QTS_Throw(context: Pointer, error: Pointer): Pointer;
  _QTS_ResolveException(context: Pointer, value: Pointer): Pointer;
  _QTS_NewObject(context: Pointer): Pointer;
  _QTS_NewFunction(context: Pointer, name: Pointer, length: number, constructs: 0, id: number): Pointer;
  _QTS_NewFloat64(context: Pointer, value: number): Pointer;
  _QTS_NewString(context: Pointer, text: Pointer): Pointer;
  _QTS_NewArrayBuffer(context: Pointer, block: Pointer, length: number): Pointer;
  _QTS_GetProp(context: Pointer, object: Pointer, name: Pointer): Pointer;
  _QTS_SetProp(context: Pointer, object: Pointer, name: Pointer, value: Pointer): void;
  _QTS_PromiseState(context: Pointer, value: Pointer): number;
  _QTS_PromiseResult(context: Pointer, promise: Pointer): Pointer;
  _QTS_GetFloat64(context: Pointer, value: Pointer): number;
  _QTS_GetString(context: Pointer, value: Pointer): Pointer;
  _QTS_GetArrayBuffer(context: Pointer, value: Pointer): Pointer;
  _QTS_GetArrayBufferLength(context: Pointer, value: Pointer): number;
  _QTS_DupValuePointer(context: Pointer, value: Pointer): Pointer;
  _QTS_FreeValuePointer(context: Pointer, value: Pointer): void;
  _QTS_FreeCString(context: Pointer, text: Pointer): void;
}

export interface Callbacks {
  callFunction(_: unknown, context: Pointer, self: Pointer, count: number, values: Pointer, id: number): Pointer;
  shouldInterrupt(): 0 | 1;
  normalizeModule(_: unknown, runtime: Pointer, context: Pointer, importer: string, specifier: string): Pointer;
  loadModuleSource(_: unknown, runtime: Pointer, context: Pointer, name: string): Pointer;
  freeHostRef(): void;
}

/** What the instance calls. Each may throw to stop the instance where it stands. */
export interface Metering {
  /** Some work has been done since the last call. */
  tick(): void;
  /** The heap is at its cap. If this returns, the allocation fails. */
  exhausted(): void;
  /** A promise was rejected with no handler, or has been given one since. */
  rejected(promise: Pointer, isHandled: number): void;
  /** What `Date` reads. */
  date(): number;
}

export interface Instance {
  readonly c: QuickJs;
  /** Bytes asked of `malloc` since the host last reset this. */
  readonly allocated: WebAssembly.Global;
  readonly stackPointer: WebAssembly.Global;
  /** The size to which its memory can grow. */
  readonly capacity: number;
  trackRejections(runtime: Pointer): void;
}

const PAGE = 65_536;

/** Memory holds static data, then the C stack, then the heap. */
export const STACK_BYTES = 5 * 2 ** 20;
const PAGES_BELOW_HEAP = STACK_BYTES / PAGE + 2;

let compiled: WebAssembly.Module | undefined;

/** The names of Emscripten's imports are minified, so its clock is known by its text. */
function replaceDate(imports: Record<string, object>, date: () => number): void {
  for (const functions of Object.values(imports)) {
    const [name] = Object.entries(functions).find(([, each]) => /^\(\)\s*=>\s*Date\.now\(\)$/.test(`${each}`)) ?? [];
    if (name !== undefined) return void Reflect.set(functions, name, date);
  }
  throw new Error("this build of QuickJS has an unknown clock");
}

/** A new instance with a memory of its own, whose heap cannot grow past `heapBytes`. */
export async function instantiate(heapBytes: number, metering: Metering): Promise<Instance> {
  compiled ??= new WebAssembly.Module(readFileSync(wasmPath));
  const module = compiled;
  const load = (await RELEASE_SYNC.importModuleLoader()) as EmscriptenModuleLoader<QuickJSEmscriptenModule>;
  const maximum = PAGES_BELOW_HEAP + Math.ceil(heapBytes / PAGE);
  let exports: Record<string, unknown> = {};
  const options = {
    wasmMemory: new WebAssembly.Memory({ initial: PAGES_BELOW_HEAP + 16, maximum }),
    instantiateWasm(imports: Record<string, object>, done: (instance: WebAssembly.Instance) => void) {
      replaceDate(imports, metering.date);
      const instance = new WebAssembly.Instance(module, { ...imports, sluice: { ...metering } });
      exports = instance.exports;
      done(instance);
      return exports;
    },
    // An abort is reported as the failure of a hook. It must not also write to the gateway's own output.
    print() {},
    printErr() {},
  };
  const c = (await load(options)) as unknown as QuickJs;
  return {
    c,
    allocated: exports.allocated as WebAssembly.Global,
    stackPointer: exports.stackPointer as WebAssembly.Global,
    capacity: maximum * PAGE,
    trackRejections: exports.trackRejections as Instance["trackRejections"],
  };
}
