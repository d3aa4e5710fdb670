/** The header and trailer lines of both directions (RFC 9112 §5), from text that a LineReader has checked. */
import { HeaderList, isToken, keyOf, listMembers } from "../http/headers.ts";
import { MalformedMessage } from "./lines.ts";

interface Name {
  readonly name: string;
  readonly key: string;
}

const LENGTH = /^\d{1,15}$/;
const NAME_SLOTS = 1024;
const LONGEST_KNOWN_NAME = 64;

/** The same few names come again and again; knowing one saves its check and two strings. Values are never kept. */
const names = new Array<Name | undefined>(NAME_SLOTS).fill(undefined);

function readName(text: string, from: number, to: number): Name {
  const length = to - from;
  const mixed = length * 131 + text.charCodeAt(from) * 31 + text.charCodeAt(from + (length >> 1)) * 7;
  const slot = (mixed + text.charCodeAt(to - 1) * 17) & (NAME_SLOTS - 1);
  const known = names[slot];
  if (known !== undefined && known.name.length === length && text.startsWith(known.name, from)) return known;
  const written = text.slice(from, to);
  if (!isToken(written)) throw new MalformedMessage("a header line does not start with a name and a colon");
  if (length > LONGEST_KNOWN_NAME) return { name: written, key: keyOf(written) };
  // A copy, since a slice would keep its whole head alive.
  const name = Buffer.from(written, "latin1").toString("latin1");
  names[slot] = { name, key: keyOf(name) };
  return names[slot];
}

function isBlank(code: number): boolean {
  return code === 32 || code === 9 || code === 13;
}

/** The lines of `text` from `from` up to its final empty one. */
export function parseFields(text: string, from: number): HeaderList {
  const headers = new HeaderList();
  for (let at = from, end = text.indexOf("\n", at); end < text.length - 1; end = text.indexOf("\n", at)) {
    const colon = text.indexOf(":", at);
    const { name, key } = readName(text, at, colon === -1 || colon > end ? at : colon);
    let first = colon + 1;
    let last = end;
    while (first < last && isBlank(text.charCodeAt(first))) first++;
    while (last > first && isBlank(text.charCodeAt(last - 1))) last--;
    headers.push(key, name, text.slice(first, last));
    at = end + 1;
  }
  return headers;
}

/** What a head's fields say of its body and its connection. */
export class Framing {
  /** The `Content-Length`, or -1 without one. */
  length = -1;
  chunked = false;
  /** Whether an equal `Content-Length` stands more than once. */
  repeatsLength = false;
  /** The `Connection` lines, joined. */
  connection: string | undefined = undefined;
  upgrade: string | undefined = undefined;
  expect: string | undefined = undefined;

  /** Throws MalformedMessage for whatever could be framed in two ways (RFC 9112 §6.3). */
  constructor({ keys, values }: HeaderList, isHttp11: boolean) {
    for (let i = 0; i < keys.length; i++) {
      const key = keys[i];
      const value = values[i] as string;
      if (key === "content-length") this.readLength(value);
      else if (key === "transfer-encoding") this.readCoding(value);
      else if (key === "connection") this.connection = joined(this.connection, value);
      else if (key === "upgrade") this.upgrade = joined(this.upgrade, value);
      else if (key === "expect") this.expect = joined(this.expect, value);
    }
    if (this.chunked && this.length !== -1) {
      throw new MalformedMessage("it has both Content-Length and Transfer-Encoding");
    }
    if (this.chunked && !isHttp11) throw new MalformedMessage("it is HTTP/1.0 and chunked");
  }

  /** Whether `Connection` lists `option`, which is in lower case. */
  asks(option: string): boolean {
    const { connection } = this;
    if (connection === undefined || connection === "keep-alive" || connection === "close") return connection === option;
    return listMembers(connection).includes(option);
  }

  private readLength(value: string): void {
    if (!LENGTH.test(value)) throw new MalformedMessage("its Content-Length is not a number");
    this.repeatsLength = this.length !== -1;
    if (this.repeatsLength && this.length !== Number(value)) {
      throw new MalformedMessage("it has two different Content-Length headers");
    }
    this.length = Number(value);
  }

  private readCoding(value: string): void {
    if (this.chunked || value.toLowerCase() !== "chunked") {
      throw new MalformedMessage("its Transfer-Encoding is not chunked alone");
    }
    this.chunked = true;
  }
}

function joined(before: string | undefined, value: string): string {
  return before === undefined ? value : `${before},${value}`;
}
