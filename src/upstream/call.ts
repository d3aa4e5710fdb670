/** The interface between the pipeline and whatever answers for the upstream. */

import type { Body } from "../http/body.ts";
import type { HeaderList } from "../http/headers.ts";
import type { ReplyHead } from "../http1/reply-head.ts";
import type { ForwardSettings, HealthSettings, UpstreamAddress, UpstreamSettings } from "./settings.ts";

export interface UpstreamRequest {
  readonly upstream: UpstreamSettings;
  readonly forward: ForwardSettings;
  readonly health: HealthSettings | undefined;
  readonly method: string;
  /** Path and query, without the member's base path. */
  readonly target: string;
  /** Undefined for the member's own address. */
  readonly host: string | undefined;
  /** `Host`, framing and hop-by-hop headers among them are left out when the head is written. */
  readonly headers: HeaderList;
  /** It asks for a WebSocket. After a 101, the call carries raw bytes both ways. */
  readonly upgrade: boolean;
  /** The `Content-Length`; `"chunked"`; or undefined for a request without either. */
  readonly framing: number | "chunked" | undefined;
  /** Undefined if it follows through `UpstreamCall.write` and `end`. */
  readonly body: Body | undefined;
  readonly trailers: HeaderList | undefined;
}

/** `onUpstreamEnd` or `onUpstreamError` is the last call. None is made before `send` returns, or after `cancel`. */
export interface ReplyReceiver {
  /** An attempt on this member begins. This one may be called from inside `send`. */
  onUpstreamChosen(member: UpstreamAddress): void;
  /** A 1xx reply other than 100 and 101. */
  onUpstreamInterim(head: ReplyHead): void;
  onUpstreamHead(head: ReplyHead): void;
  /** The receiver may keep `chunk`. */
  onUpstreamData(chunk: Uint8Array): void;
  /** All that has arrived so far was delivered, and more is to come. */
  onUpstreamWaiting(): void;
  onUpstreamEnd(lastChunk: Uint8Array | undefined, trailers: HeaderList | undefined): void;
  onUpstreamError(kind: "unavailable" | "timeout", detail: string): void;
  /** After `write` returned false: there is room again. */
  onUpstreamDrain(): void;
}

export interface UpstreamCall {
  /** Takes all of `chunk`. False asks the caller to wait for `onUpstreamDrain`. */
  write(chunk: Uint8Array): boolean;
  end(trailers: HeaderList | undefined): void;
  /** Stops reading the reply. What was already read is still delivered. */
  pause(): void;
  resume(): void;
  cancel(): void;
}

export interface UpstreamClient {
  send(request: UpstreamRequest, receiver: ReplyReceiver): UpstreamCall;
}
