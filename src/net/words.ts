/**
 * Address text as four 32-bit words, most significant first, with IPv4 as `::ffff:a.b.c.d`.
 *
 * Every request passes through here, so it does not use ipaddr.js, which takes microseconds an address and also
 * accepts octal, hexadecimal and short forms of IPv4. The fuzz test compares the two.
 */

export type Family = 4 | 6;

const DOT = 0x2e;
const COLON = 0x3a;
const MAPPED = 0xffff;
const groups = new Uint16Array(8);

/** Fills `words` from a bare address, without port, brackets or zone. Undefined if `text` is not one. */
export function readWords(text: string, words: Int32Array): Family | undefined {
  const ipv4 = readIpv4(text, 0);
  if (ipv4 >= 0) {
    words[0] = 0;
    words[1] = 0;
    words[2] = MAPPED;
    words[3] = ipv4;
    return 4;
  }
  if (!readGroups(text)) return undefined;
  for (let i = 0; i < 4; i++) words[i] = ((groups[2 * i] as number) << 16) | (groups[2 * i + 1] as number);
  return words[0] === 0 && words[1] === 0 && words[2] === MAPPED ? 4 : 6;
}

/** The bits of word `index` that lie within the first `prefix` of the 128. */
export function prefixMask(prefix: number, index: number): number {
  const bits = prefix - 32 * index;
  if (bits <= 0) return 0;
  return bits >= 32 ? -1 : -1 << (32 - bits);
}

/** The value of the four decimal parts from `start` to the end of `text`, or -1. */
export function readIpv4(text: string, start: number): number {
  let value = 0;
  let part = -1;
  let dots = 0;
  for (let i = start; i < text.length; i++) {
    const code = text.charCodeAt(i);
    if (code === DOT) {
      if (part < 0 || ++dots > 3) return -1;
      value = (value << 8) | part;
      part = -1;
    } else {
      const digit = code - 0x30;
      // Other software reads a leading zero as octal, so such text names two addresses (RFC 6943 §3.1.1).
      if (digit < 0 || digit > 9 || part === 0) return -1;
      part = part < 0 ? digit : part * 10 + digit;
      if (part > 255) return -1;
    }
  }
  return dots === 3 && part >= 0 ? ((value << 8) | part) >>> 0 : -1;
}

/** Fills `groups` from the forms of RFC 4291 §2.2. */
function readGroups(text: string): boolean {
  const end = text.length;
  let gap = text.startsWith("::") ? 0 : -1;
  let count = 0;
  let at = gap === 0 ? 2 : 0;
  while (at < end) {
    const start = at;
    let group = 0;
    for (; at < end && at < start + 4; at++) {
      const digit = hexDigit(text.charCodeAt(at));
      if (digit < 0) break;
      group = (group << 4) | digit;
    }
    if (at === start || count === 8) return false;
    if (at < end && text.charCodeAt(at) === DOT) {
      const ipv4 = readIpv4(text, start);
      if (ipv4 < 0 || count > 6) return false;
      groups[count++] = ipv4 >>> 16;
      groups[count++] = ipv4;
      break;
    }
    groups[count++] = group;
    if (at === end) break;
    if (text.charCodeAt(at) !== COLON || ++at === end) return false;
    if (text.charCodeAt(at) === COLON) {
      if (gap >= 0) return false;
      gap = count;
      at++;
    }
  }
  if (gap < 0) return count === 8;
  const zeros = 8 - count;
  for (let i = 7; i >= gap; i--) groups[i] = i - zeros >= gap ? (groups[i - zeros] as number) : 0;
  return zeros > 0;
}

function hexDigit(code: number): number {
  if (code >= 0x30 && code <= 0x39) return code - 0x30;
  const lower = code | 0x20;
  return lower >= 0x61 && lower <= 0x66 ? lower - 0x57 : -1;
}
