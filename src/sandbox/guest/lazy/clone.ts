/** HTML §2.7, "safe passing of structured data", for the language's own types. */
import { DOMException } from "./dom-exception.ts";

const ERRORS = [EvalError, RangeError, ReferenceError, SyntaxError, TypeError, URIError];
const BOXES = [Boolean, Number, String, BigInt];
const UNCLONEABLE = /^(?:Promise|Weak\w+|Symbol|(?:Async)?Generator|.+ Iterator|URL\w*|Headers|Response|Abort\w+)$/;

type Members = Record<string, unknown>;

function tagOf(value: object): string {
  return Object.prototype.toString.call(value).slice("[object ".length, -1);
}

function refuse(what: string): never {
  throw new DOMException(`${what} could not be cloned`, "DataCloneError");
}

/** A copy of a value that holds no others, or undefined. */
function copyLeaf(value: object, clone: (value: unknown) => unknown): object | undefined {
  if (value instanceof Date) return new Date(value.getTime());
  if (value instanceof RegExp) return new RegExp(value.source, value.flags);
  if (value instanceof ArrayBuffer) return value.slice(0);
  if (value instanceof DOMException) return new DOMException(value.message, value.name);
  if (ArrayBuffer.isView(value)) {
    const View = Reflect.get(globalThis, tagOf(value));
    return new View(clone(value.buffer), value.byteOffset, (value as Uint8Array).length ?? value.byteLength);
  }
  if (BOXES.some((Box) => value instanceof Box)) return Object(value.valueOf());
  // It cannot be changed, so a copy could not be told from it.
  return tagOf(value) === "CryptoKey" ? value : undefined;
}

function emptyLike(value: object): object {
  if (Array.isArray(value)) return new Array(value.length);
  if (value instanceof Map) return new Map();
  if (value instanceof Set) return new Set();
  if (value instanceof Error) return new (ERRORS.find(({ name }) => name === value.name) ?? Error)(value.message);
  return UNCLONEABLE.test(tagOf(value)) ? refuse(`a ${tagOf(value)}`) : {};
}

function define(target: object, name: string, value: unknown, enumerable: boolean): void {
  Object.defineProperty(target, name, { value, enumerable, writable: true, configurable: true });
}

export function structuredClone(...given: [unknown?, { transfer?: Iterable<unknown> }?]): unknown {
  if (given.length === 0) throw new TypeError("structuredClone needs a value");
  const copies = new Map<object, object>();

  function fill(copy: object, value: object): void {
    if (value instanceof Map) for (const [key, member] of value) (copy as typeof value).set(clone(key), clone(member));
    else if (value instanceof Set) for (const member of value) (copy as typeof value).add(clone(member));
    else if (value instanceof Error) {
      for (const name of ["stack", "cause"] as const) if (name in value) define(copy, name, clone(value[name]), false);
    } else for (const name of Object.keys(value)) define(copy, name, clone((value as Members)[name]), true);
  }

  function clone(value: unknown): unknown {
    if (typeof value === "function" || typeof value === "symbol") refuse(`a ${typeof value}`);
    if (typeof value !== "object" || value === null) return value;
    const done = copies.get(value) ?? copyLeaf(value, clone);
    const copy = done ?? emptyLike(value);
    copies.set(value, copy);
    if (done === undefined) fill(copy, value);
    return copy;
  }

  const transferred = [...(given[1]?.transfer ?? [])];
  if (transferred.length > 0) throw new DOMException("nothing can be transferred here: leave it out", "DataCloneError");
  return clone(given[0]);
}
