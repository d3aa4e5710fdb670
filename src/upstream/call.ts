/** The interface between the pipeline and whatever answers for the upstream. */

import type { Body } from "../http/body.ts";
import type { HeaderList } from "../http/headers.ts";
import type { ReplyHead } from "../http1/reply-head.ts";
import type { CallSettings, HealthSettings, RetrySettings, UpstreamAddress, UpstreamSettings } from "./settings.ts";

export interface UpstreamRequest {
  readonly upstream: UpstreamSettings;
  readonly forward: CallSettings;
  readonly health: HealthSettings | undefined;
  readonly retry?: RetrySettings | undefined;
  /** The hosts of the API's file, on which its health check may depend. */
  readonly hosts?: readonly string[] | undefined;
  /** One object for each client's connection. Without it, an upstream connection that carries a login is not kept. */
  readonly client?: object | undefined;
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

/** `busy` is the gateway's own shortage, and says nothing of the upstream. */
export type UpstreamFailure = "unavailable" | "timeout" | "busy";
export type Shortage = "descriptors" | "ports";

/** `onUpstreamEnd` or `onUpstreamError` is the last call. None is made before `send` returns, or after `cancel`. */
export interface ReplyReceiver {
  /**
   * An attempt on this member begins; or with `earlier`, the reply that it gave to an earlier attempt follows. This one
   * may be called from inside `send`.
   */
  onUpstreamChosen(member: UpstreamAddress, earlier?: boolean): void;
  /** A 1xx reply other than 100 and 101. */
  onUpstreamInterim(head: ReplyHead): void;
  onUpstreamHead(head: ReplyHead): void;
  /** The receiver may keep `chunk`. */
  onUpstreamData(chunk: Uint8Array): void;
  /** True promises that nothing keeps any chunk so far, so that their memory can be used again. */
  readonly holdsNothing?: boolean;
  /** All that has arrived so far was delivered, and more is to come. */
  onUpstreamWaiting(): void;
  onUpstreamEnd(lastChunk: Uint8Array | undefined, trailers: HeaderList | undefined): void;
  /** `shortage` comes with `busy`. */
  onUpstreamError(kind: UpstreamFailure, detail: string, shortage?: Shortage): void;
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

/** A policy's own call. No redirect is followed and nothing is decoded. */
export interface FetchRequest {
  /** `http:` or `https:`. Credentials in it are sent as Basic, unless `headers` has an `Authorization`. */
  readonly url: URL;
  readonly method: string;
  /** Only `Host` and `Content-Length` are added. */
  readonly headers: HeaderList;
  readonly body?: Uint8Array | undefined;
  /** The largest body of a reply. */
  readonly maxBody: number;
  /** For the whole call, in milliseconds. */
  readonly timeout: number;
  readonly signal?: AbortSignal | undefined;
  /** Whose call it is, and how many that caller may have open in one worker. Callers share no slots. */
  readonly caller: string;
  readonly mostOpen: number;
  /** Asked before each piece of the reply is kept. False fails the call as `busy`. */
  readonly reserve?: ((bytes: number) => boolean) | undefined;
}

export interface FetchReply {
  readonly status: number;
  readonly reason: string;
  /** Without hop-by-hop headers. */
  readonly headers: HeaderList;
  readonly body: Uint8Array;
}

export class FetchError extends Error {
  constructor(
    readonly kind: UpstreamFailure | "too_large",
    message: string,
    /** Set if it is `busy` for want of something that the system provides. */
    readonly shortage?: Shortage,
  ) {
    super(message);
  }
}

export interface UpstreamClient {
  send(request: UpstreamRequest, receiver: ReplyReceiver): UpstreamCall;
  /** Rejects with a `FetchError`, or with the signal's reason. */
  fetch(request: FetchRequest): Promise<FetchReply>;
}
