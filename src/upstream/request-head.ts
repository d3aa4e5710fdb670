import { type Outbox, openOutbox } from "../http1/outbox.ts";
import type { UpstreamRequest } from "./call.ts";
import type { UpstreamAddress } from "./settings.ts";

/** The request line and headers exactly as `member` receives them. The result holds until the next call. */
export function writeHead(request: UpstreamRequest, member: UpstreamAddress): Outbox {
  const { framing } = request;
  const outbox = openOutbox();
  outbox.put(request.method);
  outbox.put(" ");
  outbox.put(member.basePath);
  outbox.put(request.target);
  outbox.put(" HTTP/1.1\r\nHost: ");
  outbox.put(request.host ?? member.authority);
  outbox.putFields(request.headers, "host");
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
