/** Policies' own calls. Bun's `fetch` has 256 slots for the whole process, and obeys variables such as `HTTP_PROXY`. */
import { unescape as unescapeUrl } from "node:querystring";
import { bodyOf, EMPTY_BODY } from "../http/body.ts";
import type { HeaderList } from "../http/headers.ts";
import type { ReplyHead } from "../http1/reply-head.ts";
import {
  FetchError,
  type FetchReply,
  type FetchRequest,
  type ReplyReceiver,
  type Shortage,
  type UpstreamFailure,
} from "./call.ts";
import { Gathered } from "./gathered.ts";
import { Group } from "./group.ts";
import { HttpCall } from "./http-call.ts";
import { Server, type Shared } from "./server.ts";
import { parseUpstream } from "./settings.ts";

/** A plugin may be allowed every name under a domain. The one called longest ago makes room. */
const MOST_SERVERS = 256;
/** RFC 9110 §8.6: these have a `Content-Length` even without a body. */
const EXPECTS_BODY = new Set(["POST", "PUT", "PATCH"]);

function withCredentials({ username, password }: URL, headers: HeaderList): HeaderList {
  if ((username === "" && password === "") || headers.has("authorization")) return headers;
  const pair = Buffer.from(`${unescapeUrl(username)}:${unescapeUrl(password)}`);
  const extended = headers.clone();
  extended.append("Authorization", `Basic ${pair.toString("base64")}`);
  return extended;
}

/** Gathers one reply. */
class Fetch implements ReplyReceiver {
  private readonly outcome = Promise.withResolvers<FetchReply>();
  private head: ReplyHead | undefined = undefined;
  private readonly body = new Gathered();
  private call: HttpCall | undefined = undefined;

  constructor(private readonly request: FetchRequest) {}

  async run(server: Server, group: Group): Promise<FetchReply> {
    const { url, method, headers, body, timeout, signal } = this.request;
    const target = url.pathname + url.search;
    const outgoing = {
      upstream: { members: [server.address], ca: undefined },
      forward: {
        // Half, so that a name's next address has a chance.
        connectTimeout: Math.ceil(timeout / (server.members.length > 1 ? 2 : 1)),
        upstreamRequestTimeout: timeout,
        upstreamResponseTimeout: timeout,
      },
      health: undefined,
      method,
      target,
      host: undefined,
      headers: withCredentials(url, headers),
      upgrade: false,
      framing: body?.length ?? (EXPECTS_BODY.has(method) ? 0 : undefined),
      body: body === undefined ? EMPTY_BODY : bodyOf(body),
      trailers: undefined,
    };
    this.call = new HttpCall(group, outgoing, this);
    const abort = (): void => this.fail(signal?.reason);
    const stopTimer = server.shared.clock.after(timeout, () => this.onUpstreamError("timeout", ""));
    signal?.addEventListener("abort", abort);
    try {
      return await this.outcome.promise;
    } finally {
      stopTimer();
      signal?.removeEventListener("abort", abort);
    }
  }

  onUpstreamHead(head: ReplyHead): void {
    this.head = head;
  }

  onUpstreamData(chunk: Uint8Array): void {
    const { maxBody, reserve } = this.request;
    const length = this.body.length + chunk.length;
    if (length > maxBody) this.fail(new FetchError("too_large", `the reply is larger than ${maxBody} bytes`));
    else if (reserve?.(chunk.length) === false) this.fail(new FetchError("busy", "there is no memory for the reply"));
    else this.body.add(chunk);
  }

  onUpstreamEnd(lastChunk: Uint8Array | undefined): void {
    if (lastChunk !== undefined) this.onUpstreamData(lastChunk);
    const { status, reason, headers } = this.head as ReplyHead;
    this.outcome.resolve({ status, reason, headers, body: this.body.bytes });
  }

  onUpstreamError(kind: UpstreamFailure, detail: string, shortage?: Shortage): void {
    this.fail(
      new FetchError(kind, kind === "timeout" ? `it took longer than ${this.request.timeout} ms` : detail, shortage),
    );
  }

  onUpstreamChosen(): void {}

  onUpstreamInterim(): void {}

  onUpstreamWaiting(): void {}

  onUpstreamDrain(): void {}

  private fail(error: unknown): void {
    this.call?.cancel();
    this.outcome.reject(error);
  }
}

/** One worker's servers that are called by URL, and the count of each caller's open calls. */
export class Fetcher {
  /** By origin, the one called longest ago first. */
  private readonly known = new Map<string, { readonly server: Server; readonly group: Group }>();
  private readonly open = new Map<string, number>();

  constructor(private readonly shared: Shared) {}

  get servers(): Server[] {
    return [...this.known.values()].map(({ server }) => server);
  }

  async fetch(request: FetchRequest): Promise<FetchReply> {
    const { caller, mostOpen } = request;
    request.signal?.throwIfAborted();
    if ((this.open.get(caller) ?? 0) >= mostOpen) throw new FetchError("busy", `${mostOpen} calls are open already`);
    const { server, group } = this.reach(request.url);
    this.count(caller, 1);
    try {
      return await new Fetch(request).run(server, group);
    } finally {
      this.count(caller, -1);
    }
  }

  private count(caller: string, change: number): void {
    const open = (this.open.get(caller) ?? 0) + change;
    if (open === 0) this.open.delete(caller);
    else this.open.set(caller, open);
  }

  private reach({ protocol, host }: URL): { readonly server: Server; readonly group: Group } {
    const origin = `${protocol}//${host}`;
    const entry = this.known.get(origin) ?? this.meet(origin);
    this.known.delete(origin);
    this.known.set(origin, entry);
    return entry;
  }

  private meet(origin: string): { readonly server: Server; readonly group: Group } {
    if (!/^https?:/.test(origin) || origin.endsWith(":0"))
      throw new FetchError("unavailable", `${origin} cannot be called`);
    for (const [oldest, { server }] of this.known) {
      if (this.known.size < MOST_SERVERS) break;
      this.known.delete(oldest);
      server.retire();
    }
    const address = parseUpstream(origin);
    const server = new Server(address, { ca: undefined }, this.shared);
    return { server, group: new Group([{ address, server }], this.shared) };
  }
}
