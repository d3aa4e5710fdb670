/** A strict RFC 8259 scanner: one pass, no tree, no recursion, and the same verdict however the bytes are split. */
import { isUtf8 } from "node:buffer";
import { MOST_NAMES, OpenNames } from "./names.ts";
import { STACK, StoredLevels } from "./stack.ts";
import * as tokens from "./tokens.ts";
import { closeWindow, plainTextEnd, WINDOW, WINDOW_SIZE } from "./window.ts";

const { countCodePoints, escapeLength, isDigit, literalLength, numberEnd, spacesEnd } = tokens;
const bytes = WINDOW;
const stack = STACK;

/** A limit that is never reached. It is the largest integer that keeps the scanner's arithmetic in 32 bits. */
export const NO_LIMIT = 0x7fffffff;

export interface Limits {
  readonly containerDepth: number;
  readonly arrayElementCount: number;
  readonly objectEntryCount: number;
  readonly objectEntryNameLength: number;
  readonly stringValueLength: number;
  readonly uniqueNames: boolean;
}

/** Why a body fails the check. */
export interface Violation {
  /** `limit`: one of the five is exceeded. `size`: it inflates too far. `invalid`: anything else. */
  readonly kind: "limit" | "invalid" | "size";
  readonly reason: string;
}

// What the scanner expects next.
const NAME = 0;
const IN_NAME = 1;
const COLON = 2;
const VALUE = 3;
const IN_STRING = 4;
const SEPARATOR = 5;

const TAB = 0x09;
const NEWLINE = 0x0a;
const RETURN = 0x0d;
const SPACE = 0x20;
const QUOTE = 0x22;
const COMMA = 0x2c;
const MINUS = 0x2d;
const COLON_SIGN = 0x3a;
const OPEN_ARRAY = 0x5b;
const BACKSLASH = 0x5c;
const CLOSE_ARRAY = 0x5d;
const OPEN_OBJECT = 0x7b;
const CLOSE_OBJECT = 0x7d;

const NOTHING = new Uint8Array(0);

function exceeded(what: string, line: number): Violation {
  return { kind: "limit", reason: `Exceeded ${what} at line ${line}` };
}

function invalid(what: string, line: number): Violation {
  return { kind: "invalid", reason: `${what} at line ${line}` };
}

/** Checks one document in UTF-8. It is of no further use once it has returned a violation or seen the last bytes. */
export class Scanner {
  private state = VALUE;
  private line = 1;
  private depth = 0;
  /** Of the innermost container: 1 for an object, how many members it has so far, and the line where it opened. */
  private inObject = 0;
  private members = 0;
  private openedAt = 1;
  /** The code points of the current string that earlier windows held. */
  private textLength = 0;
  /** The start of a token that the last window cut short. */
  private carried: Uint8Array = NOTHING;
  private levels: StoredLevels | undefined = undefined;
  private readonly names: OpenNames | undefined;
  /** Where in the window the text stops being UTF-8, or -1. */
  private badByte = -1;
  /** Where in the window `run` stopped. */
  private stoppedAt = 0;

  constructor(private readonly limits: Limits) {
    this.names = limits.uniqueNames ? new OpenNames() : undefined;
  }

  /** Scans the next bytes, and returns the first violation. `last` says that the document ends with them. */
  write(chunk: Uint8Array, last: boolean): Violation | undefined {
    let offset = 0;
    for (; chunk.length - offset > WINDOW_SIZE; offset += WINDOW_SIZE) {
      const violation = this.scanWindow(chunk.subarray(offset, offset + WINDOW_SIZE), false);
      if (violation) return violation;
    }
    return this.scanWindow(offset === 0 ? chunk : chunk.subarray(offset), last);
  }

  private scanWindow(chunk: Uint8Array, last: boolean): Violation | undefined {
    const { carried } = this;
    if (carried.length > 0) bytes.set(carried);
    bytes.set(chunk, carried.length);
    const filled = carried.length + chunk.length;
    const end = last ? filled : tokens.wholeCharactersEnd(filled);

    // With the encoding checked natively beforehand, strings need no work for each character.
    if (!isUtf8(carried.length === 0 && end === filled ? chunk : bytes.subarray(0, end))) {
      this.badByte = tokens.validUtf8End(end);
      closeWindow(this.badByte);
      return this.run(end, true);
    }

    const displaced = bytes[end] as number;
    closeWindow(end);
    const violation = this.run(end, last);
    if (violation || last) return violation;
    bytes[end] = displaced;
    this.carried = bytes.slice(this.stoppedAt, filled);
    return undefined;
  }

  /**
   * The grammar. It is one function, with its state in local variables, so that all of it stays in registers. The
   * states are in the order in which an object's entry meets them, so one turn of the loop usually takes a whole entry.
   * Each state is entered with `byte` at `i`, and goes round again if that is white space or the closing zero.
   */
  private run(end: number, last: boolean): Violation | undefined {
    const { limits, names } = this;
    let { state, line, depth, inObject, members, openedAt } = this;
    let height = this.levels?.resume() ?? 0;
    let i = 0;

    for (;;) {
      let byte = bytes[i] as number;

      if (state === IN_NAME || state === IN_STRING) {
        const violation = this.finishText(i, end, last, state === IN_NAME, line, depth);
        if (violation) return violation;
        i = this.stoppedAt;
        if (bytes[i] !== QUOTE) break;
        state++;
        byte = bytes[++i] as number;
      }

      if (byte <= SPACE) {
        do {
          if (byte === NEWLINE) line++;
          else if (byte !== SPACE && byte !== RETURN && byte !== TAB) break;
          i = spacesEnd(i + 1);
          byte = bytes[i] as number;
        } while (byte < SPACE);
        if (i === end && !last) break;
        if (byte < SPACE) {
          if (i === end && state === SEPARATOR && depth === 0) break;
          return unexpected(state, depth, inObject, line);
        }
      }

      if (state === NAME) {
        if (byte === QUOTE) {
          members = (members + 1) | 0;
          if (members > limits.objectEntryCount) return exceeded("object entry count", line);
          const start = i + 1;
          i = plainTextEnd(start);
          if (bytes[i] !== QUOTE || i - start > limits.objectEntryNameLength || names !== undefined) {
            i = start;
            state = IN_NAME;
            continue;
          }
          state = COLON;
          byte = bytes[++i] as number;
          if (byte <= SPACE) continue;
        } else if (byte === CLOSE_OBJECT && members === 0) state = SEPARATOR;
        else return unexpected(state, depth, inObject, line);
      }

      if (state === COLON) {
        if (byte !== COLON_SIGN) return unexpected(state, depth, inObject, line);
        state = VALUE;
        byte = bytes[++i] as number;
        if (byte === SPACE) byte = bytes[++i] as number;
        if (byte <= SPACE) continue;
      }

      if (state === VALUE) {
        if (inObject === 0 && depth > 0 && byte !== CLOSE_ARRAY) {
          members = (members + 1) | 0;
          if (members > limits.arrayElementCount) return exceeded("array element count", openedAt);
        }
        if (byte === QUOTE) {
          const start = i + 1;
          i = plainTextEnd(start);
          if (bytes[i] !== QUOTE || i - start > limits.stringValueLength) {
            i = start;
            state = IN_STRING;
            continue;
          }
          i++;
        } else if (isDigit(byte) || byte === MINUS) {
          const after = numberEnd(i);
          if ((after === end || after === ~end) && !last) {
            i = tokens.shortenNumber(i, end);
            if (inObject === 0) members--;
            break;
          }
          if (after < 0) return invalid("Expecting a digit", line);
          i = after;
        } else if (byte === OPEN_OBJECT || byte === OPEN_ARRAY) {
          if (++depth > limits.containerDepth) return exceeded("container depth", line);
          if (height === stack.length) height = this.storedLevels().pack();
          stack[height++] = members;
          // A distance, unlike a line number, repeats from level to level, so it packs well.
          stack[height++] = ((line - openedAt) << 1) | inObject;
          members = 0;
          openedAt = line;
          inObject = byte === OPEN_OBJECT ? 1 : 0;
          state = byte === OPEN_OBJECT ? NAME : VALUE;
          i++;
          continue;
        } else if (byte !== CLOSE_ARRAY) {
          const length = literalLength(i);
          if (length === 0) {
            if (last || end - i >= tokens.LONGEST_LITERAL) return unexpected(state, depth, inObject, line);
            if (inObject === 0) members--;
            break;
          }
          i += length;
        } else if (members !== 0 || depth === 0) return unexpected(state, depth, inObject, line);
        state = SEPARATOR;
        byte = bytes[i] as number;
      }

      if (byte === COMMA && depth > 0) {
        state = inObject === 1 ? NAME : VALUE;
        i++;
      } else if (byte === (inObject === 1 ? CLOSE_OBJECT : CLOSE_ARRAY) && depth > 0) {
        if (names !== undefined && inObject === 1) names.drop(members);
        if (height === 0) height = this.storedLevels().unpack();
        const outer = stack[--height] as number;
        members = stack[--height] as number;
        inObject = outer & 1;
        openedAt -= outer >> 1;
        depth--;
        i++;
      } else if (byte > SPACE) return unexpected(state, depth, inObject, line);
    }

    if (last) return undefined;
    this.state = state;
    this.line = line;
    this.depth = depth;
    this.inObject = inObject;
    this.members = members;
    this.openedAt = openedAt;
    this.stoppedAt = i;
    this.storedLevels().park(height);
    return undefined;
  }

  /**
   * The rest of a name or a string value that has escapes, may be too long, or does not end in this window. It leaves
   * `stoppedAt` at the closing quote, or at the first byte to carry over.
   */
  private finishText(
    from: number,
    end: number,
    last: boolean,
    isName: boolean,
    line: number,
    depth: number,
  ): Violation | undefined {
    const lastWholeEscape = last ? end : end - tokens.LONGEST_ESCAPE;
    let i = plainTextEnd(from);
    while (bytes[i] === BACKSLASH && i <= lastWholeEscape) {
      const length = escapeLength(i);
      if (length === 0) break;
      i += length;
      if (bytes[i] !== BACKSLASH) i = plainTextEnd(i);
    }
    this.stoppedAt = i;
    const closed = bytes[i] === QUOTE;

    // A string has no more code points than bytes, so most need no counting.
    const limit = isName ? this.limits.objectEntryNameLength : this.limits.stringValueLength;
    if (limit !== NO_LIMIT && (!closed || this.textLength + i - from > limit)) {
      this.textLength += countCodePoints(from, i);
      if (this.textLength > limit) return exceeded(isName ? "object entry name length" : "string value length", line);
    }

    const names = isName ? this.names : undefined;
    names?.read(from, i);
    if (closed) {
      this.textLength = 0;
      if (names?.full) return invalid(`More than ${MOST_NAMES} object entry names to compare`, line);
      return names?.add(depth) === false ? invalid("Duplicate object entry name", line) : undefined;
    }
    if (bytes[i] === BACKSLASH) return i > lastWholeEscape ? undefined : invalid("Invalid escape in string", line);
    if (i === end) return last ? invalid("Unterminated string", line) : undefined;
    return invalid(i === this.badByte ? "Invalid UTF-8" : "Control character in string", line);
  }

  private storedLevels(): StoredLevels {
    this.levels ??= new StoredLevels();
    return this.levels;
  }
}

function unexpected(state: number, depth: number, inObject: number, line: number): Violation {
  if (state === NAME) return invalid("Expecting an object entry name", line);
  if (state === COLON) return invalid("Expecting :", line);
  if (state === VALUE) return invalid("Expecting a value", line);
  if (depth === 0) return invalid("Expecting the end of the document", line);
  return invalid(inObject === 1 ? "Expecting , or }" : "Expecting , or ]", line);
}
