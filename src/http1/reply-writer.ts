/** Writes a reply's head (RFC 9112 §4). */
import type { HeaderList } from "../http/headers.ts";
import { reasonOf } from "../http/status.ts";
import type { Outbox } from "./outbox.ts";

export interface OutgoingHead {
  readonly status: number;
  /** Undefined for the standard one. */
  readonly reason: string | undefined;
  readonly headers: HeaderList;
  /** The `Content-Length`, also of a reply that has no body; -1 for none. */
  readonly length: number;
  readonly framing: "sized" | "chunked" | "until-close" | "none" | "tunnel";
  readonly connection: "close" | "keep-alive" | undefined;
}

let dateSecond = 0;
let dateLine = "";

/** RFC 9110 §6.6.1 asks a proxy to add one. */
function currentDateLine(): string {
  const second = Math.floor(Date.now() / 1000);
  if (second !== dateSecond) dateLine = `\r\nDate: ${new Date(second * 1000).toUTCString()}`;
  dateSecond = second;
  return dateLine;
}

/** `begun`: its first byte, which all status lines share, has been sent. */
function putStatusLine(outbox: Outbox, status: number, reason: string, begun: boolean): void {
  const line = status === 200 && reason === "OK" ? "HTTP/1.1 200 OK" : `HTTP/1.1 ${status} ${reason}`;
  outbox.put(begun ? line.slice(1) : line);
}

export function putInterimHead(outbox: Outbox, status: number, headers: HeaderList | undefined, begun: boolean): void {
  putStatusLine(outbox, status, reasonOf(status), begun);
  if (headers !== undefined) outbox.putFields(headers, "");
  outbox.put("\r\n\r\n");
}

export function putReplyHead(outbox: Outbox, head: OutgoingHead, begun: boolean): void {
  const { status, headers, length, framing, connection } = head;
  putStatusLine(outbox, status, head.reason ?? reasonOf(status), begun);
  // Only chunks can carry the trailers that it announces.
  outbox.putFields(headers, framing === "chunked" ? "" : "trailer");
  if (framing === "tunnel") return outbox.put("\r\nUpgrade: websocket\r\nConnection: Upgrade\r\n\r\n");
  if (!headers.has("date")) outbox.put(currentDateLine());
  if (framing === "chunked") outbox.put("\r\nTransfer-Encoding: chunked");
  if (length !== -1) {
    outbox.put("\r\nContent-Length: ");
    outbox.put(`${length}`);
  }
  if (connection !== undefined) outbox.put(`\r\nConnection: ${connection}`);
  outbox.put("\r\n\r\n");
}
