/** Bodies that only their own request can have: each is a function of a label and a size. */
export function contentOf(label: string, size: number): Buffer {
  const bytes = Buffer.allocUnsafeSlow(size + 4);
  const words = new Uint32Array(bytes.buffer, 0, Math.ceil(size / 4));
  let state = Bun.hash.crc32(label) | 1;
  for (let i = 0; i < words.length; i++) {
    state ^= state << 13;
    state ^= state >>> 17;
    state ^= state << 5;
    words[i] = state;
  }
  return bytes.subarray(0, size);
}

export function checksum(bytes: Uint8Array | string): string {
  return `${Buffer.byteLength(bytes)}:${Bun.hash.xxHash3(bytes)}`;
}
