/** What a certificate says that `X509Certificate` does not show (RFC 5280 §4). It has parsed it, so the DER is sound. */
import type { X509Certificate } from "node:crypto";

interface Element {
  readonly tag: number;
  readonly content: Buffer;
}

export interface Limits {
  /** Version 1 has no extensions, so such a root cannot say that it is an authority. */
  readonly isVersion1: boolean;
  /** How many authorities may come between it and a client's certificate. */
  readonly pathLength: number;
  readonly maySign: boolean;
  readonly isWeaklySigned: boolean;
  /** It restricts its own use in a way that is not checked here. */
  readonly hasOtherLimits: boolean;
}

// Object identifiers, as hexadecimal DER.
const KEY_USAGE = "551d0f";
const BASIC_CONSTRAINTS = "551d13";
const NAME_CONSTRAINTS = "551d1e";
/** Those two, alternative names, policies and the extended key usage. */
const UNDERSTOOD = [KEY_USAGE, BASIC_CONSTRAINTS, "551d11", "551d20", "551d25"];
/** RSA with MD2, MD4, MD5 or SHA-1, and ECDSA with SHA-1. */
const WEAK_SIGNATURE = /^(?:2a864886f70d01010[2-5]|2b0e03021d|2a8648ce3d0401)$/;
const [BOOLEAN, INTEGER, VERSION, EXTENSIONS] = [0x01, 0x02, 0xa0, 0xa3];

function elementsOf(bytes: Buffer | undefined): Element[] {
  const elements: Element[] = [];
  for (let at = 0; bytes !== undefined && at < bytes.length; ) {
    const first = bytes.readUInt8(at + 1);
    const size = first > 0x7f ? first - 0x80 : 0;
    const start = at + 2 + size;
    const end = start + (first > 0x7f ? bytes.readUIntBE(at + 2, size) : first);
    elements.push({ tag: bytes.readUInt8(at), content: bytes.subarray(start, end) });
    at = end;
  }
  return elements;
}

/** The elements of the one sequence that `bytes` holds. */
function sequenceIn(bytes: Buffer | undefined): Element[] {
  return elementsOf(elementsOf(bytes)[0]?.content);
}

/** Throws if an extension is malformed. */
export function limitsOf({ raw }: X509Certificate): Limits {
  const [signed, algorithm] = sequenceIn(raw);
  const fields = elementsOf(signed?.content);
  const extensions = sequenceIn(fields.find(({ tag }) => tag === EXTENSIONS)?.content).map(({ content }) => {
    const parts = elementsOf(content);
    const isCritical = parts[1]?.tag === BOOLEAN && parts[1].content[0] !== 0;
    return { id: parts[0]?.content.toString("hex") ?? "", isCritical, value: parts.at(-1)?.content };
  });
  const extension = (wanted: string): Buffer | undefined => extensions.find(({ id }) => id === wanted)?.value;
  const pathLength = sequenceIn(extension(BASIC_CONSTRAINTS)).find(({ tag }) => tag === INTEGER)?.content;
  const usage = elementsOf(extension(KEY_USAGE))[0]?.content;
  return {
    isVersion1: fields[0]?.tag !== VERSION,
    pathLength: pathLength?.readUIntBE(0, pathLength.length) ?? Number.POSITIVE_INFINITY,
    maySign: usage === undefined || (usage[1] ?? 0) > 0x7f,
    isWeaklySigned: WEAK_SIGNATURE.test(elementsOf(algorithm?.content)[0]?.content.toString("hex") ?? ""),
    hasOtherLimits: extensions.some(
      ({ id, isCritical }) => id === NAME_CONSTRAINTS || (isCritical && !UNDERSTOOD.includes(id)),
    ),
  };
}
