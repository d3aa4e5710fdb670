/** `crypto.subtle`. The host checks the arguments and does the work, at once, so that it counts toward `cpu`. */
import { type AlgorithmChoice, type KeyRecord, LARGEST_WHOLE, type Operation } from "../../protocol.ts";
import { host, toBuffer } from "../core.ts";
import { DOMException } from "./dom-exception.ts";
import { bytesOf, feed } from "./feed.ts";

type Algorithm = string | Readonly<Record<string, unknown>>;

const INTERNAL = Symbol("internal");

let recordOf: (key: unknown) => string;

/** A key lives in the script's own memory, so it counts toward `memory` and lasts through a restart. */
export class CryptoKey {
  readonly #json: string;
  readonly #record: KeyRecord;

  static {
    recordOf = (key) => {
      if (key instanceof CryptoKey) return key.#json;
      throw new TypeError("expected a CryptoKey, from await crypto.subtle.importKey()");
    };
  }

  constructor(token: symbol, record: KeyRecord) {
    if (token !== INTERNAL) throw new TypeError("Illegal constructor: use crypto.subtle.importKey()");
    const { publicExponent } = record.algorithm;
    this.#json = JSON.stringify(record);
    this.#record = record;
    if (publicExponent) Object.assign(record.algorithm, { publicExponent: Uint8Array.from(publicExponent) });
  }

  get type(): string {
    return this.#record.type;
  }

  get extractable(): boolean {
    return this.#record.extractable;
  }

  get algorithm(): object {
    return this.#record.algorithm;
  }

  get usages(): readonly string[] {
    return this.#record.usages;
  }

  get [Symbol.toStringTag](): string {
    return "CryptoKey";
  }
}

function choiceOf(algorithm: Algorithm): AlgorithmChoice {
  if (typeof algorithm === "string") return { name: algorithm };
  const { name, hash, namedCurve, length, saltLength, tagLength } = algorithm;
  const hashName = hash === undefined ? undefined : choiceOf(hash as Algorithm).name;
  return { name, hash: hashName, namedCurve, length, saltLength, tagLength } as AlgorithmChoice;
}

/** What the host takes in one piece. Even copying a huge one would take too long. */
function whole(value: unknown): ArrayBuffer {
  if (bytesOf(value).length <= LARGEST_WHOLE) return toBuffer(value);
  throw new DOMException(`only the data may be larger than ${LARGEST_WHOLE} bytes`, "NotSupportedError");
}

function begin(operation: Operation, algorithm: Algorithm, key?: unknown): number {
  const { iv, label, additionalData } = Object(algorithm);
  const [first, second] = [iv ?? label, additionalData].map((bytes) => (bytes === undefined ? bytes : whole(bytes)));
  const record = operation === "digest" ? undefined : recordOf(key);
  return host.cryptoBegin(JSON.stringify({ operation, ...choiceOf(algorithm) }), record, first, second);
}

/** `last` is a signature or a tag. */
function transform(data: Uint8Array, last?: Uint8Array): ArrayBuffer {
  const pieces = [...feed(data), host.cryptoEnd(last && toBuffer(last)) as ArrayBuffer];
  const whole = new Uint8Array(pieces.reduce((length, piece) => length + piece.byteLength, 0));
  let at = 0;
  for (const piece of pieces) {
    whole.set(new Uint8Array(piece), at);
    at += piece.byteLength;
  }
  return whole.buffer;
}

function wish(algorithm: Algorithm, extractable: unknown, usages: Iterable<string>, more?: object): string {
  return JSON.stringify({ algorithm: choiceOf(algorithm), extractable: !!extractable, usages: [...usages], ...more });
}

function unsupported(name: string): () => Promise<never> {
  return async () => {
    throw new DOMException(
      `crypto.subtle.${name} is not available: make the key elsewhere and import it`,
      "NotSupportedError",
    );
  };
}

export const subtle = {
  async digest(algorithm: Algorithm, data: unknown): Promise<ArrayBuffer> {
    const bytes = bytesOf(data);
    begin("digest", algorithm);
    return transform(bytes);
  },

  async sign(algorithm: Algorithm, key: unknown, data: unknown): Promise<ArrayBuffer> {
    const bytes = bytesOf(data);
    begin("sign", algorithm, key);
    return transform(bytes);
  },

  async verify(algorithm: Algorithm, key: unknown, signature: unknown, data: unknown): Promise<boolean> {
    const [claimed, bytes] = [whole(signature), bytesOf(data)];
    begin("verify", algorithm, key);
    feed(bytes);
    return host.cryptoEnd(claimed) === true;
  },

  async encrypt(algorithm: Algorithm, key: unknown, data: unknown): Promise<ArrayBuffer> {
    const bytes = bytesOf(data);
    begin("encrypt", algorithm, key);
    return transform(bytes);
  },

  async decrypt(algorithm: Algorithm, key: unknown, data: unknown): Promise<ArrayBuffer> {
    const bytes = bytesOf(data);
    const tagAt = Math.max(0, bytes.length - begin("decrypt", algorithm, key));
    return transform(bytes.subarray(0, tagAt), bytes.subarray(tagAt));
  },

  async importKey(format: string, data: unknown, algorithm: Algorithm, extractable: unknown, usages: string[]) {
    const [jwk, bytes] = format === "jwk" ? [data] : [undefined, whole(data)];
    if (jwk instanceof ArrayBuffer || ArrayBuffer.isView(jwk)) throw new TypeError("a JWK is an object, not bytes");
    const record = host.importKey(wish(algorithm, extractable, usages, { format, jwk }), bytes);
    return new CryptoKey(INTERNAL, JSON.parse(record));
  },

  async exportKey(format: string, key: unknown): Promise<object> {
    const exported = host.exportKey(format, recordOf(key));
    return typeof exported === "string" ? JSON.parse(exported) : exported;
  },

  async generateKey(algorithm: Algorithm, extractable: unknown, usages: string[]): Promise<object> {
    const records: KeyRecord[] = JSON.parse(host.generateKey(wish(algorithm, extractable, usages)));
    const [first, second] = records.map((record) => new CryptoKey(INTERNAL, record));
    return second === undefined ? (first as CryptoKey) : { publicKey: first, privateKey: second };
  },

  ...Object.fromEntries(["deriveBits", "deriveKey", "wrapKey", "unwrapKey"].map((name) => [name, unsupported(name)])),
};
