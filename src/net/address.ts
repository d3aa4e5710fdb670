import ipaddr from "ipaddr.js";
import { type Family, prefixMask, readIpv4, readWords } from "./words.ts";

/** A network. */
export interface AddressRange {
  readonly family: Family;
  /** Its first address, as `readWords` gives it. */
  readonly words: readonly number[];
  /** Out of 128, for IPv4 too. */
  readonly prefix: number;
}

/** Room for the longest address with brackets, a zone and a port. */
const LONGEST = 128;
const WITH_PORT = /^(?:\[([^\]]*:[^\]]*)\]|([\d.]+))(?::(\d{1,5}))?$/;
const WITH_ZONE = /^([^%]*:[^%]*)%[\w.~-]+$/;
const words = new Int32Array(4);

/**
 * The one spelling of an address: without port, brackets or zone, `::ffff:a.b.c.d` as `a.b.c.d`, and IPv6 as in
 * RFC 5952. Undefined if `text` is not an address.
 */
export function normalizeAddress(text: string): string | undefined {
  if (readIpv4(text, 0) >= 0) return text;
  if (text.length > LONGEST) return undefined;
  const [, bracketed, dotted, port = "0"] = WITH_PORT.exec(text) ?? [];
  if (Number(port) > 65535) return undefined;
  const host = bracketed ?? dotted ?? text;
  const family = readWords(WITH_ZONE.exec(host)?.[1] ?? host, words);
  return family && format(family);
}

/** What per-client limits count under: an IPv4 address itself, or an IPv6 address's network, as in `2001:db8::/64`. */
export function clientNetwork(address: string, ipv6Prefix: number): string {
  if (readWords(address, words) !== 6) return address;
  keepPrefix(ipv6Prefix);
  return `${format(6)}/${ipv6Prefix}`;
}

/** An address or a CIDR range. Bits after the prefix are ignored, as in nginx. Throws an Error that shows the fix. */
export function parseRange(text: string): AddressRange {
  const [address = "", length, ...rest] = text.trim().split("/");
  const family = readWords(address, words);
  if (family === undefined || rest.length > 0) {
    throw new Error(`${quote(text)} is not an address or a CIDR range: ${suggestFix(text.trim(), address)}`);
  }
  const bits = address.includes(":") ? 128 : 32;
  if (length !== undefined && !(/^(?:0|[1-9]\d*)$/.test(length) && Number(length) <= bits)) {
    throw new Error(`${quote(text)} has a bad prefix length: after the "/", write a number from 0 to ${bits}`);
  }
  const prefix = 128 - bits + Number(length ?? bits);
  keepPrefix(prefix);
  return { family: prefix >= 96 ? family : 6, words: [0, 1, 2, 3].map((i) => words[i] as number), prefix };
}

/** As `parseRange` reads it. A single address has no prefix length. */
export function showRange({ family, words: first, prefix }: AddressRange): string {
  words.set(first);
  return prefix === 128 ? format(family) : `${format(family)}/${family === 4 ? prefix - 96 : prefix}`;
}

function keepPrefix(prefix: number): void {
  for (let i = 0; i < 4; i++) words[i] = (words[i] as number) & prefixMask(prefix, i);
}

function format(family: Family): string {
  const last = words[3] as number;
  if (family === 4) return `${last >>> 24}.${(last >>> 16) & 255}.${(last >>> 8) & 255}.${last & 255}`;
  const groups: number[] = [];
  for (const word of words) groups.push(word >>> 16, word & 0xffff);
  return new ipaddr.IPv6(groups).toRFC5952String();
}

function quote(text: string): string {
  return JSON.stringify(text.length > LONGEST ? `${text.slice(0, LONGEST)}…` : text);
}

function suggestFix(text: string, address: string): string {
  const bare = normalizeAddress(address);
  if (bare !== undefined && bare !== address) return `write "${bare}", without a port, brackets or a zone`;
  if (/[,;\s]/.test(text)) return 'write one to a string, as in ["10.0.0.0/8", "203.0.113.7"]';
  if (/^(?:\d{1,3}\.){3}\d{1,3}$/.test(address) && /\b0\d/.test(address)) {
    return "remove the leading zeros, which some software reads as octal";
  }
  const known = /^((?:\d{1,3}\.){1,3})\*(?:\.\*){0,2}$/.exec(text)?.[1]?.split(".").slice(0, -1);
  if (known) return `write "${[...known, 0, 0, 0].slice(0, 4).join(".")}/${8 * known.length}"`;
  return 'write it like "203.0.113.7", "10.0.0.0/8" or "2001:db8::/32"';
}
