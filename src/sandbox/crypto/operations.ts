/** Digests, signatures and ciphers that take their data in pieces, between which a script can be stopped. */
import crypto, { type CipherGCMTypes, constants } from "node:crypto";
import { type AlgorithmChoice, type KeyRecord, LARGEST_WHOLE, type Operation } from "../protocol.ts";
import { algorithmOf, attempt, hashOf, refuse } from "./algorithms.ts";
import { keyOf } from "./key-material.ts";

export interface Stream {
  /** How many bytes at the end of the data are a tag, which `end` takes. */
  readonly tagBytes?: number;
  update(piece: Uint8Array): Uint8Array | undefined;
  /** `last` is a signature or a tag. */
  end(last: Uint8Array): Uint8Array | boolean;
}

export interface Task extends AlgorithmChoice {
  readonly operation: Operation;
  /** The `iv`, or RSA-OAEP's `label`. */
  readonly iv: Uint8Array | undefined;
  readonly additionalData: Uint8Array | undefined;
}

const TAG_BITS = [32, 64, 96, 104, 112, 120, 128];

function whole(bytes: Uint8Array | undefined, what: string): Uint8Array | undefined {
  if ((bytes?.length ?? 0) > LARGEST_WHOLE)
    refuse("NotSupportedError", `${what} is larger than ${LARGEST_WHOLE} bytes`);
  return bytes;
}

function feeding(sink: { update(piece: Uint8Array): unknown }, end: Stream["end"]): Stream {
  return { update: (piece) => void sink.update(piece), end };
}

function gathering(end: (data: Uint8Array, last: Uint8Array) => Uint8Array | boolean): Stream {
  let data: Uint8Array = new Uint8Array();
  return {
    update(piece) {
      data = whole(Buffer.concat([data, piece]), "the data") as Uint8Array;
      return undefined;
    },
    end: (last) => end(data, last),
  };
}

/** With a key, an HMAC. */
export function hashing(id: string, key?: Uint8Array): Stream {
  const hash = key === undefined ? crypto.createHash(id) : crypto.createHmac(id, whole(key, "the key") as Uint8Array);
  return feeding(hash, () => hash.digest());
}

function hmac({ operation }: Task, { algorithm, material }: KeyRecord): Stream {
  const stream = hashing(hashOf(algorithm.hash?.name).id, Buffer.from(material, "base64"));
  if (operation === "sign") return stream;
  const end = (claimed: Uint8Array): boolean => {
    const actual = stream.end(claimed) as Uint8Array;
    return actual.length === claimed.length && crypto.timingSafeEqual(actual, claimed);
  };
  return { ...stream, end };
}

function aesGcm({ operation, iv, additionalData, tagLength = 128 }: Task, { material }: KeyRecord): Stream {
  if (iv === undefined) throw new TypeError("AES-GCM needs an iv");
  if (!TAG_BITS.includes(tagLength)) refuse("OperationError", `tagLength is one of ${TAG_BITS.join(", ")}`);
  const secret = Buffer.from(material, "base64");
  const name = `aes-${8 * secret.length}-gcm` as CipherGCMTypes;
  const tagBytes = tagLength / 8;
  const create = operation === "encrypt" ? crypto.createCipheriv : crypto.createDecipheriv;
  const cipher = attempt("OperationError", "the iv has a length that AES-GCM cannot take", () =>
    create(name, secret, whole(iv, "the iv") as Uint8Array, { authTagLength: tagBytes } as object),
  ) as crypto.CipherGCM & crypto.DecipherGCM;
  if (whole(additionalData, "additionalData")?.length) cipher.setAAD(additionalData as Uint8Array);
  const end = (tag: Uint8Array): Uint8Array => {
    if (operation === "encrypt") return Buffer.concat([cipher.final(), cipher.getAuthTag()]);
    return attempt("OperationError", "the data was changed, or the key is another", () => {
      cipher.setAuthTag(tag);
      return cipher.final();
    });
  };
  return { tagBytes, update: (piece) => cipher.update(piece), end };
}

function rsaOaep({ operation, iv }: Task, record: KeyRecord): Stream {
  const options = {
    key: keyOf(record),
    padding: constants.RSA_PKCS1_OAEP_PADDING,
    oaepHash: hashOf(record.algorithm.hash?.name).id,
    oaepLabel: whole(iv, "the label"),
  };
  const run = operation === "encrypt" ? crypto.publicEncrypt : crypto.privateDecrypt;
  return gathering((data) =>
    attempt("OperationError", `the key cannot ${operation} this data`, () => run(options, data)),
  );
}

function signing({ operation, hash, saltLength }: Task, record: KeyRecord): Stream {
  const { name } = record.algorithm;
  const key = keyOf(record);
  const failure = `the key cannot ${operation} with these parameters`;
  if (name === "Ed25519") {
    return gathering((data, claimed) =>
      operation === "sign" ? crypto.sign(null, data, key) : crypto.verify(null, data, key, claimed),
    );
  }
  if (name === "RSA-PSS" && !(Number.isInteger(saltLength) && Number(saltLength) >= 0)) {
    throw new TypeError("RSA-PSS needs a saltLength");
  }
  const { id } = hashOf(name === "ECDSA" ? hash : record.algorithm.hash?.name);
  const padding = name === "RSA-PSS" ? { padding: constants.RSA_PKCS1_PSS_PADDING, saltLength } : {};
  const options = { key, dsaEncoding: "ieee-p1363", ...padding } as const;
  if (operation === "sign") {
    const signer = crypto.createSign(id);
    return feeding(signer, () => attempt("OperationError", failure, () => signer.sign(options)));
  }
  const verifier = crypto.createVerify(id);
  return feeding(verifier, (claimed) => {
    try {
      return verifier.verify(options, claimed);
    } catch {
      // A signature of the wrong length is simply not valid.
      return false;
    }
  });
}

const STREAMS: Readonly<Record<string, typeof signing>> = { HMAC: hmac, "AES-GCM": aesGcm, "RSA-OAEP": rsaOaep };

/** `key` is undefined for a digest. */
export function beginTask(task: Task, key: KeyRecord | undefined): Stream {
  if (key === undefined) return hashing(hashOf(task.name).id);
  const { name, usages } = algorithmOf(task);
  const { operation } = task;
  if (!usages.flat().includes(operation)) refuse("NotSupportedError", `${name} cannot ${operation}`);
  if (key.algorithm.name !== name) refuse("InvalidAccessError", `the key is not one for ${name}`);
  if (!key.usages.includes(operation)) refuse("InvalidAccessError", `the key's usages do not have "${operation}"`);
  return (STREAMS[name] ?? signing)(task, key);
}
