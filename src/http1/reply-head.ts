/** A reply's head (RFC 9112 §4). */
import type { HeaderList } from "../http/headers.ts";
import { dropNamedBy, isHopByHop } from "../http/hop-by-hop.ts";
import { Framing, parseFields } from "./fields.ts";
import { MalformedMessage } from "./lines.ts";

export interface ReplyHead {
  readonly status: number;
  readonly reason: string;
  /** Without hop-by-hop headers. */
  readonly headers: HeaderList;
  /** The `Content-Length`, also of a reply that has no body; -1 without one. */
  readonly length: number;
}

export interface ParsedHead extends ReplyHead {
  readonly chunked: boolean;
  /** Whether the connection may carry another request. */
  readonly persistent: boolean;
  readonly upgrade: string | undefined;
}

const STATUS_LINE = /^HTTP\/1\.[01] ([1-9]\d\d)(?: ([^\r\n]*))?\r?\n/;
const USUAL_STATUS_LINE = "HTTP/1.1 200 OK\r\n";
const USUAL = [USUAL_STATUS_LINE, "200", "OK"] as const;

/** `text` is a head with its final empty line. Throws MalformedMessage. */
export function parseHead(text: string): ParsedHead {
  const line = text.startsWith(USUAL_STATUS_LINE) ? USUAL : STATUS_LINE.exec(text);
  if (line === null) throw new MalformedMessage("its first line is not an HTTP/1.x status line");
  const isHttp11 = text.charCodeAt(7) === 49;
  const headers = parseFields(text, line[0].length);
  const framing = new Framing(headers, isHttp11);
  const { length, chunked, connection, upgrade } = framing;
  headers.deleteWhere(isHopByHop);
  if (connection !== undefined) dropNamedBy(connection, headers);
  if (framing.repeatsLength) headers.replace("content-length", "Content-Length", `${length}`);
  const persistent = isHttp11 && !framing.asks("close");
  const status = line === USUAL ? 200 : Number(line[1]);
  return { status, reason: line[2] ?? "", headers, length, chunked, persistent, upgrade };
}
