import type { HeaderList } from "../http/headers.ts";
import { MalformedMessage } from "../http1/lines.ts";
import type { ParsedHead } from "../http1/reply-head.ts";
import { type ReplyEvents, ReplyParser } from "../http1/reply-parser.ts";
import { addToBatch, type Batched } from "../runtime/batch.ts";
import { countGarbage, freeRead, WORTH_FREEING } from "../runtime/garbage.ts";
import type { ReplyReceiver, Shortage, UpstreamCall, UpstreamFailure, UpstreamRequest } from "./call.ts";
import type { Connection, ConnectionUser } from "./connection.ts";
import { Dial, type Dialler } from "./dial.ts";
import type { Group, Target } from "./group.ts";
import { carriesLogin } from "./logins.ts";
import type { Member } from "./member.ts";
import { RequestWriter } from "./request-writer.ts";

/** RFC 9110 §9.2.2. */
export const IDEMPOTENT = new Set(["GET", "HEAD", "OPTIONS", "TRACE", "PUT", "DELETE", "QUERY"]);

/** One request to an upstream over HTTP/1.1, from choosing a member to the end of the reply. */
export class HttpCall implements UpstreamCall, ConnectionUser, Dialler, ReplyEvents, Batched {
  /** Where the latest attempt went. */
  target: Target;
  private tried: Member[] | undefined = undefined;
  private dial: Dial | undefined = undefined;
  private connection: Connection | undefined = undefined;
  private readonly writer: RequestWriter;
  private readonly parser: ReplyParser;
  private progress: "nothing" | "bytes" | "head" | "tunnel" = "nothing";
  /** The first bytes of the reply, while they wait for their batch. */
  private unread: Buffer | undefined = undefined;
  private retried = false;
  private paused = false;
  private over = false;

  constructor(
    private readonly group: Group,
    private readonly request: UpstreamRequest,
    private readonly receiver: ReplyReceiver,
    first?: Target,
  ) {
    this.writer = new RequestWriter(request);
    this.parser = new ReplyParser(this, request.method === "HEAD", request.upgrade);
    this.target = first ?? group.first(request);
    addToBatch(this);
  }

  runBatched(): void {
    if (this.over) return;
    if (this.progress === "nothing") this.attempt(this.target);
    else this.parse();
  }

  write(chunk: Uint8Array): boolean {
    if (this.over) return true;
    this.writer.write(chunk);
    this.watch();
    return !this.writer.blocked;
  }

  end(trailers: HeaderList | undefined): void {
    if (this.over) return;
    this.writer.end(trailers);
    this.afterWriting();
  }

  pause(): void {
    if (this.paused) return;
    this.paused = true;
    this.connection?.pause();
    this.watch();
  }

  resume(): void {
    if (!this.paused) return;
    this.paused = false;
    this.connection?.resume();
    this.watch();
  }

  cancel(): void {
    this.over = true;
    this.parser.stop();
    this.dial?.cancel();
    this.release()?.close();
  }

  private attempt(target: Target): void {
    this.target = target;
    this.receiver.onUpstreamChosen(target.address);
    const { member } = target;
    member.server.refresh();
    // What closed one pooled connection has probably closed the others too, so a retry takes a new one.
    const idle = this.retried ? undefined : member.takeIdle(this, this.request.client);
    if (idle !== undefined) this.onDialled(idle);
    else this.dial = new Dial(member, this.request.forward.connectTimeout, this);
  }

  onDialled(connection: Connection): void {
    this.dial = undefined;
    this.connection = connection;
    connection.user = this;
    if (carriesLogin(this.request.headers)) connection.loggedIn = true;
    try {
      this.writer.start(connection, this.target.address);
    } catch (error) {
      return this.fail("unavailable", String(error));
    }
    this.watch();
    if (this.request.body === undefined) this.onWritable();
  }

  /** Nothing was sent, so any request may go to the next member. */
  onDialFailed(kind: UpstreamFailure, detail: string, shortage?: Shortage): void {
    const { member } = this.target;
    if (kind !== "busy") member.failed(true, detail);
    this.tried = [...(this.tried ?? []), member];
    // Ports run out for one destination, but descriptors for all.
    const next = shortage === "descriptors" ? undefined : this.group.pick(this.request, this.tried);
    if (next === undefined) this.fail(kind, detail, shortage);
    else this.attempt(next);
  }

  onOpen(): void {}

  onWritable(): void {
    if (this.connection === undefined) return;
    try {
      this.writer.flush();
    } catch (error) {
      return this.fail("unavailable", String(error));
    }
    this.afterWriting();
    if (!this.over && !this.writer.blocked) this.receiver.onUpstreamDrain();
  }

  onBytes(bytes: Buffer): void {
    if (bytes.length < WORTH_FREEING || this.unread !== undefined) countGarbage(bytes.length);
    // Joined, so that bytes after the end of a reply are seen before its connection is pooled.
    this.unread = this.unread === undefined ? bytes : Buffer.concat([this.unread, bytes]);
    if (this.progress !== "nothing") return this.parse();
    this.progress = "bytes";
    this.watch();
    addToBatch(this);
  }

  private parse(): void {
    const bytes = this.unread;
    this.unread = undefined;
    if (bytes === undefined) return;
    try {
      this.parser.push(bytes);
    } catch (error) {
      if (!(error instanceof MalformedMessage)) {
        this.fail("unavailable", `the reply could not be handled: ${error}`);
        throw error;
      }
      const detail = `malformed reply: ${error.message}`;
      this.target.member.failed(false, detail);
      return this.fail("unavailable", detail);
    }
    if (bytes.length >= WORTH_FREEING) {
      if (this.receiver.holdsNothing) freeRead(bytes);
      else countGarbage(bytes.length);
    }
    if (this.over) return;
    this.watch();
    this.receiver.onUpstreamWaiting();
  }

  onClosed(error: string | undefined, connection: Connection): void {
    this.release();
    this.parse();
    if (this.over || (error === undefined && this.parser.finish())) return;
    const { request, target, progress } = this;
    const when = progress === "nothing" ? "before it replied" : "in the middle of its reply";
    const detail = `the upstream closed the connection ${when}${error ? `: ${error}` : ""}`;
    const stale = progress === "nothing" && connection.reused;
    if (progress === "bytes" || (progress === "nothing" && !stale)) target.member.failed(false, detail);
    // Under `[retry]`, only a stale connection is made up for here: the rest count against its attempts.
    const resends = progress === "nothing" && (stale || request.retry === undefined || request.body === undefined);
    if (resends && !this.retried && !this.writer.spent && IDEMPOTENT.has(request.method)) {
      const other = this.group.pick(request, [target.member, ...(this.tried ?? [])]);
      // A stale connection says nothing against its member, which is a better choice than one that is failing.
      const next = stale && other?.member.standing(request) !== "ready" ? target : other;
      this.retried = true;
      if (next) return this.attempt(next);
    }
    this.fail("unavailable", detail);
  }

  onTimeout(): void {
    const { forward } = this.request;
    const detail = this.writer.blocked
      ? `the upstream accepted nothing for upstream_request_timeout (${forward.upstreamRequestTimeout} ms)`
      : `the upstream sent nothing for upstream_response_timeout (${forward.upstreamResponseTimeout} ms)`;
    if (this.progress === "nothing" || this.progress === "bytes") this.target.member.failed(false, detail);
    this.fail("timeout", detail);
  }

  onInterim(head: ParsedHead): void {
    this.receiver.onUpstreamInterim(head);
  }

  onHead(head: ParsedHead): void {
    this.progress = head.status === 101 ? "tunnel" : "head";
    if (head.status === 101) this.writer.openTunnel();
    this.target.member.succeeded();
    this.receiver.onUpstreamHead(head);
  }

  onData(chunk: Uint8Array): void {
    this.receiver.onUpstreamData(chunk);
  }

  onComplete(lastChunk: Uint8Array | undefined, trailers: HeaderList | undefined, reusable: boolean): void {
    this.resume();
    this.over = true;
    const connection = this.release();
    // After a refused upgrade, some servers have already stopped reading HTTP.
    if (connection && reusable && this.writer.finished && !this.request.upgrade)
      this.target.member.keepIdle(connection, this.request.client);
    else connection?.close();
    this.receiver.onUpstreamEnd(lastChunk, trailers);
  }

  private afterWriting(): void {
    if (this.progress === "tunnel" && this.writer.finished) this.connection?.shutdown();
    this.watch();
  }

  /** Starts over the timeout for whatever the upstream owes now. Waiting for the client is not its fault. */
  private watch(): void {
    const deadline = this.connection?.deadline;
    if (deadline === undefined) return;
    const { writer, request } = this;
    if (this.paused) deadline.stop();
    else if (writer.blocked) deadline.start(request.forward.upstreamRequestTimeout);
    else if (writer.finished || this.progress === "tunnel") deadline.start(request.forward.upstreamResponseTimeout);
    else deadline.stop();
  }

  private release(): Connection | undefined {
    const { connection } = this;
    this.connection = undefined;
    this.writer.detach();
    return connection;
  }

  private fail(kind: UpstreamFailure, detail: string, shortage?: Shortage): void {
    if (this.over) return;
    this.cancel();
    this.receiver.onUpstreamError(kind, detail, shortage);
  }
}
