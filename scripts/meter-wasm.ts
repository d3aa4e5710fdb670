/**
 * Rewrites QuickJS's WebAssembly so that the host can stop it anywhere. QuickJS's own interrupt check does not reach
 * its built-ins, and its own memory accounting is blind in this build.
 *
 * Work without bound needs a loop, a cycle of calls or a bulk memory instruction. Each of them burns fuel, and when
 * the fuel is gone the module calls its host. src/sandbox/engine/quickjs.ts is the other side of these imports and exports.
 */
import binaryen from "binaryen";

/** About 50 µs of work. */
const FUEL = 10_000;

const IMPORTS = `
 (import "sluice" "tick" (func $tick))
 (import "sluice" "exhausted" (func $exhausted))
 (import "sluice" "rejected" (func $rejected (param i32 i32)))`;

function burn(amount: string): string {
  return `
  (global.set $fuel (i32.sub (global.get $fuel) ${amount}))
  (if (i32.lt_s (global.get $fuel) (i32.const 0))
   (then (global.set $fuel (i32.const ${FUEL})) (call $tick)))`;
}

const BURN_ONE = burn("(i32.const 1)");

function additions(resizeHeap: string, stackPointer: string): string {
  const bulk = (instruction: string): string => `
 (func $metered.${instruction} (param i32 i32 i32)
  ${burn("(i32.shr_u (local.get 2) (i32.const 4))")}
  (memory.${instruction} (local.get 0) (local.get 1) (local.get 2)))`;
  return `
 (global $fuel (mut i32) (i32.const ${FUEL}))
 (global $allocated (mut i32) (i32.const 0))
 (export "allocated" (global $allocated))
 (export "stackPointer" (global ${stackPointer}))
 ${bulk("copy")}
 ${bulk("fill")}
 (func $metered.resize (param i32) (result i32)
  (if (i32.eqz (call ${resizeHeap} (local.get 0))) (then (call $exhausted) (return (i32.const 0))))
  (i32.const 1))`;
}

/**
 * The module has no way to set `JSRuntime.host_promise_rejection_tracker`, but it still calls what is there, which is
 * its only indirect call of that type. This adds a function at `slot` of the table, and an export that sets the field.
 */
function rejectionTracker(head: string, functions: readonly string[], slot: number): string {
  const type = find(head, /\(type (\S+) \(func \(param i32 i64 i64 i32 i32\)\)\)/, "type of a rejection tracker");
  const call = `(call_indirect (type ${type})`;
  const fromCall = functions.find((body) => body.includes(call))?.split(call)[1];
  // Its last argument is the field that follows it.
  const opaque = find(fromCall, /\(i32\.load offset=(\d+)/, "call of the rejection tracker");
  return `
 (elem $tracker (i32.const ${slot}) $track)
 (func $track (type ${type}) (param i32 i64 i64 i32 i32)
  (call $rejected (i32.wrap_i64 (local.get 1)) (local.get 3)))
 (func $trackRejections (export "trackRejections") (param i32)
  (i32.store offset=${Number(opaque) - 4} (local.get 0) (i32.const ${slot})))`;
}

/** The first group of `pattern`. A new release of the module that is laid out differently fails the build. */
function find(text: string | undefined, pattern: RegExp, what: string): string {
  const found = text?.match(pattern)?.[1];
  if (found === undefined) throw new Error(`cannot meter QuickJS: found no ${what}`);
  return found;
}

/** Functions such that every cycle of calls passes through one of them. */
export function cycleBreakers(bodies: ReadonlyMap<string, string>): Set<string> {
  const breakers = new Set<string>();
  const states = new Map<string, "open" | "done">();
  function visit(name: string): void {
    const body = bodies.get(name) ?? "";
    states.set(name, "open");
    if (body.includes("call_indirect")) breakers.add(name);
    for (const [, callee = ""] of body.matchAll(/\((?:return_)?call (\$[^\s)]+)/g)) {
      if (states.get(callee) === "open") breakers.add(callee);
      else if (!states.has(callee)) visit(callee);
    }
    states.set(name, "done");
  }
  for (const name of bodies.keys()) if (!states.has(name)) visit(name);
  return breakers;
}

function atEntry(body: string, code: string): string {
  return body.replace(/^.*(?:\n {2}\(local .*)*/, (head) => head + code);
}

/** `glue` is Emscripten's JavaScript for the module, which knows what the minified exports are. */
export function meterWasm(wasm: Uint8Array, glue: string): Uint8Array {
  const { Features } = binaryen;
  const features =
    Features.MutableGlobals |
    Features.NontrappingFPToInt |
    Features.SignExt |
    Features.BulkMemory |
    Features.BulkMemoryOpt;
  const original = binaryen.readBinary(wasm);
  original.setFeatures(features);
  const [head = "", ...functions] = original
    .emitText()
    .trimEnd()
    .slice(0, -1)
    .split(/\n(?= \(func )/);
  const bodies = new Map(functions.map((body) => [find(body, /^ \(func (\S+)/, "function name"), body]));

  const mallocExport = find(glue, /\._malloc=\w+\.(\w+)/, "malloc in the glue");
  const malloc = find(head, new RegExp(`\\(export "${mallocExport}" \\(func ([^)]+)`), "malloc");
  const stackPointer = find(head, /\(global (\S+) \(mut i32\)/, "stack pointer");
  const sbrk = functions.find((body) => body.includes("(memory.size)"));
  const resizeHeap = find(sbrk, /\(call (\$fimport\S+)/, "call that grows the heap");

  const breakers = cycleBreakers(bodies);
  const tally = "\n  (global.set $allocated (i32.add (global.get $allocated) (local.get 0)))";
  const metered = [...bodies].map(([name, body]) =>
    atEntry(body, (breakers.has(name) ? BURN_ONE : "") + (name === malloc ? tally : ""))
      .replace(/^ *\(loop\b.*/gm, (loop) => loop + BURN_ONE)
      .replace(/\(memory\.(copy|fill)\b/g, (_, instruction) => `(call $metered.${instruction}`)
      .replaceAll(`(call ${resizeHeap}\n`, () => "(call $metered.resize\n"),
  );
  const slots = Number(find(head, /\(table \S+ (\d+) funcref/, "table"));
  const added = additions(resizeHeap, stackPointer) + rejectionTracker(head, functions, slots);
  const newHead = head
    .replace(`${slots} funcref`, `${slots + 1} funcref`)
    .replace(/\n \(import /, (first) => IMPORTS + first)
    // The module asks for 16 MiB at least. The host decides instead.
    .replace(/(\(import .*\(memory \S+) \d+/, (_, start) => `${start} 2`);

  const module = binaryen.parseText(`${newHead}\n${metered.join("\n")}${added})`);
  module.setFeatures(features);
  if (!module.validate()) throw new Error("cannot meter QuickJS: the result is not valid");
  return module.emitBinary();
}
