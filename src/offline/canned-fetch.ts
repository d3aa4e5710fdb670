import type { HeaderList } from "../http/headers.ts";
import { reasonOf } from "../http/status.ts";
import type { Clock } from "../runtime/clock.ts";
import { FetchError, type FetchReply, type FetchRequest } from "../upstream/call.ts";
import { type CannedReply, FAILS_AS_TOLD, headOf, NOT_CONTACTED } from "./canned-call.ts";

/** Gives the reply to a policy's own call, or undefined if there is none. */
export type CannedFetch = (url: string, method: string) => CannedReply | undefined;

/** A policy's own call, as the service read it. */
export interface Fetched {
  readonly url: string;
  readonly method: string;
  readonly headers: HeaderList;
  readonly body: Buffer;
}

/** Stands in for the services that one request's policies call. */
export class CannedFetcher {
  readonly calls: Fetched[] = [];
  /** How many calls only the clock keeps from ending. */
  delaying = 0;

  constructor(
    private readonly canned: CannedFetch,
    private readonly clock: Clock,
    private readonly note: (message: string) => void,
  ) {}

  replyTo(call: Fetched): CannedReply | undefined {
    const { url, method } = call;
    const reply = this.canned(url, method);
    this.calls.push(call);
    if (reply === undefined) this.note(`${method} ${url} was not sent; in a test case, [[test.fetch]] can answer it`);
    return reply;
  }

  async fetch({ url, method, headers, body, maxBody, timeout, signal }: FetchRequest): Promise<FetchReply> {
    signal?.throwIfAborted();
    const reply = this.replyTo({ url: url.href, method, headers, body: Buffer.from(body ?? []) });
    if (reply === undefined) throw new FetchError("unavailable", NOT_CONTACTED);
    if (reply.delay > 0) await this.wait(Math.min(reply.delay, timeout), signal);
    if (reply.delay > timeout) throw new FetchError("timeout", `it took longer than ${timeout} ms`);
    if (reply.fails !== undefined) throw new FetchError(reply.fails, FAILS_AS_TOLD);
    if (reply.body.length > maxBody) throw new FetchError("too_large", `the reply is larger than ${maxBody} bytes`);
    const { status } = reply;
    return { status, reason: reasonOf(status), headers: headOf(reply).headers, body: reply.body };
  }

  private async wait(ms: number, signal: AbortSignal | undefined): Promise<void> {
    const { promise, resolve, reject } = Promise.withResolvers<void>();
    const cancel = this.clock.after(ms, resolve);
    signal?.addEventListener("abort", () => reject(signal.reason));
    this.delaying++;
    await promise.finally(() => {
      cancel();
      this.delaying--;
    });
  }
}
