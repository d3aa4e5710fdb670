/** A strict reader of a reply's head and trailers (RFC 9112). What it cannot read in exactly one way, it refuses. */
import { HeaderList, isFieldValue, isToken, listMembers } from "../http/headers.ts";
import { dropNamedBy, isFraming, isHopByHop } from "../http/hop-by-hop.ts";
import type { ReplyHead } from "./call.ts";

export class MalformedReply extends Error {}

export interface ParsedHead extends ReplyHead {
  readonly chunked: boolean;
  /** Whether the connection may carry another request. */
  readonly persistent: boolean;
  readonly upgrade: string | undefined;
}

const STATUS_LINE = /^HTTP\/1\.[01] [1-9]\d\d(?: [\t\x20-\x7e\x80-\xff]*)?$/;
const LENGTH = /^\d{1,15}$/;
const MOST_CACHED_NAMES = 1024;
const LONGEST_CACHED_NAME = 64;

/** Names that were already checked, and their lower case. An upstream sends the same few over and over. */
const knownNames = new Map<string, string>();

function keyOf(name: string): string {
  const known = knownNames.get(name);
  if (known !== undefined) return known;
  if (!isToken(name)) throw new MalformedReply("a header name is not a token");
  if (name.length > LONGEST_CACHED_NAME) return name.toLowerCase();
  if (knownNames.size >= MOST_CACHED_NAMES) knownNames.clear();
  // A copy, since a slice would keep its whole head alive.
  const copy = Buffer.from(name, "latin1").toString("latin1");
  const key = copy.toLowerCase();
  knownNames.set(copy, key);
  return key;
}

function isBlank(code: number): boolean {
  return code === 32 || code === 9;
}

/** Reads the lines from `start` on. `text` ends with the last line's CRLF. */
function readFields(text: string, start: number): HeaderList {
  const fields = new HeaderList();
  for (let at = start; at < text.length; ) {
    const lineEnd = text.indexOf("\r", at);
    const colon = text.indexOf(":", at);
    if (colon === -1 || colon > lineEnd || text.charCodeAt(lineEnd + 1) !== 10) {
      throw new MalformedReply("a header line is not a name, a colon and a value");
    }
    let from = colon + 1;
    let to = lineEnd;
    while (from < to && isBlank(text.charCodeAt(from))) from++;
    while (to > from && isBlank(text.charCodeAt(to - 1))) to--;
    const name = text.slice(at, colon);
    const value = text.slice(from, to);
    if (!isFieldValue(value)) throw new MalformedReply("a header value holds a control character");
    fields.push(keyOf(name), name, value);
    at = lineEnd + 2;
  }
  return fields;
}

/** `text` is a head without its final empty line. */
export function parseHead(text: string): ParsedHead {
  const lineEnd = text.indexOf("\r\n");
  const line = text.slice(0, lineEnd);
  if (!STATUS_LINE.test(line)) throw new MalformedReply("its first line is not an HTTP/1.x status line");
  const headers = readFields(text, lineEnd + 2);
  const { keys, values } = headers;
  let length = -1;
  let chunked = false;
  let connection: string | undefined;
  let upgrade: string | undefined;
  for (let i = 0; i < keys.length; i++) {
    const key = keys[i];
    const value = values[i] as string;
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
  headers.deleteWhere(isHopByHop);
  if (connection !== undefined) dropNamedBy(connection, headers);
  const closes = connection !== undefined && connection !== "keep-alive" && listMembers(connection).includes("close");
  const status = (text.charCodeAt(9) - 48) * 100 + (text.charCodeAt(10) - 48) * 10 + text.charCodeAt(11) - 48;
  return { status, reason: line.slice(13), headers, length, chunked, persistent: isHttp11 && !closes, upgrade };
}

/** `text` is a trailer section without its final empty line. */
export function parseTrailers(text: string): HeaderList | undefined {
  const trailers = readFields(text, 0);
  trailers.deleteWhere(isFraming);
  return trailers.length > 0 ? trailers : undefined;
}
