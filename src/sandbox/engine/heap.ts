/**
 * Values across the boundary. A value in 32-bit QuickJS is eight bytes: a payload, then a tag. Small values are read
 * and written in place, which is several times faster than the C calls for them.
 */
import type { Pointer, QuickJs } from "./quickjs.ts";

const TAG = { string: -7, rope: -6, object: -1, int: 0, bool: 1, null: 2, undefined: 3, exception: 6 } as const;
const FIRST_FLOAT_TAG = 8;
const FIRST_TAG = -9;
export const VALUE_BYTES = 8;

/** A string is a reference count, a length whose top bit means UTF-16, two more words, and its characters. */
const STRING_LENGTH = 4;
const STRING_DATA = 16;

/** Up to this length, a loop copies a string faster than a native call. */
const SHORT_TEXT = 128;
const RECENT_TEXTS = 61;

/** A guest value that the host keeps alive. */
export class Held {
  constructor(readonly pointer: Pointer) {}
}

export type Value = undefined | null | boolean | number | string | Uint8Array | Held;

export class Heap {
  private bytes: Buffer = Buffer.alloc(0);
  private words: Int32Array = new Int32Array(0);
  /** Strings that were read, by address. A script passes the same few constants on every call. */
  private readonly recent: string[] = Array(RECENT_TEXTS).fill("");
  private readonly scratch: Pointer;

  constructor(
    private readonly c: QuickJs,
    private readonly context: Pointer,
  ) {
    this.scratch = c._malloc(SHORT_TEXT + 1);
  }

  /** Growth detaches every view, so take this anew after any call into the engine. */
  memory(): Buffer {
    if (this.bytes.length === 0) {
      this.bytes = Buffer.from(this.c.HEAPU8.buffer);
      this.words = new Int32Array(this.c.HEAPU8.buffer);
    }
    return this.bytes;
  }

  word(address: Pointer): number {
    this.memory();
    return this.words[address >> 2] as number;
  }

  setWord(address: Pointer, word: number): void {
    this.memory();
    this.words[address >> 2] = word;
  }

  isException(value: Pointer): boolean {
    return this.word(value + 4) === TAG.exception;
  }

  isUndefined(value: Pointer): boolean {
    return this.word(value + 4) === TAG.undefined;
  }

  /** A copy of a primitive or an ArrayBuffer. Anything else throws. */
  read(value: Pointer): Value {
    const tag = this.word(value + 4);
    switch (tag) {
      case TAG.int:
        return this.word(value);
      case TAG.string:
        return this.readString(this.word(value));
      case TAG.undefined:
        return undefined;
      case TAG.null:
        return null;
      case TAG.bool:
        return this.word(value) !== 0;
      case TAG.rope:
        return this.readRope(value);
      case TAG.object:
        return this.readArrayBuffer(value);
      default:
        if (tag < FIRST_TAG || tag >= FIRST_FLOAT_TAG) return this.c._QTS_GetFloat64(this.context, value);
        throw new TypeError("this kind of value cannot leave the sandbox");
    }
  }

  /** A new guest value, which the caller frees. */
  write(value: Value): Pointer {
    const { c, context } = this;
    if (typeof value === "string") return this.writeString(value);
    if (typeof value === "number") return c._QTS_NewFloat64(context, value);
    if (value instanceof Held) return c._QTS_DupValuePointer(context, value.pointer);
    if (value instanceof Uint8Array) {
      const block = c._malloc(value.length);
      this.memory().set(value, block);
      return c._QTS_NewArrayBuffer(context, block, value.length);
    }
    const cell = c._malloc(VALUE_BYTES);
    this.lend(cell, value);
    return cell;
  }

  /** Puts into `cell` a value that needs no freeing. Gives the value's address, or 0 if it is not of that kind. */
  lend(cell: Pointer, value: Value): Pointer {
    if (value instanceof Held) return value.pointer;
    let tag: number;
    if (typeof value === "number" && Object.is(value | 0, value)) tag = TAG.int;
    else if (typeof value === "boolean") tag = TAG.bool;
    else if (value === undefined) tag = TAG.undefined;
    else if (value === null) tag = TAG.null;
    else return 0;
    this.setWord(cell, Number(value ?? 0));
    this.setWord(cell + 4, tag);
    return cell;
  }

  /** A new reference to the object at this address. */
  hold(object: Pointer): Pointer {
    this.setWord(this.scratch, object);
    this.setWord(this.scratch + 4, TAG.object);
    return this.c._QTS_DupValuePointer(this.context, this.scratch);
  }

  free(value: Pointer): void {
    this.c._QTS_FreeValuePointer(this.context, value);
  }

  /** A C string in a new block. */
  cString(text: string): Pointer {
    const length = Buffer.byteLength(text);
    const block = this.c._malloc(length + 1);
    const memory = this.memory();
    memory.write(text, block, length);
    memory[block + length] = 0;
    return block;
  }

  /** Runs `code`, and gives its value or, for a module, its exports. */
  evaluate(code: string, name: string, kind: "script" | "module"): Pointer {
    const [source, file] = [this.cString(code), this.cString(name)];
    const value = this.c._QTS_Eval(this.context, source, Buffer.byteLength(code), file, 0, kind === "module" ? 1 : 0);
    this.c._free(source);
    this.c._free(file);
    return value;
  }

  private readString(string: Pointer): string {
    const length = this.word(string + STRING_LENGTH);
    const start = string + STRING_DATA;
    if (length < 0) return this.bytes.toString("utf16le", start, start + 2 * (length & 0x7fffffff));
    const slot = (string >> 4) % RECENT_TEXTS;
    const recent = this.recent[slot] as string;
    if (recent.length === length && this.isAt(start, recent)) return recent;
    const text = this.bytes.toString("latin1", start, start + length);
    if (length <= SHORT_TEXT) this.recent[slot] = text;
    return text;
  }

  private isAt(start: Pointer, text: string): boolean {
    const { bytes } = this;
    for (let i = 0; i < text.length; i++) if (bytes[start + i] !== text.charCodeAt(i)) return false;
    return true;
  }

  /** QuickJS flattens it into the characters of a new string, so the length is known even if it holds a NUL. */
  private readRope(value: Pointer): string {
    const start = this.c._QTS_GetString(this.context, value);
    if (start === 0) throw new RangeError("the string is too long");
    const length = this.word(start - STRING_DATA + STRING_LENGTH);
    const text = this.bytes.toString("utf8", start, start + length);
    this.c._QTS_FreeCString(this.context, start);
    return text;
  }

  private readArrayBuffer(value: Pointer): Uint8Array {
    const block = this.c._QTS_GetArrayBuffer(this.context, value);
    if (block === 0) throw new TypeError("this kind of value cannot leave the sandbox");
    const length = this.c._QTS_GetArrayBufferLength(this.context, value);
    const copy = Buffer.from(this.memory().subarray(block, block + length));
    this.c._free(block);
    return copy;
  }

  private writeString(text: string): Pointer {
    if (this.writeShortAscii(text)) return this.c._QTS_NewString(this.context, this.scratch);
    // A C string would end at the NUL.
    if (text.includes("\0")) return this.evaluate(JSON.stringify(text), "text", "script");
    const block = this.cString(text);
    const value = this.c._QTS_NewString(this.context, block);
    this.c._free(block);
    return value;
  }

  private writeShortAscii(text: string): boolean {
    if (text.length > SHORT_TEXT) return false;
    const { scratch } = this;
    const memory = this.memory();
    for (let i = 0; i < text.length; i++) {
      const code = text.charCodeAt(i);
      if (code === 0 || code > 0x7f) return false;
      memory[scratch + i] = code;
    }
    memory[scratch + text.length] = 0;
    return true;
  }
}
