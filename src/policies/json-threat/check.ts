/** Takes a whole body through its content codings and its charset to the scanner. */
import { type Body, bytesOf } from "../../http/body.ts";
import { listMembers } from "../../http/headers.ts";
import { nextTurn } from "../../runtime/body-turns.ts";
import { type Borrower, borrowMemory } from "../../runtime/borrow.ts";
import { countGarbage } from "../../runtime/garbage.ts";
import type { Charset } from "./content-type.ts";
import { decoderMemory, InflateError, inflate, inflateAtOnce, type Pieces } from "./inflate.ts";
import { namesMemory } from "./names.ts";
import type { Limits, Violation } from "./scanner.ts";
import { TextScanner } from "./text.ts";
import { WINDOW_SIZE } from "./window.ts";

export interface Content {
  readonly body: Body;
  readonly charset: Charset;
  /** The `Content-Encoding` header. */
  readonly encoding: string | undefined;
  /** The most bytes that it may inflate to. */
  readonly maxSize: number;
  /** Beyond `ANY_RATIO` bytes, the most that it may inflate to for each byte read so far. */
  readonly maxRatio: number;
}

/** How much is scanned before other requests get a turn: a fraction of a millisecond. */
const SLICE = 4 * WINDOW_SIZE;

const SMALL_COMPRESSED = 16 * 1024;

/** Honest JSON can be very repetitive, so up to this size it does not matter how well it was compressed. */
const ANY_RATIO = 10 * 2 ** 20;

const ABANDONED: Violation = { kind: "invalid", reason: "The request ended before the check did" };

/** The first violation in a body. A small one is checked at once, without a promise. */
export function checkContent(
  content: Content,
  limits: Limits,
  waiter: Borrower,
): Violation | undefined | Promise<Violation | undefined> {
  const { body, charset, encoding, maxSize } = content;
  const scanner = new TextScanner(limits, charset);
  const codings = encoding === undefined ? undefined : listMembers(encoding).filter((name) => name !== "identity");
  if (!codings?.[0]) {
    if (body.length <= SLICE) return scanSlice(scanner, body, 0);
    const scan = () => scanInTurns(scanner, body, waiter);
    return limits.uniqueNames ? borrowMemory(namesMemory(body.length), waiter, scan) : scan();
  }
  const isSmall = codings.length === 1 && body.length <= SMALL_COMPRESSED;
  const inflated = isSmall ? inflateAtOnce(bytesOf(body), codings[0], Math.min(SLICE, maxSize)) : undefined;
  if (inflated) return scanner.write(inflated, true);
  const memory = decoderMemory(codings, body.read(0)[0] ?? 0) + (limits.uniqueNames ? namesMemory(maxSize) : 0);
  return borrowMemory(memory, waiter, () => scanCompressed(scanner, content, codings, waiter));
}

function scanSlice(scanner: TextScanner, body: Body, start: number): Violation | undefined {
  const end = Math.min(start + SLICE, body.length);
  for (let offset = start; offset < end; ) {
    let piece = body.read(offset);
    if (piece.length > end - offset) piece = piece.subarray(0, end - offset);
    offset += piece.length;
    const violation = scanner.write(piece, offset === body.length);
    if (violation) return violation;
  }
  return undefined;
}

async function scanInTurns(scanner: TextScanner, body: Body, waiter: Borrower): Promise<Violation | undefined> {
  for (let start = 0; start < body.length; start += SLICE) {
    await nextTurn(SLICE);
    const violation = waiter.ended ? ABANDONED : scanSlice(scanner, body, start);
    if (violation) return violation;
  }
  return undefined;
}

/** A window's worth of the body, however it arrived, so that the ratio does not depend on that. */
function copyFrom(body: Body, start: number): Uint8Array {
  const copy = Buffer.allocUnsafe(Math.min(WINDOW_SIZE, body.length - start));
  for (let filled = 0; filled < copy.length; ) {
    const piece = body.read(start + filled).subarray(0, copy.length - filled);
    copy.set(piece, filled);
    filled += piece.length;
  }
  return copy;
}

/** Each piece comes from a decoder on another thread, so other requests get their turns in between. */
async function scanCompressed(
  scanner: TextScanner,
  { body, maxSize, maxRatio }: Content,
  codings: readonly string[],
  waiter: Borrower,
): Promise<Violation | undefined> {
  let read = 0;

  async function* pieces(): Pieces {
    while (read < body.length) {
      if (waiter.ended) throw new InflateError(ABANDONED);
      const piece = copyFrom(body, read);
      read += piece.length;
      yield piece;
    }
  }

  function tooLarge(size: number): string | undefined {
    if (size > maxSize) return `Inflates to more than ${maxSize} bytes`;
    return size > ANY_RATIO && size > read * maxRatio ? `Inflates to more than ${maxRatio} times its size` : undefined;
  }

  try {
    for await (const piece of inflate(pieces(), codings, tooLarge)) {
      countGarbage(piece.length);
      const violation = waiter.ended ? ABANDONED : scanner.write(piece, false);
      if (violation) return violation;
    }
  } catch (error) {
    if (error instanceof InflateError) return error.violation;
    throw error;
  }
  return scanner.write(new Uint8Array(0), true);
}
