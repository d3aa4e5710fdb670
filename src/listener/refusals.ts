/** What the listener refuses before there is a whole head. */

import { EMPTY_BODY } from "../http/body.ts";
import { HeaderList } from "../http/headers.ts";
import { MalformedMessage } from "../http1/lines.ts";
import { type Outbox, openOutbox } from "../http1/outbox.ts";
import { putReplyHead } from "../http1/reply-writer.ts";
import { parseRequestLine, type RequestHead, type RequestLine } from "../http1/request-head.ts";
import { Fault } from "../policy/fault.ts";
import { badRequest } from "../policy/faults.ts";

export const HEAD_TIMEOUT = new Fault("ClientTimeout", 408, "The request's head did not arrive in time", {
  detail: "header_timeout",
});

const UNKNOWN: RequestLine = { method: "", target: "", version: "1.1" };

/** Throws `error` again unless it is the request's fault. */
export function malformed(error: unknown): Fault {
  if (!(error instanceof MalformedMessage)) throw error;
  return badRequest(`The request is malformed: ${error.message}`, error.status);
}

/** What can be told of a request from the start of its head, for the log, and to answer a HEAD without a body. */
export function salvage(text: string): RequestHead {
  let line = UNKNOWN;
  try {
    line = parseRequestLine(text);
  } catch {}
  const headers = new HeaderList();
  return { ...line, headers, body: 0, persistent: false, awaitsContinue: false, asksForWebSocket: false };
}

/** For a connection that cannot be kept even until its request has come. No policy shapes it. */
export function unaskedReply(fault: Fault): Outbox {
  const { status, headers, body = EMPTY_BODY } = fault.toReply();
  const { length } = body;
  const outbox = openOutbox();
  putReplyHead(outbox, { status, reason: undefined, headers, length, framing: "sized", connection: "close" }, false);
  outbox.putBytes(body.read(0));
  return outbox;
}
