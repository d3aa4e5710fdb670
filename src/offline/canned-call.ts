import { bytesOf } from "../http/body.ts";
import { HeaderList } from "../http/headers.ts";
import { reasonOf } from "../http/status.ts";
import type { ReplyHead } from "../http1/reply-head.ts";
import { parseHead } from "../http1/reply-head.ts";
import type { Clock } from "../runtime/clock.ts";
import type { ReplyReceiver, UpstreamCall, UpstreamRequest } from "../upstream/call.ts";
import { requestHead } from "../upstream/request-head.ts";
import type { UpstreamAddress } from "../upstream/settings.ts";

export interface CannedReply {
  readonly status: number;
  readonly headers: HeaderList;
  readonly body: Uint8Array;
  readonly delay: number;
  readonly fails: "unavailable" | "timeout" | undefined;
}

export const NOT_CONTACTED = "nothing is contacted offline";
export const FAILS_AS_TOLD = "the test case says that it fails";

export const EMPTY_REPLY: CannedReply = {
  status: 200,
  headers: new HeaderList(),
  body: new Uint8Array(),
  delay: 0,
  fails: undefined,
};

/** A request as the upstream read it. */
export interface Received {
  readonly origin: string;
  readonly method: string;
  readonly target: string;
  readonly headers: HeaderList;
  readonly body: Buffer;
}

/** Read by the parser of real replies, which drops what is hop-by-hop. */
export function headOf({ status, headers, body }: CannedReply): ReplyHead {
  const framed = headers.clone();
  framed.delete("transfer-encoding");
  if (status !== 204 && status !== 304) framed.set("Content-Length", `${body.length}`);
  else framed.delete("content-length");
  const lines = framed.entries().map(([name, value]) => `${name}: ${value}\r\n`);
  return parseHead(`HTTP/1.1 ${status} ${reasonOf(status)}\r\n${lines.join("")}\r\n`);
}

/** Stands in for an upstream's first member: it takes the whole request, waits out its delay and replies. */
export class CannedCall implements UpstreamCall {
  readonly startedAt: number;
  /** True while only the clock keeps it from replying. */
  delaying = false;
  private readonly member: UpstreamAddress;
  private readonly head: string;
  private readonly chunks: Uint8Array[] = [];
  private cancelled = false;

  constructor(
    readonly request: UpstreamRequest,
    private readonly receiver: ReplyReceiver,
    /** Undefined if there is nothing to reply with. */
    private readonly replyTo: (call: CannedCall) => CannedReply | undefined,
    private readonly clock: Clock,
  ) {
    this.startedAt = clock.now();
    this.member = request.upstream.members[0] as UpstreamAddress;
    this.head = requestHead(request, this.member);
    receiver.onUpstreamChosen(this.member);
    if (request.body === undefined) return;
    this.write(bytesOf(request.body));
    this.end();
  }

  get received(): Received {
    const [first = "", ...lines] = this.head.slice(0, -"\r\n\r\n".length).split("\r\n");
    const [method = "", target = ""] = first.split(" ");
    const headers = HeaderList.fromRaw(lines.flatMap((line) => line.split(/: (.*)/s, 2)));
    return { origin: this.member.origin, method, target, headers, body: Buffer.concat(this.chunks) };
  }

  write(chunk: Uint8Array): boolean {
    this.chunks.push(chunk);
    return true;
  }

  end(): void {
    queueMicrotask(() => {
      const reply = this.replyTo(this);
      const answer = (): void => {
        this.delaying = false;
        queueMicrotask(() => this.answer(reply));
      };
      this.delaying = !this.cancelled && (reply?.delay ?? 0) > 0;
      if (this.delaying) this.clock.after(reply?.delay ?? 0, answer);
      else answer();
    });
  }

  cancel(): void {
    this.cancelled = true;
    this.delaying = false;
  }

  // The reply comes in one piece, so there is nothing to hold back.
  pause(): void {}
  resume(): void {}

  private answer(reply: CannedReply | undefined): void {
    const { receiver } = this;
    if (this.cancelled) return;
    if (reply === undefined) return receiver.onUpstreamError("unavailable", NOT_CONTACTED);
    if (reply.fails !== undefined) {
      receiver.onUpstreamError(reply.fails, FAILS_AS_TOLD);
      return;
    }
    receiver.onUpstreamHead(headOf(reply));
    const hasBody = this.request.method !== "HEAD" && reply.status !== 204 && reply.status !== 304;
    if (!this.cancelled) receiver.onUpstreamEnd(hasBody && reply.body.length > 0 ? reply.body : undefined, undefined);
  }
}
