/** `importKey`, `exportKey` and `generateKey` (Web Cryptography API §14.3). */
import { generateKeyPairSync, type KeyObject, randomBytes } from "node:crypto";
import type { AlgorithmChoice, KeyRecord } from "../protocol.ts";
import { asChoice } from "../untrusted.ts";
import { type Algorithm, algorithmOf, curveOf, hashOf, refuse } from "./algorithms.ts";
import { fromDer, fromJwk, fromPoint, type JsonWebKey, keyOf, toMaterial, toPoint } from "./key-material.ts";

/** What the script asks for. */
export interface KeyWish {
  readonly algorithm: AlgorithmChoice;
  readonly extractable: boolean;
  readonly usages: readonly string[];
  readonly format?: string;
  readonly jwk?: JsonWebKey;
}

const FORMATS = ["raw", "spki", "pkcs8", "jwk"] as const;
const USAGES = ["encrypt", "decrypt", "sign", "verify", "deriveKey", "deriveBits", "wrapKey", "unwrapKey"];
const JWK_TYPES = { secret: "oct", rsa: "RSA", ec: "EC", ed25519: "OKP" };
const AES_BITS = [128, 192, 256];
const LONGEST_SECRET = 16 * 1024;

function describeSecret({ name }: Algorithm, choice: AlgorithmChoice, secret: Uint8Array): KeyRecord["algorithm"] {
  const length = 8 * secret.length;
  if (name === "AES-GCM") {
    return AES_BITS.includes(length) ? { name, length } : refuse("DataError", "an AES key has 16, 24 or 32 bytes");
  }
  const hash = { name: hashOf(choice.hash).name };
  if (length === 0 || (choice.length ?? length) !== length) refuse("DataError", "the key is empty, or not of `length`");
  if (secret.length > LONGEST_SECRET) refuse("NotSupportedError", `the key is larger than ${LONGEST_SECRET} bytes`);
  return { name, hash, length };
}

function describePair({ name, family }: Algorithm, choice: AlgorithmChoice, key: KeyObject): KeyRecord["algorithm"] {
  if (key.asymmetricKeyType !== family) refuse("DataError", `the key is not one for ${name}`);
  const { modulusLength, namedCurve } = key.asymmetricKeyDetails ?? {};
  if (family === "ed25519") return { name };
  if (family === "ec") {
    const curve = curveOf(choice.namedCurve);
    return curve.id === namedCurve ? { name, namedCurve: curve.name } : refuse("DataError", "the key's curve differs");
  }
  const publicExponent = [...Buffer.from(key.export({ format: "jwk" }).e ?? "", "base64url")];
  return { name, modulusLength, publicExponent, hash: { name: hashOf(choice.hash).name } };
}

function usagesFor({ usages: [own, shared] }: Algorithm, type: KeyRecord["type"]): readonly string[] {
  return { secret: [...own, ...shared], private: own, public: shared }[type];
}

function checkUsages(usages: readonly string[], possible: readonly string[]): void {
  for (const usage of usages) asChoice(usage, "a usage", USAGES);
  const wrong = usages.find((usage) => !possible.includes(usage));
  if (wrong !== undefined) refuse("SyntaxError", `this key cannot be used to ${wrong}`);
}

function recordOf(algorithm: Algorithm, wish: KeyWish, key: KeyObject | Uint8Array): KeyRecord {
  const isSecret = key instanceof Uint8Array;
  const type = isSecret ? "secret" : key.type;
  checkUsages(wish.usages, usagesFor(algorithm, type));
  const described = isSecret
    ? describeSecret(algorithm, wish.algorithm, key)
    : describePair(algorithm, wish.algorithm, key);
  if (type !== "public" && wish.usages.length === 0) refuse("SyntaxError", `a ${type} key needs a usage`);
  const material = isSecret ? Buffer.from(key).toString("base64") : toMaterial(key);
  return { type, extractable: wish.extractable, algorithm: described, usages: [...new Set(wish.usages)], material };
}

function jwkNameOf({ algorithm }: KeyRecord): string | undefined {
  const bits = algorithm.hash ? hashOf(algorithm.hash.name).bits : algorithm.length;
  return algorithm.name === "Ed25519" ? algorithm.name : algorithmOf(algorithm).jwkName?.(bits ?? 0);
}

function importJwk(algorithm: Algorithm, wish: KeyWish): KeyRecord {
  const { jwk, usages } = wish;
  if (typeof jwk !== "object" || jwk === null) throw new TypeError("a JWK is an object: parse it first");
  const mismatch = (member: string): never => refuse("DataError", `the JWK's "${member}" does not fit`);
  if (jwk.kty !== JWK_TYPES[algorithm.family]) mismatch("kty");
  const use = algorithm.usages[0].includes("sign") ? "sig" : "enc";
  if (usages.length > 0 && (jwk.use ?? use) !== use) mismatch("use");
  const allowed = jwk.key_ops ?? usages;
  if (!Array.isArray(allowed) || !usages.every((usage) => allowed.includes(usage))) mismatch("key_ops");
  if (jwk.ext === false && wish.extractable) mismatch("ext");
  const key = algorithm.family === "secret" ? Buffer.from(String(jwk.k ?? ""), "base64url") : fromJwk(jwk);
  const record = recordOf(algorithm, wish, key);
  const curveBits = record.algorithm.namedCurve?.replace("521", "512").slice("P-".length);
  const names = [curveBits ? `ES${curveBits}` : jwkNameOf(record), algorithm.family === "ed25519" && "EdDSA"];
  if (jwk.alg !== undefined && !names.includes(String(jwk.alg))) mismatch("alg");
  return record;
}

export function importKey(wish: KeyWish, bytes: Uint8Array): KeyRecord {
  const format = asChoice(wish.format, "the format", FORMATS);
  const algorithm = algorithmOf(wish.algorithm);
  const { family } = algorithm;
  if (format === "jwk") return importJwk(algorithm, wish);
  if (format === "raw" ? family === "rsa" : family === "secret") {
    refuse("NotSupportedError", `a key for ${algorithm.name} cannot be imported as "${format}"`);
  }
  if (format !== "raw") return recordOf(algorithm, wish, fromDer(format, bytes));
  if (family === "secret") return recordOf(algorithm, wish, bytes);
  return recordOf(
    algorithm,
    wish,
    fromPoint(bytes, family === "ec" ? curveOf(wish.algorithm.namedCurve).name : undefined),
  );
}

/** Bytes, or JSON of a JWK. */
export function exportKey(written: unknown, record: KeyRecord): Uint8Array | string {
  const format = asChoice(written, "the format", FORMATS);
  const { type, extractable, usages } = record;
  if (!extractable) refuse("InvalidAccessError", "the key is not extractable");
  const material = Buffer.from(record.material, "base64");
  if (format === "jwk") {
    const members =
      type === "secret" ? { kty: "oct", k: material.toString("base64url") } : keyOf(record).export({ format });
    return JSON.stringify({ key_ops: usages, ext: true, alg: jwkNameOf(record), ...members });
  }
  if (format === { secret: "raw", public: "spki", private: "pkcs8" }[type]) return material;
  const isRsa = algorithmOf(record.algorithm).family === "rsa";
  if (format === "raw" && type === "public" && !isRsa) return toPoint(keyOf(record));
  const exists = type !== "secret" && !(format === "raw" && isRsa);
  return refuse(exists ? "InvalidAccessError" : "NotSupportedError", `this key cannot be exported as "${format}"`);
}

/** A secret key, or a public and a private one. */
export function generateKey(wish: KeyWish): KeyRecord[] {
  const algorithm = algorithmOf(wish.algorithm);
  const { family, name } = algorithm;
  const { hash, length, namedCurve } = wish.algorithm;
  // The search for primes has no bound.
  if (family === "rsa")
    refuse("NotSupportedError", "an RSA key takes too long to make: make it elsewhere and import it");
  checkUsages(wish.usages, usagesFor(algorithm, "secret"));
  if (family === "secret") {
    const bits = length ?? (name === "HMAC" ? (hashOf(hash).bits > 256 ? 1024 : 512) : undefined);
    if (bits === undefined) throw new TypeError("the algorithm needs a length");
    const fits = name === "HMAC" ? bits > 0 && bits % 8 === 0 && bits <= 8 * LONGEST_SECRET : AES_BITS.includes(bits);
    if (!fits) refuse("OperationError", `a key for ${name} cannot have ${bits} bits`);
    return [recordOf(algorithm, wish, randomBytes(bits / 8))];
  }
  const { publicKey, privateKey } =
    family === "ec"
      ? generateKeyPairSync("ec", { namedCurve: curveOf(namedCurve).id })
      : generateKeyPairSync("ed25519");
  return [publicKey, privateKey].map((key) => {
    const usages = wish.usages.filter((usage) => usagesFor(algorithm, key.type).includes(usage));
    return recordOf(algorithm, { ...wish, usages, extractable: wish.extractable || key === publicKey }, key);
  });
}
