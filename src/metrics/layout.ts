/** Hands out consecutive parts of one shared buffer. Every thread asks in the same order, so all agree on the places. */
export class Layout {
  size = 0;

  /** The offset of `bytes` new bytes, aligned for a Float64Array. */
  reserve(bytes: number): number {
    const offset = this.size;
    this.size += Math.ceil(bytes / 8) * 8;
    return offset;
  }
}

/** A structure whose place is reserved, to be opened on the buffer once that exists. */
export type Placed<T> = (memory: SharedArrayBuffer) => T;
