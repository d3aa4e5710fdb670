import type { Data } from "../../protocol.ts";
import { host, library, toData } from "../core.ts";
import { bytesOf, feed, PIECE } from "./feed.ts";

const MOST_RANDOM_BYTES = 65_536;
const INTEGER_ARRAY = /^(?:Big)?(?:Int|Uint)\d+(?:Clamped)?Array$/;

/** HMAC itself would hash a long key first (RFC 2104 §2), but in one piece. */
function shortKey(algorithm: string, key: unknown): Data {
  if ((typeof key === "string" ? key : bytesOf(key)).length <= PIECE) return toData(key);
  host.beginHash(algorithm, undefined);
  feed(key);
  return host.cryptoEnd(undefined) as ArrayBuffer;
}

function hash(algorithm: string, key: unknown, data: unknown, encoding: string): string {
  host.beginHash(algorithm, key === undefined ? undefined : shortKey(algorithm, key));
  feed(data);
  return host.endHash(encoding);
}

function refuse(message: string, name: string): never {
  throw new (library("dom-exception").DOMException)(message, name);
}

export const crypto = {
  get subtle(): object {
    return library("subtle").subtle;
  },

  randomUUID(): string {
    return host.randomUuid();
  },

  getRandomValues(array: Uint8Array): Uint8Array {
    if (!INTEGER_ARRAY.test(array?.[Symbol.toStringTag])) refuse("expected an array of integers", "TypeMismatchError");
    if (array.byteLength > MOST_RANDOM_BYTES) refuse(`at most ${MOST_RANDOM_BYTES} bytes`, "QuotaExceededError");
    bytesOf(array).set(new Uint8Array(host.randomBytes(array.byteLength)));
    return array;
  },

  sha256(data: unknown, options: { encoding?: string } = {}): string {
    if (typeof options !== "object")
      throw new TypeError("write crypto.sha256(data) or crypto.sha256(data, { encoding })");
    return hash("sha256", undefined, data, options.encoding ?? "hex");
  },

  hmac(key: unknown, data: unknown, options: { algorithm?: string; encoding?: string } = {}): string {
    // Taken for options, the data of hmac("sha256", key, data) would go unsigned.
    if (typeof options !== "object" || ArrayBuffer.isView(options)) {
      throw new TypeError("write crypto.hmac(key, data) or crypto.hmac(key, data, { algorithm, encoding })");
    }
    return hash(options.algorithm ?? "sha256", key ?? null, data, options.encoding ?? "hex");
  },

  /** Digests are of one length, so not even the lengths are compared openly. */
  timingSafeEqual(a: unknown, b: unknown): boolean {
    return host.equal(crypto.sha256(a), crypto.sha256(b));
  },
};
