import { type Body, bodyOf, bytesOf } from "../http/body.ts";
import { type HeaderList, keyOf, toByteString } from "../http/headers.ts";
import { safePath, safeQuery } from "../http/path.ts";
import type { Exchange } from "../policy/exchange.ts";
import type { Fault } from "../policy/fault.ts";
import { gatewayBusy, internalError } from "../policy/faults.ts";
import type { Reply } from "../policy/reply.ts";
import type { GatewayRequest } from "../policy/request.ts";
import { Shortage } from "../runtime/budget.ts";
import { countGarbage } from "../runtime/garbage.ts";
import type { Bound } from "../runtime/meters.ts";
import { decode } from "./codings.ts";
import type { Failure } from "./failure.ts";
import type { Usage } from "./operations.ts";
import { grantedUpstream } from "./permissions.ts";
import { type CallId, type Hook, REQUEST, RESPONSE } from "./protocol.ts";
import { maxReadableBody, type PluginSettings } from "./settings.ts";
import { MAX_HEAD_BYTES } from "./untrusted.ts";

/** They describe the bytes of a body, so they are false of its replacement. */
const ABOUT_THE_OLD_BODY = new Set([
  "accept-ranges",
  "content-digest",
  "content-encoding",
  "content-md5",
  "content-range",
  "digest",
  "etag",
  "repr-digest",
]);

/** The colon, the space and the line's end. */
const LINE_OVERHEAD = 4;

/** A message as it was before the hook changed it. */
interface Original {
  /** Lines that were only added are undone by their count. A copy is made when one is first removed. */
  readonly headerCount: number;
  headers: HeaderList | undefined;
  readonly body: Body | undefined;
  readonly path: string;
  readonly query: string | undefined;
  readonly upstream: GatewayRequest["upstream"];
  readonly status: number;
}

/** Whether a reply can be buffered for a script. An event stream has no end to wait for. */
export function isBufferable({ status, headers }: Reply, settings: PluginSettings): boolean {
  if (status === 101 || /^text\/event-stream\b/i.test(headers.get("content-type") ?? "")) return false;
  return !(Number(headers.get("content-length")) > maxReadableBody(settings));
}

/**
 * One call of one hook, and what it may do to the exchange. Changes are made in place, so that untouched bytes are
 * never copied, and `undo` takes them back.
 */
export class HookCall {
  answer: Reply | undefined = undefined;
  failure: Failure | undefined = undefined;
  cpuMs = 0;
  cpuLimit: number;
  /** The gateway had no room for the call. */
  refusal: Fault | undefined = undefined;
  /** The hook has ended, and can change nothing more. */
  isOver = false;
  usage: Usage | undefined = undefined;
  /** The hook has read a body that came compressed. */
  inflated = false;
  private headBytes = 0;
  /** The messages whose bodies are the script's, and count in no total yet. */
  private unkept: Set<GatewayRequest | Reply> | undefined = undefined;
  private shortage: Shortage | undefined = undefined;
  private original: Original | undefined = undefined;

  constructor(
    private readonly settings: PluginSettings,
    readonly id: CallId,
    readonly hook: Hook,
    readonly exchange: Exchange,
    private readonly response: Reply | undefined,
    readonly fault: Fault | undefined,
  ) {
    this.cpuLimit = settings.cpuMs;
  }

  message(side: unknown): GatewayRequest | Reply {
    return side === REQUEST ? this.exchange.request : this.reply();
  }

  reply(): Reply {
    if (this.response === undefined) throw new TypeError("the response can be used only in onResponse");
    return this.response;
  }

  writeHeader(side: unknown, how: "set" | "append", name: string, text: string): void {
    const value = toByteString(text);
    this.headBytes += name.length + value.length + LINE_OVERHEAD;
    if (this.headBytes > MAX_HEAD_BYTES) throw new RangeError(`a hook may write ${MAX_HEAD_BYTES} bytes of headers`);
    const { headers } = this.edit(side);
    if (how === "set" && headers.has(keyOf(name))) this.editDestructively(side).headers.set(name, value);
    else headers.append(name, value);
  }

  deleteHeader(side: unknown, name: string): void {
    this.editDestructively(side).headers.delete(name.toLowerCase());
  }

  setPath(path: string): void {
    this.edit(REQUEST);
    this.exchange.request.path = withinHead(safePath(toByteString(path)), "the path");
  }

  /** `query` is a byte string. */
  setQuery(query: string): void {
    this.edit(REQUEST);
    this.exchange.request.query = withinHead(safeQuery(query), "the query") || undefined;
  }

  /** Null is the API's own. */
  setUpstream(url: string | null): void {
    const upstream = url === null ? undefined : grantedUpstream(this.settings.upstreams, url);
    this.edit(REQUEST);
    this.exchange.request.upstream = upstream;
  }

  setAnswer(reply: Reply): void {
    this.answer = reply;
    this.unkept ??= new Set();
    this.unkept.add(reply);
  }

  setStatus(status: number): void {
    const reply = this.reply();
    this.edit(RESPONSE);
    reply.status = status;
  }

  /** The whole body, with any compression undone. */
  readBody(side: unknown): Uint8Array {
    this.assertBodyGranted(side);
    const limit = maxReadableBody(this.settings);
    const { body, headers } = this.message(side);
    const length = body?.length ?? Number(headers.get("content-length"));
    const tooLarge = `the body is larger than ${limit} bytes, a quarter of this plugin's memory: raise memory`;
    if (side !== REQUEST && this.hasNoContent()) return new Uint8Array(0);
    if (this.exchange.ended)
      throw new TypeError("the request has ended, and its bodies are gone: read them in the hook");
    if (length > limit) throw new RangeError(tooLarge);
    if (body === undefined) {
      throw new TypeError(side === REQUEST ? "the request's body was not read" : "an endless stream cannot be read");
    }
    const decoded = decode(bytesOf(body), headers.get("content-encoding") ?? "", limit);
    if (decoded === undefined) throw new RangeError(tooLarge);
    countGarbage(body.length + decoded.length);
    this.inflated ||= headers.has("content-encoding");
    return decoded;
  }

  setBody(side: unknown, bytes: Uint8Array): void {
    this.assertBodyGranted(side);
    if (side !== REQUEST && this.reply().status === 101) throw new TypeError("a 101 response has no body");
    const message = this.editDestructively(side);
    message.body = bodyOf(bytes);
    this.unkept ??= new Set();
    this.unkept.add(message);
    message.headers.deleteWhere((key) => ABOUT_THE_OLD_BODY.has(key));
    // The pipeline frames the message itself. This is for the stages that follow.
    message.headers.set("Content-Length", `${bytes.length}`);
  }

  /** Moves the script's bodies into the gateway's totals, once a run is over, so that only its last ones are written. */
  keepBodies(): void {
    const { unkept } = this;
    if (unkept === undefined) return;
    this.unkept = undefined;
    try {
      for (const message of unkept) {
        if (!message.body?.length) continue;
        countGarbage(2 * message.body.length);
        message.body = this.exchange.keep(message.body.read(0));
      }
    } catch (error) {
      this.refusal = internalError(error);
    }
  }

  /** An error for the script. If that lets it fail the hook, the gateway's shortage is the fault, and not the script. */
  blame(bound: Bound, message: string): Error {
    this.shortage = new Shortage(bound, message);
    return new RangeError(message);
  }

  shortageBehind({ message }: Failure, detail: string): Fault | undefined {
    const { shortage } = this;
    return shortage !== undefined && message.includes(shortage.message)
      ? gatewayBusy(shortage.bound, detail)
      : undefined;
  }

  undo(): void {
    this.unkept = undefined;
    const { original, response } = this;
    if (original === undefined) return;
    const { request } = this.exchange;
    const message = response ?? request;
    message.body = original.body;
    const lines = (original.headers ?? message.headers).entries().slice(0, original.headerCount);
    message.headers.deleteWhere(() => true);
    for (const [name, value] of lines) message.headers.push(keyOf(name), name, value);
    request.path = original.path;
    request.query = original.query;
    request.upstream = original.upstream;
    if (response !== undefined) response.status = original.status;
  }

  /** The one message that this hook may change. */
  private edit(side: unknown): GatewayRequest | Reply {
    if (this.isOver) throw new TypeError("the hook has returned, so it is too late to change a message");
    if (side === REQUEST && this.hook !== "onRequest") throw new TypeError("only onRequest can change the request");
    const message = this.message(side);
    if (this.original !== undefined) return message;
    const { path, query, upstream } = this.exchange.request;
    const { headers, body } = message;
    const status = this.response?.status ?? 0;
    this.original = { headerCount: headers.length, headers: undefined, body, path, query, upstream, status };
    return message;
  }

  private editDestructively(side: unknown): GatewayRequest | Reply {
    const message = this.edit(side);
    if (this.original !== undefined) this.original.headers ??= message.headers.clone();
    return message;
  }

  /** The upstream's reply to a HEAD, and its 304, declare the length of a body that does not come. */
  private hasNoContent(): boolean {
    const { body, status } = this.reply();
    return body === undefined && (this.exchange.request.method === "HEAD" || status === 304 || status === 101);
  }

  private assertBodyGranted(side: unknown): void {
    const { requestBody, responseBody } = this.settings;
    if (side === REQUEST ? requestBody : responseBody) return;
    const name = side === REQUEST ? "request" : "response";
    const value = requestBody || responseBody ? "both" : name;
    throw new TypeError(`the ${name}'s body is not buffered: add body = "${value}" to this plugin's table`);
  }
}

function withinHead(bytes: string, what: string): string {
  if (bytes.length > MAX_HEAD_BYTES) throw new RangeError(`${what} is longer than ${MAX_HEAD_BYTES} bytes`);
  return bytes;
}
