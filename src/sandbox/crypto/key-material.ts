/** Asymmetric keys between their formats. No key gets past here that one operation could take long with. */
import { createPrivateKey, createPublicKey, ECDH, type KeyObject, type webcrypto } from "node:crypto";
import type { KeyRecord } from "../protocol.ts";
import { attempt, curveOf, refuse } from "./algorithms.ts";

export type JsonWebKey = webcrypto.JsonWebKey;

/** Signing with 4,096 bits takes a few milliseconds, and eight times as long with twice as many. */
const MOST_RSA_BITS = { private: 4096, public: 8192 };
const LARGEST_EXPONENT = 2n ** 32n + 1n;
const LARGEST_KEY = 8192;
const MOST_CACHED = 64;

const parsed = new Map<string, KeyObject>();

function checked(size: number, parse: () => KeyObject): KeyObject {
  if (size > LARGEST_KEY) refuse("NotSupportedError", `the key is larger than ${LARGEST_KEY} bytes`);
  const key = attempt("DataError", "the key is not valid in this format", parse);
  const { modulusLength = 0, publicExponent = 0n } = key.asymmetricKeyDetails ?? {};
  const most = MOST_RSA_BITS[key.type as "private" | "public"];
  if (modulusLength > most) refuse("NotSupportedError", `a ${key.type} RSA key may have up to ${most} bits`);
  if (publicExponent > LARGEST_EXPONENT) refuse("NotSupportedError", "the RSA key's public exponent is too large");
  return key;
}

export function fromDer(type: "spki" | "pkcs8", der: Uint8Array): KeyObject {
  const input = { key: Buffer.from(der), format: "der" } as const;
  return checked(der.length, () =>
    type === "spki" ? createPublicKey({ ...input, type }) : createPrivateKey({ ...input, type }),
  );
}

export function fromJwk({ kty, crv, x, y, n, e, d, p, q, dp, dq, qi }: JsonWebKey): KeyObject {
  const json = JSON.stringify({ kty, crv, x, y, n, e, d, p, q, dp, dq, qi });
  const create = d === undefined ? createPublicKey : createPrivateKey;
  return checked(json.length, () => create({ key: JSON.parse(json), format: "jwk" }));
}

/** `curve` is undefined for Ed25519. */
export function fromPoint(point: Uint8Array, curve: string | undefined): KeyObject {
  const text = (bytes: Uint8Array): string => Buffer.from(bytes).toString("base64url");
  if (curve === undefined) return fromJwk({ kty: "OKP", crv: "Ed25519", x: text(point) });
  const whole = attempt("DataError", "the key is not a point on this curve", () =>
    ECDH.convertKey(point, curveOf(curve).id, undefined, undefined, "uncompressed"),
  ) as Buffer;
  const middle = (whole.length + 1) / 2;
  return fromJwk({ kty: "EC", crv: curve, x: text(whole.subarray(1, middle)), y: text(whole.subarray(middle)) });
}

export function toPoint(key: KeyObject): Buffer {
  const { x = "", y } = key.export({ format: "jwk" });
  const parts = [x, y ?? ""].map((part) => Buffer.from(part, "base64url"));
  return Buffer.concat(y === undefined ? parts : [Buffer.of(4), ...parts]);
}

export function toMaterial(key: KeyObject): string {
  return key.export({ format: "der", type: key.type === "public" ? "spki" : "pkcs8" }).toString("base64");
}

/** A script can forge a record, so its material is checked like any other. */
export function keyOf({ type, material }: KeyRecord): KeyObject {
  const format = type === "public" ? "spki" : "pkcs8";
  if (parsed.size > MOST_CACHED) parsed.delete(parsed.keys().next().value as string);
  return parsed.getOrInsertComputed(format + material, () => fromDer(format, Buffer.from(material, "base64")));
}
