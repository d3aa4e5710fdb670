/** A strict reader of a reply's head and trailers (RFC 9112). What it cannot read in exactly one way, it refuses. */
import { HeaderList, isFieldValue, isToken, keyOf, listMembers } from "../http/headers.ts";
import { dropNamedBy, isFraming, isHopByHop } from "../http/hop-by-hop.ts";

export interface ReplyHead {
  readonly status: number;
  readonly reason: string;
  /** Without hop-by-hop headers. */
  readonly headers: HeaderList;
  /** The `Content-Length`, also of a reply that has no body; -1 without one. */
  readonly length: number;
}

export class MalformedReply extends Error {}

export interface ParsedHead extends ReplyHead {
  readonly chunked: boolean;
  /** Whether the connection may carry another request. */
  readonly persistent: boolean;
  readonly upgrade: string | undefined;
}

interface Field {
  /** The whole line, without its CRLF. */
  readonly line: string;
  readonly key: string;
  readonly name: string;
  readonly value: string;
  readonly hopByHop: boolean;
}

const STATUS_LINE = /^HTTP\/1\.[01] [1-9]\d\d(?: [\t\x20-\x7e\x80-\xff]*)?\r\n/;
const USUAL_STATUS_LINE = "HTTP/1.1 200 OK\r\n";
const LENGTH = /^\d{1,15}$/;
const RECENT_SLOTS = 256;
const LARGEST_REMEMBERED_HEAD = 4096;

/** Most lines of a reply were in an earlier one too. Reusing them saves their checks and their strings. */
const recent = new Array<Field | undefined>(RECENT_SLOTS).fill(undefined);

function isBlank(code: number): boolean {
  return code === 32 || code === 9;
}

function parseField(line: string): Field {
  const colon = line.indexOf(":");
  const name = line.slice(0, Math.max(colon, 0));
  if (!isToken(name)) throw new MalformedReply("a header line does not start with a name and a colon");
  let from = colon + 1;
  let to = line.length;
  while (from < to && isBlank(line.charCodeAt(from))) from++;
  while (to > from && isBlank(line.charCodeAt(to - 1))) to--;
  const value = line.slice(from, to);
  if (!isFieldValue(value)) throw new MalformedReply("a header value holds a control character");
  const key = keyOf(name);
  return { line, key, name, value, hopByHop: isHopByHop(key) };
}

/** The line that starts at `at`. Every LF in `text` follows a CR. */
function readField(text: string, at: number): Field {
  const end = text.indexOf("\n", at) - 1;
  const slot = ((end - at) * 131 + text.charCodeAt(at) * 31 + text.charCodeAt(end - 1)) % RECENT_SLOTS;
  const known = recent[slot];
  if (known !== undefined && known.line.length === end - at && text.startsWith(known.line, at)) return known;
  const field = parseField(text.slice(at, end));
  // A slice keeps its whole head alive.
  if (text.length <= LARGEST_REMEMBERED_HEAD) recent[slot] = field;
  return field;
}

/** `text` is a head with its final empty line. */
export function parseHead(text: string): ParsedHead {
  const usual = text.startsWith(USUAL_STATUS_LINE);
  const start = usual ? USUAL_STATUS_LINE.length : STATUS_LINE.exec(text)?.[0].length;
  if (start === undefined) throw new MalformedReply("its first line is not an HTTP/1.x status line");
  const headers = new HeaderList();
  let length = -1;
  let chunked = false;
  let connection: string | undefined;
  let upgrade: string | undefined;
  for (let at = start; at < text.length - 2; ) {
    const { line, key, name, value, hopByHop } = readField(text, at);
    at += line.length + 2;
    if (!hopByHop) headers.push(key, name, value);
    if (key === "content-length") {
      if (length !== -1) throw new MalformedReply("it has two Content-Length headers");
      if (!LENGTH.test(value)) throw new MalformedReply("its Content-Length is not a number");
      length = Number(value);
    } else if (key === "transfer-encoding") {
      if (chunked || value.toLowerCase() !== "chunked")
        throw new MalformedReply("its Transfer-Encoding is not chunked");
      chunked = true;
    } else if (key === "connection") {
      connection = connection === undefined ? value : `${connection},${value}`;
    } else if (key === "upgrade") {
      upgrade = value;
    }
  }
  const isHttp11 = text.charCodeAt(7) === 49;
  if (chunked && length !== -1) throw new MalformedReply("it has both Content-Length and Transfer-Encoding");
  if (chunked && !isHttp11) throw new MalformedReply("it is HTTP/1.0 and chunked");
  if (connection !== undefined) dropNamedBy(connection, headers);
  const closes = connection !== undefined && connection !== "keep-alive" && listMembers(connection).includes("close");
  const status = usual ? 200 : Number(text.slice(9, 12));
  const reason = usual ? "OK" : text.slice(13, start - 2);
  return { status, reason, headers, length, chunked, persistent: isHttp11 && !closes, upgrade };
}

/** `text` is a trailer section with its final empty line. */
export function parseTrailers(text: string): HeaderList | undefined {
  let trailers: HeaderList | undefined;
  for (let at = 0; at < text.length - 2; ) {
    const { line, key, name, value } = readField(text, at);
    at += line.length + 2;
    if (isFraming(key)) continue;
    trailers ??= new HeaderList();
    trailers.push(key, name, value);
  }
  return trailers;
}
