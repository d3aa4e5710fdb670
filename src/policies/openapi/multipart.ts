/** `multipart/form-data` (RFC 7578), read strictly and without holding its files. */
import { isUtf8 } from "node:buffer";
import type { Body } from "../../http/body.ts";
import { nextTurn } from "../../runtime/body-turns.ts";
import { Mismatch, shown } from "./mismatch.ts";

const LONGEST_HEAD = 8 * 1024;
const MOST_PARTS = 1000;
const BYTES_PER_TURN = 1024 * 1024;
/** Parsers disagree on escapes and on `name*`, so a name has none. */
const DISPOSITION =
  /^form-data;[ \t]*name=(?:"([^"\\]*)"|([\w.[\]-]+))((?:;[ \t]*filename\*?=(?:"[^"]*"|[^;"]*)){0,2})$/i;

const malformed = (why: string): Mismatch => new Mismatch(`body is not valid multipart data: ${why}`);

function copyOf(body: Body, start: number, end: number): Buffer {
  const bytes = Buffer.allocUnsafe(end - start);
  for (let filled = 0; filled < bytes.length; ) {
    const piece = body.read(start + filled).subarray(0, bytes.length - filled);
    bytes.set(piece, filled);
    filled += piece.length;
  }
  return bytes;
}

/** Where `marker` stands in `body`. */
async function findAll(body: Body, marker: Buffer): Promise<number[]> {
  const offsets: number[] = [];
  const window = Buffer.allocUnsafe(Math.min(body.length, 64 * 1024));
  for (let start = 0, kept = 0, turnEnd = BYTES_PER_TURN; start + kept < body.length; ) {
    if (start >= turnEnd) {
      await nextTurn(BYTES_PER_TURN);
      turnEnd += BYTES_PER_TURN;
    }
    const piece = body.read(start + kept).subarray(0, window.length - kept);
    window.set(piece, kept);
    const seen = window.subarray(0, kept + piece.length);
    for (let at = seen.indexOf(marker); at !== -1; at = seen.indexOf(marker, at + 1)) {
      if (offsets.push(start + at) > MOST_PARTS + 1) throw malformed(`it has more than ${MOST_PARTS} parts`);
    }
    kept = Math.min(seen.length, marker.length - 1);
    window.copyWithin(0, seen.length - kept, seen.length);
    start += seen.length - kept;
  }
  return offsets;
}

function nameIn(head: string): string {
  const lines = head.split("\r\n");
  const valuesOf = (key: string) =>
    lines.filter((line) => line.toLowerCase().startsWith(`${key}:`)).map((line) => line.slice(key.length + 1).trim());
  const dispositions = valuesOf("content-disposition");
  const [, quoted, bare] = DISPOSITION.exec(dispositions[0] ?? "") ?? [];
  const isClear = dispositions.length === 1 && lines.every((line) => /^[\w-]+:[^\r\n]*$/.test(line));
  if (!isClear || (quoted ?? bare) === undefined) throw malformed("a part has no one name");
  if (valuesOf("content-transfer-encoding").some((coding) => !/^(?:binary|[78]bit)$/i.test(coding))) {
    throw malformed("a part has a Content-Transfer-Encoding");
  }
  return (quoted ?? bare) as string;
}

/** Each part's name and text. One that is not `wanted` is empty, and the others have `limit` bytes between them. */
export async function readParts(
  body: Body,
  boundary: string | undefined,
  wanted: (name: string) => boolean,
  limit: number,
): Promise<[name: string, text: string][]> {
  if (boundary === undefined || !/^[\w'()+,./:=? -]{1,70}$/.test(boundary)) throw malformed("it has no boundary");
  const marker = Buffer.from(`--${boundary}`);
  const offsets = await findAll(body, marker);
  const textAt = (start: number, length: number) => copyOf(body, start, Math.min(body.length, start + length));
  const last = offsets.at(-1);
  if (last === undefined || `${textAt(last + marker.length, 2)}` !== "--") throw malformed("it does not end");
  let left = limit;
  return offsets.slice(0, -1).map((offset, i) => {
    const start = offset + marker.length;
    const end = (offsets[i + 1] as number) - 2;
    const front = end > start ? textAt(start, Math.min(LONGEST_HEAD, end - start)) : Buffer.alloc(0);
    const headEnd = front.indexOf("\r\n\r\n");
    // Some parsers take a boundary after a bare line feed, or with more on its line, and others do not.
    if (front.indexOf("\r\n") !== 0 || headEnd <= 0 || `${textAt(end, 2)}` !== "\r\n") {
      throw malformed("a boundary is not on a line of its own, or a part has no head");
    }
    const name = nameIn(front.toString("utf8", 2, headEnd));
    if (!wanted(name)) return [name, ""];
    left -= end - start - headEnd - 4;
    if (left < 0) throw new Mismatch(`body has more than ${limit} bytes to check`, 413);
    const content = copyOf(body, start + headEnd + 4, end);
    if (!isUtf8(content)) throw new Mismatch(`body/${shown(name)} is not UTF-8 text`);
    return [name, content.toString()];
  });
}
