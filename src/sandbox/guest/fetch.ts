import type { FetchedHead, FetchHead } from "../protocol.ts";
import { content } from "./content.ts";
import { parseJson } from "./encoding.ts";
import { FetchedHeaders } from "./headers.ts";
import { host } from "./host.ts";

interface Pending {
  readonly resolve: (response: FetchResponse) => void;
  readonly reject: (error: Error) => void;
  /** Made at the call, so that its stack trace has the script's line. */
  readonly error: Error;
}

export class FetchResponse {
  readonly url: string;
  readonly status: number;
  readonly statusText: string;
  readonly ok: boolean;
  readonly redirected: boolean;
  readonly headers: FetchedHeaders;
  readonly #body: ArrayBuffer;

  constructor(head: FetchedHead, body: ArrayBuffer) {
    this.url = head.url;
    this.status = head.status;
    this.statusText = head.statusText;
    this.ok = head.status >= 200 && head.status < 300;
    this.redirected = head.redirected;
    this.headers = new FetchedHeaders(head.headers);
    this.#body = body;
  }

  /** With `status` and `headers`, this makes a reply fit for returning as an answer. */
  get body(): Uint8Array {
    return new Uint8Array(this.#body);
  }

  async bytes(): Promise<Uint8Array> {
    return this.body;
  }

  async arrayBuffer(): Promise<ArrayBuffer> {
    return this.#body;
  }

  async text(): Promise<string> {
    return host.decodeText(this.#body, "utf-8", false, false);
  }

  json(): Promise<unknown> {
    return new Promise((resolve) => resolve(parseJson(host.decodeText(this.#body, "utf-8", false, false))));
  }
}

const pending = new Map<number, Pending>();
let lastTicket = 0;

export function fetch(url: unknown, init?: Readonly<Record<string, unknown>> | null): Promise<FetchResponse> {
  const error = new TypeError();
  return new Promise((resolve, reject) => {
    const { method = "GET", redirect = "follow", headers, body } = init ?? {};
    const { pairs, data } = content(headers, body);
    const head: FetchHead = { url: String(url), method: String(method), headers: pairs, redirect: String(redirect) };
    host.fetch(++lastTicket, JSON.stringify(head), data);
    pending.set(lastTicket, { resolve, reject, error });
  });
}

/** With a `body`, `head` is JSON of a FetchedHead. Without one, it says why the fetch failed. */
export function deliver(ticket: number, head: string, body: ArrayBuffer | undefined): void {
  const { resolve, reject, error } = pending.get(ticket) as Pending;
  pending.delete(ticket);
  if (body) resolve(new FetchResponse(JSON.parse(head), body));
  else reject(Object.assign(error, { message: head }));
}
