/** The Fetch standard's `Response`, without streams: `body` is the bytes. */
import type { Data, FetchedHead } from "../../protocol.ts";
import { checkKeys, host, isBytes, library, parseJson, toBuffer } from "../core.ts";
import { fixedHeaders, Headers } from "./headers.ts";

interface Init {
  readonly status?: number;
  readonly statusText?: string;
  readonly headers?: unknown;
}

const WITHOUT_BODY = [204, 205, 304];
const REDIRECTS = [301, 302, 303, 307, 308];

function extract(body: unknown): [data: Data, type: string | undefined] {
  if (isBytes(body)) return [toBuffer(body).slice(0), undefined];
  const text = `${body}`;
  if (Object(body)[Symbol.toStringTag] === "URLSearchParams") {
    return [text, "application/x-www-form-urlencoded;charset=UTF-8"];
  }
  if (typeof body === "object" && text.startsWith("[object ")) {
    host.mistake(`the body of this Response is the text "${text}": for JSON, write Response.json(value)`);
  }
  return [text, "text/plain;charset=UTF-8"];
}

export let fetchedResponse: (head: FetchedHead, body: ArrayBuffer) => Response;

export class Response {
  // Fields and not getters, so that `{ ...reply, body }` is an answer.
  url = "";
  status: number;
  statusText: string;
  ok: boolean;
  redirected = false;
  headers: Headers;
  #data: Data | null = null;
  #isUsed = false;
  #isFetched = false;

  static {
    fetchedResponse = ({ headers, ...head }, body) => {
      const response = new Response();
      response.#data = body;
      response.#isFetched = true;
      return Object.assign(response, head, { ok: head.status < 300, headers: fixedHeaders(headers) });
    };
  }

  static json(value: unknown, init?: Init): Response {
    const text = JSON.stringify(value);
    if (text === undefined) throw new TypeError("this value has no JSON");
    const response = new Response(null, init);
    response.#setBody(text, "application/json");
    return response;
  }

  static redirect(url: unknown, status = 302): Response {
    const href = String(new (library("url").URL)(url));
    if (!REDIRECTS.includes(status)) throw new RangeError(`${status} is not the status of a redirect`);
    return Object.assign(new Response(null, { status }), { headers: fixedHeaders([["location", href]]) });
  }

  constructor(body: unknown = null, init?: Init | null) {
    if (typeof (init ?? {}) !== "object") throw new TypeError("write new Response(body, { status, headers })");
    checkKeys(init ?? {}, "a Response", ["status", "statusText", "headers"], ["url", "ok", "redirected"]);
    const { status = 200, statusText = "", headers } = init ?? {};
    this.status = Math.trunc(status);
    if (!(this.status >= 200 && this.status <= 599)) throw new RangeError("a status must be from 200 to 599");
    this.statusText = `${statusText}`;
    if (/[^\t -~\x80-\xff]/.test(this.statusText)) throw new TypeError("statusText holds a character that it cannot");
    this.ok = this.status < 300;
    this.headers = new Headers(headers);
    // A fetched 204 has an empty body where a browser's has null.
    const isCopiedNothing = init instanceof Response && isBytes(body) && body.byteLength === 0;
    if (body !== null && !isCopiedNothing) this.#setBody(...extract(body));
  }

  get type(): string {
    return this.#isFetched ? "basic" : "default";
  }

  get body(): Uint8Array | null {
    return this.#data === null ? null : new Uint8Array(this.#buffer());
  }

  get bodyUsed(): boolean {
    return this.#isUsed;
  }

  get [Symbol.toStringTag](): string {
    return "Response";
  }

  clone(): Response {
    this.#assertUnused();
    const copy = Object.assign(new Response(), this, { headers: new Headers(this.headers) });
    copy.#data = this.#data?.slice(0) ?? null;
    copy.#isFetched = this.#isFetched;
    return copy;
  }

  async arrayBuffer(): Promise<ArrayBuffer> {
    this.#use();
    return this.#buffer();
  }

  async bytes(): Promise<Uint8Array> {
    this.#use();
    return new Uint8Array(this.#buffer());
  }

  async text(): Promise<string> {
    return this.#text();
  }

  json(): Promise<unknown> {
    return new Promise((resolve) => resolve(parseJson(this.#text())));
  }

  #setBody(data: Data, type: string | undefined): void {
    if (WITHOUT_BODY.includes(this.status)) throw new TypeError(`a ${this.status} response cannot have a body`);
    this.#data = data;
    if (type !== undefined && !this.headers.has("content-type")) this.headers.set("content-type", type);
  }

  #buffer(): ArrayBuffer {
    const data = this.#data ?? "";
    return typeof data === "string" ? host.encodeText(data) : data;
  }

  #text(): string {
    this.#use();
    return host.decodeText(this.#buffer(), "utf-8", false, false);
  }

  #use(): void {
    this.#assertUnused();
    this.#isUsed = this.#data !== null;
  }

  /** Requests may share one fetch, so its reply can be read any number of times. */
  #assertUnused(): void {
    if (this.#isUsed && !this.#isFetched) throw new TypeError("the body has been read already: clone() it first");
  }
}
