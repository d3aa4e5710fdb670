/** The PROXY protocol's header, in both versions: how a load balancer says whose connection it is passing on. */
import { isIPv4, isIPv6 } from "node:net";
import { MalformedMessage } from "../http1/lines.ts";
import { normalizeAddress } from "../net/address.ts";

export interface ProxyHeader {
  /** How many bytes it takes up. */
  readonly length: number;
  /** Undefined if the connection is the balancer's own, as a health check is. */
  readonly client: { readonly address: string; readonly port: number; readonly localPort: number } | undefined;
}

const V1_START = Buffer.from("PROXY ");
const V1_LONGEST = 107;
const V1 = /^PROXY (?:UNKNOWN(?: .*)?|TCP([46]) (\S+) (\S+) (0|[1-9]\d{0,4}) (0|[1-9]\d{0,4}))\r\n$/;
const V2_START = Buffer.from("\r\n\r\n\0\r\nQUIT\n");
const V2_FIXED = 16;
/** As in nginx. The rest of a header is a few extensions, which are skipped. */
export const LONGEST_PROXY_HEADER = 4096;
const LOCAL = 0x20;
const PROXY = 0x21;
/** The size of an address, by the byte that names TCP over IPv4 or IPv6. */
const ADDRESS_SIZES: Readonly<Record<number, number>> = { 17: 4, 33: 16 };

function invalid(): never {
  throw new MalformedMessage("its PROXY header is not valid");
}

function mayStartWith(bytes: Buffer, start: Buffer): boolean {
  const length = Math.min(bytes.length, start.length);
  return start.compare(bytes, 0, length, 0, length) === 0;
}

/** The header that `bytes` start with; undefined until it is whole. Throws MalformedMessage. */
export function parseProxyHeader(bytes: Buffer): ProxyHeader | undefined {
  if (mayStartWith(bytes, V1_START)) return parseText(bytes);
  if (mayStartWith(bytes, V2_START)) return parseBinary(bytes);
  throw new MalformedMessage("it does not start with a PROXY header, which proxy_protocol requires");
}

function parseText(bytes: Buffer): ProxyHeader | undefined {
  const length = bytes.subarray(0, V1_LONGEST).indexOf("\n") + 1;
  if (length === 0) return bytes.length < V1_LONGEST ? undefined : invalid();
  const [, family, from = "", to = "", ...ports] = V1.exec(bytes.toString("latin1", 0, length)) ?? invalid();
  if (family === undefined) return { length, client: undefined };
  const [port = 0, localPort = 0] = ports.map(Number);
  if (![from, to].every(family === "4" ? isIPv4 : isIPv6) || Math.max(port, localPort) > 65535) invalid();
  return { length, client: { address: normalizeAddress(from) ?? invalid(), port, localPort } };
}

function parseBinary(bytes: Buffer): ProxyHeader | undefined {
  if (bytes.length < V2_FIXED) return undefined;
  const command = bytes.readUInt8(12);
  const length = V2_FIXED + bytes.readUInt16BE(14);
  if ((command !== LOCAL && command !== PROXY) || length > LONGEST_PROXY_HEADER) invalid();
  if (bytes.length < length) return undefined;
  const size = ADDRESS_SIZES[bytes.readUInt8(13)];
  if (command === LOCAL || size === undefined) return { length, client: undefined };
  const ports = V2_FIXED + 2 * size;
  if (length < ports + 4) invalid();
  const from = bytes.subarray(V2_FIXED, V2_FIXED + size);
  const written = size === 4 ? from.join(".") : from.toString("hex").replace(/.{4}(?!$)/g, "$&:");
  const address = normalizeAddress(written) ?? invalid();
  return { length, client: { address, port: bytes.readUInt16BE(ports), localPort: bytes.readUInt16BE(ports + 2) } };
}
