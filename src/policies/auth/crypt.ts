/**
 * MD5-crypt (`$1$`, and Apache's `$apr1$`) and SHA-crypt (`$5$`, `$6$`), which give up the thread after every few
 * rounds. Libraries for them run to the end in one go, which takes seconds at the higher counts of rounds.
 */
import { setImmediate } from "node:timers/promises";

type Algorithm = "md5" | "sha256" | "sha512";

const ALPHABET = "./0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz";
/** A few tenths of a millisecond. */
const ROUNDS_A_TURN = 250;

/** The order in which each writes its digest's bytes. */
const ORDER: Readonly<Record<Algorithm, readonly number[]>> = {
  md5: [0, 6, 12, 1, 7, 13, 2, 8, 14, 3, 9, 15, 4, 10, 5, 11],
  sha256: [...rotatingThirds(10, 2), 31, 30],
  sha512: [...rotatingThirds(21, 1), 63],
};

/** One byte from each third of a digest, starting `step` thirds further on each time. */
function rotatingThirds(third: number, step: number): number[] {
  return Array.from({ length: third }, (_, i) => [0, 1, 2].map((k) => i + third * ((step * i + k) % 3))).flat();
}

/** Three bytes at a time, from the lowest six bits up. */
function encode(algorithm: Algorithm, digest: Buffer): string {
  const bytes = Buffer.from(ORDER[algorithm].map((index) => digest[index] as number));
  let text = "";
  for (let at = 0; at < bytes.length; at += 3) {
    const count = Math.min(3, bytes.length - at);
    const bits = bytes.readUIntBE(at, count);
    for (let i = 0; i <= count; i++) text += ALPHABET[(bits >> (6 * i)) & 63];
  }
  return text;
}

function hash(algorithm: Algorithm, parts: readonly Uint8Array[]): Buffer {
  return Bun.CryptoHasher.hash(algorithm, Buffer.concat(parts));
}

/** `bytes` again and again, cut to `length`. */
function repeated(bytes: Buffer, length: number): Buffer {
  return Buffer.alloc(length, bytes);
}

/** One or the other for each binary digit of `length`, from the lowest. */
function byBits(length: number, ifSet: Buffer, ifClear: Buffer): Buffer[] {
  const parts: Buffer[] = [];
  for (let bits = length; bits > 0; bits >>= 1) parts.push(bits & 1 ? ifSet : ifClear);
  return parts;
}

async function stretch(
  algorithm: Algorithm,
  first: Buffer,
  password: Buffer,
  salt: Buffer,
  rounds: number,
): Promise<string> {
  let digest = first;
  for (let round = 0; round < rounds; round++) {
    if (round % ROUNDS_A_TURN === 0) await setImmediate();
    const parts = [round & 1 ? password : digest];
    if (round % 3 !== 0) parts.push(salt);
    if (round % 7 !== 0) parts.push(password);
    parts.push(round & 1 ? digest : password);
    digest = hash(algorithm, parts);
  }
  return encode(algorithm, digest);
}

/** What follows the last `$` of a hash that starts with `magic`. */
export function md5Crypt(password: Buffer, magic: Buffer, salt: Buffer): Promise<string> {
  const { length } = password;
  const alternate = repeated(hash("md5", [password, salt, password]), length);
  const bits = byBits(length, Buffer.alloc(1), password.subarray(0, 1));
  return stretch("md5", hash("md5", [password, magic, salt, alternate, ...bits]), password, salt, 1000);
}

/** The same, by Ulrich Drepper's "Unix crypt using SHA-256 and SHA-512". */
export function shaCrypt(
  algorithm: "sha256" | "sha512",
  password: Buffer,
  salt: Buffer,
  rounds: number,
): Promise<string> {
  const { length } = password;
  const alternate = hash(algorithm, [password, salt, password]);
  const first = hash(algorithm, [password, salt, repeated(alternate, length), ...byBits(length, alternate, password)]);
  const ofPassword = repeated(hash(algorithm, Array(length).fill(password)), length);
  const ofSalt = repeated(hash(algorithm, Array(16 + (first[0] as number)).fill(salt)), salt.length);
  return stretch(algorithm, first, ofPassword, ofSalt, rounds);
}
