/** The host's side of `crypto`. */
import { randomBytes, timingSafeEqual } from "node:crypto";
import { asBytes, asChoice, asText } from "../untrusted.ts";
import { exportKey, generateKey, importKey } from "./keys.ts";
import { beginTask, hashing, type Stream } from "./operations.ts";

const ENCODINGS = ["hex", "base64", "base64url"] as const;
const HASHES = ["sha1", "sha256", "sha384", "sha512"] as const;
const MOST_RANDOM_BYTES = 65_536;

const parse = (json: unknown, what: string) => JSON.parse(asText(json, what));
const optional = (bytes: unknown): Uint8Array | undefined => (bytes === undefined ? bytes : asBytes(bytes, "bytes"));

/** For one sandbox, which has one operation under way at most. */
export function cryptoFunctions() {
  let stream: Stream | undefined;

  function end(last: unknown): Uint8Array | boolean {
    const ending = stream as Stream;
    stream = undefined;
    return ending.end(asBytes(last ?? "", "the signature"));
  }

  return {
    randomUuid: () => crypto.randomUUID(),
    randomBytes: (length: unknown) => randomBytes(Math.min(Number(length), MOST_RANDOM_BYTES)),
    equal: (a: unknown, b: unknown) => timingSafeEqual(asBytes(a, "a digest"), asBytes(b, "a digest")),
    beginHash(algorithm: unknown, key: unknown): void {
      stream = hashing(asChoice(algorithm, "algorithm", HASHES), optional(key));
    },
    endHash: (encoding: unknown) => (end(undefined) as Buffer).toString(asChoice(encoding, "encoding", ENCODINGS)),

    cryptoBegin(task: unknown, key: unknown, iv: unknown, additionalData: unknown): number {
      const bytes = { iv: optional(iv), additionalData: optional(additionalData) };
      stream = beginTask(
        { ...parse(task, "the algorithm"), ...bytes },
        key === undefined ? key : parse(key, "the key"),
      );
      return stream.tagBytes ?? 0;
    },
    cryptoUpdate: (piece: unknown) => stream?.update(asBytes(piece, "the data")),
    cryptoEnd: end,
    importKey: (wish: unknown, bytes: unknown) =>
      JSON.stringify(importKey(parse(wish, "the key"), asBytes(bytes ?? "", "the key"))),
    exportKey: (format: unknown, key: unknown) => exportKey(format, parse(key, "the key")),
    generateKey: (wish: unknown) => JSON.stringify(generateKey(parse(wish, "the algorithm"))),
  };
}
