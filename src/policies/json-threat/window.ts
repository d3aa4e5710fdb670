/**
 * The bytes being scanned. One window serves every scanner of a thread, because the compiler turns reads of a constant
 * array into bare loads, and because a zero byte can be put after the data: no token holds one, so it ends every loop
 * without a test of the position.
 */
import { readFileSync } from "node:fs";
import classifierPath from "./classify.wasm" with { type: "file" };

export const WINDOW_SIZE = 64 * 1024;

/**
 * The address of a bit for each byte, set for a quote, a backslash or a control. Before it there is room for the bytes
 * carried over from the last window, the closing zero, and whole-word reads past that.
 */
export const BITMAP = WINDOW_SIZE + 64;

const memory = new WebAssembly.Memory({ initial: 2, maximum: 2 });
const words = new DataView(memory.buffer);

export const WINDOW: Uint8Array = new Uint8Array(memory.buffer);

type Classifier = (last: number, bitmap: number) => void;

/** What classify.wat does, for processors without the vector instructions that it needs. */
export const classifyByteByByte: Classifier = (last, bitmap) => {
  for (let at = 0; at <= last; at += 8) {
    let bits = 0;
    for (let bit = 0; bit < 8; bit++) {
      const byte = WINDOW[at + bit] as number;
      if (byte < 0x20 || byte === 0x22 || byte === 0x5c) bits |= 1 << bit;
    }
    WINDOW[bitmap + (at >> 3)] = bits;
  }
};

function loadClassifier(): Classifier {
  const code = readFileSync(classifierPath);
  if (!WebAssembly.validate(code)) return classifyByteByByte;
  return new WebAssembly.Instance(new WebAssembly.Module(code), { window: { memory } }).exports.classify as Classifier;
}

const classify = loadClassifier();

/** Puts the closing zero at `end`, and makes the bitmap of the bytes up to it. */
export function closeWindow(end: number): void {
  WINDOW[end] = 0;
  classify(end, BITMAP);
}

/** The next quote, backslash or control. */
export function plainTextEnd(from: number): number {
  let at = from;
  let bits = words.getInt32(BITMAP + (at >> 3), true) >> (at & 7);
  if (bits === 0) {
    at &= ~7;
    do {
      at = (at + 32) | 0;
      bits = words.getInt32(BITMAP + (at >> 3), true);
    } while (bits === 0);
  }
  return (at + 32 - Math.clz32(~bits & (bits - 1))) | 0;
}
