import type { BodyFilter, Sequel } from "../policy/reply.ts";
import { countGarbage } from "../runtime/garbage.ts";
import { SLICE } from "./send-queue.ts";

/** What becomes of `piece` in `filters`, from `from` on. Nothing is made before the item before it has been taken. */
export async function* filtered(
  filters: readonly BodyFilter[],
  piece: Uint8Array,
  sequel: Sequel,
  from = 0,
): AsyncGenerator<Uint8Array> {
  const filter = filters[from];
  if (filter === undefined) {
    if (piece.length > 0) yield piece;
    return;
  }
  let parts: Uint8Array[] = [];
  let size = 0;
  const joined = (): Uint8Array => {
    const whole = parts.length === 1 ? (parts[0] as Uint8Array) : Buffer.concat(parts, size);
    countGarbage(size);
    parts = [];
    size = 0;
    return whole;
  };
  for (const part of await filter.push(piece, sequel)) {
    if (size > 0 && size + part.length > SLICE) yield* filtered(filters, joined(), "more", from + 1);
    if (part.length > 0) parts.push(part);
    size += part.length;
  }
  yield* filtered(filters, joined(), sequel, from + 1);
}
