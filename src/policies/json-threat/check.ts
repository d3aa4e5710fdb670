/** Takes a whole body through its content codings and its charset to the scanner. */
import { setImmediate as nextTurn } from "node:timers/promises";
import { type Body, bytesOf } from "../../http/body.ts";
import { listMembers } from "../../http/headers.ts";
import type { Charset } from "./content-type.ts";
import { InflateError, inflate, inflateAtOnce, type Pieces } from "./inflate.ts";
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
}

interface Waiter {
  /** True once nobody wants the verdict. */
  readonly ended: boolean;
}

/** How much is scanned before other requests get a turn: a fraction of a millisecond. */
const SLICE = 4 * WINDOW_SIZE;

const SMALL_COMPRESSED = 16 * 1024;

const ABANDONED: Violation = { kind: "invalid", reason: "The request ended before the check did" };

/** The first violation in a body. A small one is checked at once, without a promise. */
export function checkContent(
  { body, charset, encoding, maxSize }: Content,
  limits: Limits,
  waiter: Waiter,
): Violation | undefined | Promise<Violation | undefined> {
  const scanner = new TextScanner(limits, charset);
  const codings = encoding === undefined ? undefined : listMembers(encoding).filter((name) => name !== "identity");
  if (!codings?.[0]) return body.length <= SLICE ? scanSlice(scanner, body, 0) : scanInTurns(scanner, body, waiter);
  const isSmall = codings.length === 1 && body.length <= SMALL_COMPRESSED;
  const inflated = isSmall ? inflateAtOnce(bytesOf(body), codings[0], Math.min(SLICE, maxSize)) : undefined;
  return inflated ? scanner.write(inflated, true) : scanCompressed(scanner, body, codings, maxSize, waiter);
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

async function scanInTurns(scanner: TextScanner, body: Body, waiter: Waiter): Promise<Violation | undefined> {
  for (let start = 0; start < body.length; start += SLICE) {
    if (start > 0) await nextTurn();
    const violation = waiter.ended ? ABANDONED : scanSlice(scanner, body, start);
    if (violation) return violation;
  }
  return undefined;
}

async function* copiesOf(body: Body, waiter: Waiter): Pieces {
  for (let offset = 0; offset < body.length; ) {
    if (waiter.ended) throw new InflateError(ABANDONED);
    const piece = Buffer.from(body.read(offset).subarray(0, WINDOW_SIZE));
    offset += piece.length;
    yield piece;
  }
}

/** Each piece comes from a decoder on another thread, so other requests get their turns in between. */
async function scanCompressed(
  scanner: TextScanner,
  body: Body,
  codings: readonly string[],
  maxSize: number,
  waiter: Waiter,
): Promise<Violation | undefined> {
  try {
    for await (const piece of inflate(copiesOf(body, waiter), codings, maxSize)) {
      const violation = waiter.ended ? ABANDONED : scanner.write(piece, false);
      if (violation) return violation;
    }
  } catch (error) {
    if (error instanceof InflateError) return error.violation;
    throw error;
  }
  return scanner.write(new Uint8Array(0), true);
}
