import type { Data, Pairs } from "../protocol.ts";
import { toPairs } from "./headers.ts";
import { isBytes, toBuffer } from "./host.ts";

function encode(body: unknown): [data: Data, type: string | undefined] {
  if (typeof body === "string") return [body, "text/plain; charset=utf-8"];
  if (isBytes(body)) return [toBuffer(body), undefined];
  if (Object(body)[Symbol.toStringTag] === "URLSearchParams") return [`${body}`, "application/x-www-form-urlencoded"];
  if (body instanceof Promise) throw new TypeError("the body is a promise: await it first");
  return [JSON.stringify(body), "application/json"];
}

/** The headers and body of an answer or a `fetch`. The body's kind gives its type, unless the script names one. */
export function content(headers: unknown, body: unknown): { pairs: Pairs; data: Data | undefined } {
  const pairs = toPairs(headers);
  if (body === undefined || body === null) return { pairs, data: undefined };
  const [data, type] = encode(body);
  if (type && !pairs.some(([name]) => name.toLowerCase() === "content-type")) pairs.push(["Content-Type", type]);
  return { pairs, data };
}
