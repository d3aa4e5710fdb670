/** `ctx.store`: checks what the script asked for, and words what came of it. */
import { type Command, LARGEST_VALUE, LONGEST_KEY, type Refusal, type Result } from "../limits/plugin-store/store.ts";
import { totals } from "../runtime/budget.ts";
import type { HookCall } from "./hook-call.ts";
import type { Start } from "./operations.ts";
import type { PluginSettings } from "./settings.ts";
import { asChoice, asLongText } from "./untrusted.ts";

/** Ten years, in seconds. A larger one is a time in milliseconds by mistake. */
const LONGEST_TTL = 10 * 365 * 86_400;

function asSized(value: unknown, what: string, largest: number): string {
  const text = asLongText(value, what);
  if (Buffer.byteLength(text) > largest) throw new RangeError(`${what} is larger than ${largest} bytes`);
  return text;
}

function asTtl(seconds: unknown): number {
  if (seconds === undefined) return 0;
  if (typeof seconds === "number" && seconds > 0 && seconds <= LONGEST_TTL) return Math.ceil(seconds * 1000);
  throw new RangeError("ttl is a number of seconds, above 0 and up to ten years");
}

export function parseCommand(given: unknown, name: unknown, operand: unknown, ttl: unknown): Command {
  const verb = asChoice(given, "the verb", ["get", "set", "increment", "delete"]);
  const key = asSized(name, "a key of the store", LONGEST_KEY);
  if (verb === "get" || verb === "delete") return { verb, key };
  if (verb === "set") return { verb, key, value: asSized(operand, "the value's JSON", LARGEST_VALUE), ttl: asTtl(ttl) };
  if (!Number.isSafeInteger(operand)) throw new RangeError("by must be a whole number");
  return { verb, key, by: operand as number, ttl: asTtl(ttl) };
}

function errorOf(refusal: Refusal, owner: HookCall, { storeSize }: PluginSettings): Error {
  if (refusal === "not_a_count") return new RangeError("the key's value is not a whole number, or would be too large");
  const reasons = {
    shelf_full: `the store is at this plugin's ${storeSize} bytes: give keys a ttl, or raise store_size`,
    store_full: "the store is full with the keys of all plugins together",
    locked: "another worker has held the store for a second",
  };
  return owner.blame("plugin_store", reasons[refusal]);
}

/** JSON of the result, or the work that will give it. */
export function runCommand(command: Command, owner: HookCall, settings: PluginSettings): string | Start {
  const jsonOf = (result: Result): string => {
    if (typeof result === "string") throw errorOf(result, owner, settings);
    return command.verb === "set" ? "null" : (result.value ?? "null");
  };
  const { services, share } = owner.exchange;
  const bytes = command.verb === "set" ? command.value.length : 0;
  if (bytes > 0 && !totals.bodyMemory.hasRoom(bytes, share))
    throw owner.blame("body_memory", "there is no memory for the value");
  const result = services.store.run({ name: settings.name, bytes: settings.storeSize }, command);
  if (!(result instanceof Promise)) return jsonOf(result);
  return (done) => {
    result.then(jsonOf).then(
      (text) => done({ text }),
      (error: Error) => done({ text: error.message, failed: true }),
    );
    totals.bodyMemory.add(bytes, share);
    return { close: () => totals.bodyMemory.give(bytes, share) };
  };
}
