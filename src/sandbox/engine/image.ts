import { type Instance, STACK_BYTES } from "./quickjs.ts";

/**
 * A copy of an idle instance. Restoring it undoes whatever happened since, a trap included, at once and without
 * leaving a dead instance for the collector.
 */
export class Image {
  private readonly heapStart: number;
  private readonly statics: Uint8Array;
  private readonly heap: Uint8Array;

  constructor(private readonly instance: Instance) {
    const memory = instance.c.HEAPU8;
    this.heapStart = instance.stackPointer.value;
    // The allocator marks the end of what it has used, so the zeros after that mark hold nothing.
    const words = new Uint32Array(memory.buffer);
    let end = words.length;
    while (words[end - 1] === 0) end--;
    this.statics = memory.slice(0, this.heapStart - STACK_BYTES);
    this.heap = memory.slice(this.heapStart, end * 4);
  }

  get heapBytes(): number {
    return this.heap.length;
  }

  restore(): void {
    const { c, stackPointer } = this.instance;
    c.HEAPU8.set(this.statics);
    c.HEAPU8.set(this.heap, this.heapStart);
    stackPointer.value = this.heapStart;
  }
}
