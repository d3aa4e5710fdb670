/** Reads single tokens of RFC 8259 from the window. Positions go in and come out; nothing is built. */
import { isAscii } from "node:buffer";
import { plainTextEnd, WINDOW } from "./window.ts";

const bytes = WINDOW;
const words = new DataView(WINDOW.buffer);

const BACKSLASH = 0x5c;
const LETTER_U = 0x75;

/** The two escapes of a surrogate pair. */
export const LONGEST_ESCAPE = 12;

const HEX_DIGITS = new Int8Array(256).fill(-1);
for (const digit of "0123456789abcdefABCDEF") HEX_DIGITS[digit.charCodeAt(0)] = Number.parseInt(digit, 16);

/** What each one-letter escape stands for, or 0. */
const SHORT_ESCAPES = new Uint8Array(256);
for (const letter of '"\\/bfnrt') SHORT_ESCAPES[letter.charCodeAt(0)] = JSON.parse(`"\\${letter}"`).charCodeAt(0);

/** The value of four hex digits; negative if one is not. */
function hexValue(at: number): number {
  return (hexDigit(at) << 12) | (hexDigit(at + 1) << 8) | (hexDigit(at + 2) << 4) | hexDigit(at + 3);
}

function hexDigit(at: number): number {
  return HEX_DIGITS[bytes[at] as number] as number;
}

/** The length of the escape whose backslash is at `at`, or 0 if it is invalid. A surrogate pair is one escape. */
export function escapeLength(at: number): number {
  const letter = bytes[at + 1] as number;
  if (letter !== LETTER_U) return SHORT_ESCAPES[letter] === 0 ? 0 : 2;
  const unit = hexValue(at + 2);
  if (unit < 0) return 0;
  const paired = unit >> 10 === 0x36 && bytes[at + 6] === BACKSLASH && bytes[at + 7] === LETTER_U;
  return paired && hexValue(at + 8) >> 10 === 0x37 ? LONGEST_ESCAPE : 6;
}

/** The bytes taken by one character of a string that is known to be valid. */
export function characterLength(at: number): number {
  const lead = bytes[at] as number;
  if (lead < 0x80) return lead === BACKSLASH ? escapeLength(at) : 1;
  return Math.clz32(~lead << 24);
}

/** The code point of that character, whichever way it is spelled. */
export function codePointAt(at: number, length: number): number {
  const lead = bytes[at] as number;
  if (length === 1) return lead;
  if (lead === BACKSLASH) {
    if (length === 2) return SHORT_ESCAPES[bytes[at + 1] as number] as number;
    if (length === 6) return hexValue(at + 2);
    return 0x10000 + (((hexValue(at + 2) & 0x3ff) << 10) | (hexValue(at + 8) & 0x3ff));
  }
  let point = lead & (0x7f >> length);
  for (let i = 1; i < length; i++) point = (point << 6) | ((bytes[at + i] as number) & 0x3f);
  return point;
}

/** The length, after unescaping, of a valid part of a string. */
export function countCodePoints(from: number, to: number): number {
  if (plainTextEnd(from) >= to && isAscii(bytes.subarray(from, to))) return to - from;
  let count = 0;
  for (let i = from; i < to; i += characterLength(i)) count++;
  return count;
}

export function isDigit(byte: number): boolean {
  return byte >= 0x30 && byte <= 0x39;
}

/** Four bytes at a time: adding 0x46 sets the top bit of one above "9", and taking 0x30 that of one below "0". */
function digitsEnd(from: number): number {
  for (let i = from; ; i = (i + 4) | 0) {
    const word = words.getInt32(i, true);
    const others = ((word + 0x46464646) | (word - 0x30303030)) & 0x80808080;
    if (others !== 0) return (i + ((32 - Math.clz32(~others & (others - 1))) >> 3)) | 0;
  }
}

/** Indentation is passed four spaces at a time. */
export function spacesEnd(from: number): number {
  let i = from;
  while (words.getInt32(i, true) === 0x20202020) i = (i + 4) | 0;
  while (bytes[i] === 0x20) i = (i + 1) | 0;
  return i;
}

/** The end of one or more digits, or the complement of `from` if there is none. */
function requiredDigitsEnd(from: number): number {
  const end = digitsEnd(from);
  return end === from ? ~end : end;
}

function integerEnd(from: number): number {
  const first = bytes[from] === 0x2d ? from + 1 : from;
  return bytes[first] === 0x30 ? first + 1 : requiredDigitsEnd(first);
}

function exponentEnd(from: number): number {
  return requiredDigitsEnd(bytes[from] === 0x2b || bytes[from] === 0x2d ? from + 1 : from);
}

/**
 * The end of the number at `from`, or the complement (`~`) of the position where a digit is missing. Its parts are
 * functions of their own so that each is small enough to be inlined.
 */
export function numberEnd(from: number): number {
  let i = integerEnd(from);
  if (i >= 0 && bytes[i] === 0x2e) i = requiredDigitsEnd(i + 1);
  return i >= 0 && ((bytes[i] as number) | 0x20) === 0x65 ? exponentEnd(i + 1) : i;
}

/**
 * Rewrites the unfinished number that ends at `to` with one digit for each run of digits, and returns its new start.
 * The grammar cannot tell the difference, and a number of any length is then carried over in a few bytes.
 */
export function shortenNumber(from: number, to: number): number {
  let start = to;
  for (let i = to - 1; i >= from; i--) {
    const byte = bytes[i] as number;
    if (i === from || !isDigit(byte) || !isDigit(bytes[i - 1] as number)) bytes[--start] = byte;
  }
  return start;
}

const TRUE = 0x65757274;
const NULL = 0x6c6c756e;
const FALS = 0x736c6166;

export const LONGEST_LITERAL = 5;

/** The length of the `true`, `false` or `null` at `at`, or 0. */
export function literalLength(at: number): number {
  const word = words.getInt32(at, true);
  if (word === TRUE || word === NULL) return 4;
  return word === FALS && bytes[at + 4] === 0x65 ? 5 : 0;
}

/** Where the last character before `end` starts if it has several bytes, since more of them may follow; else `end`. */
export function wholeCharactersEnd(end: number): number {
  for (let i = end - 1; i >= 0 && i >= end - 3 && (bytes[i] as number) >= 0x80; i--) {
    if ((bytes[i] as number) >= 0xc0) return i;
  }
  return end;
}

/** The start of the first sequence before `end` that is not UTF-8 (RFC 3629 §4), or `end`. */
export function validUtf8End(end: number): number {
  for (let i = 0; i < end; ) {
    const length = (bytes[i] as number) < 0x80 ? 1 : characterLength(i);
    if ((bytes[i] as number) >= 0x80 && (i + length > end || !isUtf8Sequence(i, length))) return i;
    i += length;
  }
  return end;
}

const SMALLEST_CODE_POINT = [0, 0, 0x80, 0x800, 0x10000];

function isUtf8Sequence(at: number, length: number): boolean {
  if (length < 2 || length > 4) return false;
  for (let i = 1; i < length; i++) if ((bytes[at + i] as number) >> 6 !== 2) return false;
  const point = codePointAt(at, length);
  return point >= (SMALLEST_CODE_POINT[length] as number) && point <= 0x10ffff && point >> 11 !== 0x1b;
}
