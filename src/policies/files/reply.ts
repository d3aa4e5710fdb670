/** A file as a reply: its type, its validators, conditional requests (RFC 9110 §13) and ranges (§14). */
import { closeSync } from "node:fs";
import { type Body, readPiece } from "../../http/body.ts";
import { HeaderList } from "../../http/headers.ts";
import { typeOfFile } from "../../http/media-type.ts";
import type { Exchange } from "../../policy/exchange.ts";
import { Fault } from "../../policy/fault.ts";
import { answer, Reply } from "../../policy/reply.ts";
import type { OpenFile } from "./folder.ts";

const PRECONDITION_FAILED = new Fault("PreconditionFailed", 412, "The file is not the version that the request names");

function rangeNotSatisfiable(size: number): Fault {
  return new Fault("RangeNotSatisfiable", 416, "The range is outside the file", {
    headers: [["Content-Range", `bytes */${size}`]],
  });
}

function lists(header: string, ...tags: string[]): boolean {
  return header === "*" || header.split(",").some((tag) => tags.includes(tag.trim()));
}

/** Seconds. NaN, which compares as false, for a header that is absent or no date. */
function dateIn(headers: HeaderList, key: string): number {
  const value = headers.get(key);
  return value !== undefined && /\d\d:\d\d:\d\d/.test(value) ? Date.parse(value) / 1000 : Number.NaN;
}

/** RFC 9110 §13.2.2. */
function statusByConditions(asked: HeaderList, tag: string, modified: number): 200 | 304 | 412 {
  const match = asked.get("if-match");
  if (match === undefined ? modified > dateIn(asked, "if-unmodified-since") : !lists(match, tag)) return 412;
  const noneMatch = asked.get("if-none-match");
  const isFresh =
    noneMatch === undefined ? modified <= dateIn(asked, "if-modified-since") : lists(noneMatch, tag, `W/${tag}`);
  return isFresh ? 304 : 200;
}

/** The one range that `header` asks for, which may be empty. Several, or a malformed one, get the whole file. */
function rangeIn(header: string, size: number): { start: number; end: number } | undefined {
  const [, first = "", last = ""] = /^bytes=\s*(\d*)-(\d*)$/i.exec(header) ?? [];
  if (first === "") return last === "" ? undefined : { start: Math.max(0, size - Number(last)), end: size };
  if (last !== "" && Number(last) < Number(first)) return undefined;
  return { start: Number(first), end: last === "" ? size : Math.min(size, Number(last) + 1) };
}

/** Takes `file` over, and closes it when the request ends. */
export function fileReply(exchange: Exchange, file: OpenFile): Reply | Fault {
  const { size, modified } = file;
  let descriptor: number | undefined = file.descriptor;
  exchange.onEnd(() => {
    descriptor = undefined;
    closeSync(file.descriptor);
  });
  const part = (start: number, end: number): Body => ({
    length: end - start,
    read: (offset) => readPiece(descriptor, start + offset, end - start - offset),
  });

  const { headers: asked, method } = exchange.request;
  // As nginx writes it, so that caches stay valid when a site moves over.
  const tag = `"${modified.toString(16)}-${size.toString(16)}"`;
  const date = new Date(modified * 1000).toUTCString();
  const headers = HeaderList.fromRaw(["Last-Modified", date, "ETag", tag]);
  const status = statusByConditions(asked, tag, modified);
  if (status !== 200) return status === 304 ? answer(304, headers) : PRECONDITION_FAILED;
  headers.append("Content-Type", typeOfFile(file.name));
  headers.append("Accept-Ranges", "bytes");

  const isCurrent = [undefined, tag, date].includes(asked.get("if-range"));
  const range = method === "GET" && isCurrent && size > 0 ? rangeIn(asked.get("range") ?? "", size) : undefined;
  if (range === undefined) return new Reply(200, headers, part(0, size));
  if (range.start >= range.end) return rangeNotSatisfiable(size);
  headers.append("Content-Range", `bytes ${range.start}-${range.end - 1}/${size}`);
  return new Reply(206, headers, part(range.start, range.end));
}
