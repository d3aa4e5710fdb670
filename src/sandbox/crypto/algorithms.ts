/** The algorithms of `crypto.subtle`, and the errors that the Web Cryptography API gives. */
import type { AlgorithmChoice } from "../protocol.ts";

export type Family = "secret" | "rsa" | "ec" | "ed25519";

export interface Algorithm {
  readonly name: string;
  readonly family: Family;
  /** The usages of a secret or private key, and then those of a secret or public one. */
  readonly usages: readonly [readonly string[], readonly string[]];
  /** A JWK's `alg`, from the size of the hash or of the key. */
  readonly jwkName?: (bits: number) => string;
}

const SIGNING = [["sign"], ["verify"]] as const;
const ENCRYPTING = [
  ["decrypt", "unwrapKey"],
  ["encrypt", "wrapKey"],
] as const;

const shaName = (start: string) => (bits: number) => `${start}${bits === 160 ? 1 : bits}`;

const ALGORITHMS: readonly Algorithm[] = [
  { name: "HMAC", family: "secret", usages: SIGNING, jwkName: shaName("HS") },
  { name: "AES-GCM", family: "secret", usages: ENCRYPTING, jwkName: (bits) => `A${bits}GCM` },
  { name: "RSASSA-PKCS1-v1_5", family: "rsa", usages: SIGNING, jwkName: shaName("RS") },
  { name: "RSA-PSS", family: "rsa", usages: SIGNING, jwkName: shaName("PS") },
  { name: "RSA-OAEP", family: "rsa", usages: ENCRYPTING, jwkName: (bits) => `RSA-OAEP${bits > 160 ? `-${bits}` : ""}` },
  { name: "ECDSA", family: "ec", usages: SIGNING },
  { name: "Ed25519", family: "ed25519", usages: SIGNING },
];

export interface Hash {
  readonly name: string;
  /** As `node:crypto` knows it. */
  readonly id: string;
  readonly bits: number;
}

const HASHES: readonly Hash[] = [
  { name: "SHA-1", id: "sha1", bits: 160 },
  ...[256, 384, 512].map((bits) => ({ name: `SHA-${bits}`, id: `sha${bits}`, bits })),
];

const CURVES = [
  { name: "P-256", id: "prime256v1" },
  { name: "P-384", id: "secp384r1" },
  { name: "P-521", id: "secp521r1" },
];

type ErrorName = "DataError" | "InvalidAccessError" | "NotSupportedError" | "OperationError" | "SyntaxError";

export function refuse(name: ErrorName, message: string): never {
  throw new DOMException(message, name);
}

/** Runs a step of `node:crypto`, whose own errors are of no use to a script. */
export function attempt<T>(name: ErrorName, message: string, step: () => T): T {
  try {
    return step();
  } catch (error) {
    if (error instanceof DOMException) throw error;
    return refuse(name, message);
  }
}

function named<T extends { readonly name: string }>(list: readonly T[], name: unknown, what: string): T {
  if (name === undefined) throw new TypeError(`the algorithm needs ${what}`);
  const found = list.find((each) => each.name.toLowerCase() === String(name).toLowerCase());
  const names = list.map((each) => each.name).join(", ");
  return found ?? refuse("NotSupportedError", `"${String(name).slice(0, 40)}" is not available here: use ${names}`);
}

export const algorithmOf = ({ name }: AlgorithmChoice): Algorithm => named(ALGORITHMS, name, "a name");
export const hashOf = (name: unknown): Hash => named(HASHES, name, "a hash");
export const curveOf = (name: unknown): (typeof CURVES)[number] => named(CURVES, name, "a namedCurve");
