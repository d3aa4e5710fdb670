/** A request's head (RFC 9112 §3). This is the most exposed code in the gateway: it stays strict and small. */
import type { HeaderList } from "../http/headers.ts";
import { Framing, parseFields } from "./fields.ts";
import { MalformedMessage } from "./lines.ts";

export interface RequestLine {
  readonly method: string;
  readonly target: string;
  readonly version: "1.0" | "1.1";
}

export interface RequestHead extends RequestLine {
  /** Every line, as it came. */
  readonly headers: HeaderList;
  /** The body's length, which is 0 without one. */
  readonly body: number | "chunked";
  /** Whether the client means to send another request after this one. */
  readonly persistent: boolean;
  readonly awaitsContinue: boolean;
  /** Any other upgrade, h2c above all, would carry requests past the policies; it is served as a plain request. */
  readonly asksForWebSocket: boolean;
}

/** How an HTTP/2 connection starts (RFC 9113 §3.4), as far as it reads like a head. */
export const HTTP2_PREFACE = "PRI * HTTP/2.0\r\n\r\n";

const REQUEST_LINE = /^[!#$%&'*+\-.^_`|~0-9A-Za-z]+ [!-~\x80-\xff]+ HTTP\/\d\.\d\r\n/;
const VERSION_LENGTH = " HTTP/1.1\r\n".length;

/** The first line of `text`, which a LineReader has checked. Throws MalformedMessage. */
export function parseRequestLine(text: string): RequestLine {
  if (!REQUEST_LINE.test(text)) throw new MalformedMessage("its first line is not a method, a target and HTTP/1.x");
  const end = text.indexOf("\n") + 1;
  if (text.charCodeAt(end - 5) !== 49) throw new MalformedMessage("its version is not HTTP/1.x", 505);
  const space = text.indexOf(" ");
  return {
    method: text.startsWith("GET ") ? "GET" : text.startsWith("POST ") ? "POST" : text.slice(0, space),
    target: text.slice(space + 1, end - VERSION_LENGTH),
    // RFC 9110 §2.5: a later minor version is read as the latest that is known.
    version: text.charCodeAt(end - 3) === 48 ? "1.0" : "1.1",
  };
}

/** `text` is a head with its final empty line. Throws MalformedMessage. */
export function parseRequestHead(text: string): RequestHead {
  const { method, target, version } = parseRequestLine(text);
  const isHttp11 = version === "1.1";
  const headers = parseFields(text, method.length + 1 + target.length + VERSION_LENGTH);
  const framing = new Framing(headers, isHttp11);
  if (framing.repeatsLength) throw new MalformedMessage("it has two Content-Length headers");
  const body = framing.chunked ? "chunked" : Math.max(framing.length, 0);
  // RFC 9110 §10.1.1: an HTTP/1.0 client cannot have meant it.
  const expects = isHttp11 && framing.expect !== undefined;
  if (expects && framing.expect?.toLowerCase() !== "100-continue") {
    throw new MalformedMessage("it expects something other than 100-continue", 417);
  }
  const mayUpgrade = framing.upgrade !== undefined && method === "GET" && isHttp11 && body === 0;
  return {
    method,
    target,
    version,
    headers,
    body,
    persistent: !framing.asks("close") && (isHttp11 || framing.asks("keep-alive")),
    awaitsContinue: expects && body !== 0,
    asksForWebSocket: mayUpgrade && framing.upgrade?.toLowerCase() === "websocket" && framing.asks("upgrade"),
  };
}
