import type { HeaderList } from "../http/headers.ts";
import { isFraming } from "../http/hop-by-hop.ts";
import type { UpstreamRequest } from "./call.ts";
import type { UpstreamAddress } from "./settings.ts";

/** Bytes on their way out. Copying each piece in is far cheaper than joining some forty strings. */
export class Outbox {
  bytes = Buffer.allocUnsafeSlow(128 * 1024);
  length = 0;

  /** `text` is a byte string. */
  put(text: string): void {
    const { length } = this;
    if (length + text.length > this.bytes.length) this.grow(length + text.length);
    const { bytes } = this;
    for (let i = 0; i < text.length; i++) bytes[length + i] = text.charCodeAt(i);
    this.length = length + text.length;
  }

  private grow(needed: number): void {
    const larger = Buffer.allocUnsafeSlow(2 * needed);
    larger.set(this.bytes);
    this.bytes = larger;
  }
}

const outbox = new Outbox();

/** The request line and headers exactly as `member` receives them. The result holds until the next call. */
export function writeHead(request: UpstreamRequest, member: UpstreamAddress): Outbox {
  const { framing } = request;
  outbox.length = 0;
  outbox.put(request.method);
  outbox.put(" ");
  outbox.put(member.basePath);
  outbox.put(request.target);
  outbox.put(" HTTP/1.1\r\nHost: ");
  outbox.put(request.host ?? member.authority);
  putFields(request.headers);
  if (request.upgrade) outbox.put("\r\nUpgrade: websocket\r\nConnection: Upgrade");
  if (framing !== undefined) {
    outbox.put(framing === "chunked" ? "\r\nTransfer-Encoding: " : "\r\nContent-Length: ");
    outbox.put(`${framing}`);
  }
  outbox.put("\r\n\r\n");
  return outbox;
}

/** `writeHead`, as a byte string. */
export function requestHead(request: UpstreamRequest, member: UpstreamAddress): string {
  const { bytes, length } = writeHead(request, member);
  return bytes.toString("latin1", 0, length);
}

/** The end of a chunked body. */
export function lastChunk(trailers: HeaderList | undefined): Buffer {
  const lines = trailers?.entries().map(([name, value]) => `${name}: ${value}\r\n`) ?? [];
  return Buffer.from(`0\r\n${lines.join("")}\r\n`, "latin1");
}

function putFields({ keys, names, values }: HeaderList): void {
  for (let i = 0; i < keys.length; i++) {
    const key = keys[i] as string;
    if (key === "host" || isFraming(key)) continue;
    outbox.put("\r\n");
    outbox.put(names[i] as string);
    outbox.put(": ");
    outbox.put(values[i] as string);
  }
}
