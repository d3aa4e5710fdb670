/** The open containers around the one being scanned, as two integers a level. */

/** How many integers are packed or unpacked at a time. */
const BLOCK = 16 * 1024;

/** The innermost levels of the running scanner. Shared and constant, for the same reason as the window. */
export const STACK: Int32Array<ArrayBuffer> = new Int32Array(new ArrayBuffer(2 * BLOCK * 4));

/**
 * The levels of one scanner that are not in `STACK`. Outer ones are deflated: deep nesting repeats itself, so ten
 * million levels take a few hundred kilobytes.
 */
export class StoredLevels {
  private readonly packed: Uint8Array<ArrayBuffer>[] = [];
  private parked: Int32Array = new Int32Array(0);

  /** Frees the outer half of a full `STACK`, and returns its new height. */
  pack(): number {
    // The copy lets go of the compressor's much larger buffer.
    this.packed.push(new Uint8Array(Bun.deflateSync(new Uint8Array(STACK.buffer, 0, BLOCK * 4), { level: 1 })));
    STACK.copyWithin(0, BLOCK);
    return BLOCK;
  }

  /** Refills an empty `STACK`, and returns its new height. */
  unpack(): number {
    new Uint8Array(STACK.buffer).set(Bun.inflateSync(this.packed.pop() as Uint8Array<ArrayBuffer>));
    return BLOCK;
  }

  /** Keeps `STACK` while other scanners use it. */
  park(height: number): void {
    this.parked = STACK.slice(0, height);
  }

  /** The reverse of `park`. Returns the height. */
  resume(): number {
    STACK.set(this.parked);
    return this.parked.length;
  }
}
