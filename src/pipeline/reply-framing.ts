import { type Body, EMPTY_BODY } from "../http/body.ts";
import type { HeaderList } from "../http/headers.ts";
import type { ReplyHead } from "../http1/reply-head.ts";
import type { Reply } from "../policy/reply.ts";

/** What the upstream sent, before any stage changed it. */
export interface Original {
  readonly head: ReplyHead;
  /** Its body, if that was gathered whole. */
  readonly body: Body | undefined;
  readonly trailers: HeaderList | undefined;
}

export interface ReplyFraming {
  /** The `Content-Length`, or -1 for none. */
  readonly length: number;
  /** What follows the head: the upstream's body as it comes, raw bytes both ways, or a whole body. */
  readonly content: "stream" | "tunnel" | Body;
  readonly trailers: HeaderList | undefined;
}

/** RFC 9112 §6.3. */
export function carriesBody(method: string, status: number): boolean {
  return method !== "HEAD" && status !== 204 && status !== 304;
}

/** How `reply` goes to the client. `original` is undefined for the gateway's own. Throws for a status that cannot. */
export function frameReply(method: string, reply: Reply, original: Original | undefined): ReplyFraming {
  const { status } = reply;
  const was = original?.head.status;
  if (status === 101 && was === 101) {
    return { length: -1, content: reply.body ?? "tunnel", trailers: undefined };
  }
  if (!(status >= 200 && status <= 999)) throw new Error(`a stage set the status ${status}`);

  const hasBody = carriesBody(method, status);
  const hadBody = carriesBody(method, was ?? 200);
  const untouched = original !== undefined && (reply.body === undefined || reply.body === original.body);
  const streams = untouched && reply.body === undefined && hasBody && hadBody && was !== 101;
  const body = reply.body ?? EMPTY_BODY;
  const trailers = untouched ? original.trailers : undefined;

  let { length } = body;
  if (status === 204 || (status === 304 && was !== 304)) length = -1;
  // The upstream's own length stands while its body does; a HEAD or a 304 has the length without the body.
  else if (untouched && (streams || !hasBody || trailers !== undefined)) length = original.head.length;
  // A stage's body for a HEAD or a 304 was made from an empty one, so its length is not that of a GET's.
  else if (original !== undefined && !hasBody && !hadBody) length = -1;
  if (reply.filters !== undefined) length = -1;
  return { length, content: streams ? "stream" : hasBody ? body : EMPTY_BODY, trailers };
}
