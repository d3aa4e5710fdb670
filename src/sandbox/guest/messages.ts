import { type Pairs, REQUEST, RESPONSE, type Side } from "../protocol.ts";
import { parseJson } from "./encoding.ts";
import { REQUEST_HEADERS, RESPONSE_HEADERS, type ReadableHeaders } from "./headers.ts";
import { host, toData } from "./host.ts";
import { boundQuery, type URLSearchParams } from "./search-params.ts";
import type { Visit } from "./visit.ts";

const { create } = Object;

/** The first of a repeated name wins, and no name can reach the prototype. */
function record(json: string): Readonly<Record<string, string>> {
  const values: Record<string, string> = create(null);
  for (const [name, value] of JSON.parse(json) as Pairs) values[name] ??= value;
  return Object.freeze(values);
}

const NO_BODY_PROPERTY = "a message has no body property: use text(), json(), bytes() or setBody()";

abstract class Message {
  declare readonly visit: Visit;

  protected abstract get side(): Side;

  /** Without these two, assigning `body` would do nothing, and let the original through unnoticed. */
  get body(): never {
    throw new TypeError(NO_BODY_PROPERTY);
  }

  set body(_: unknown) {
    throw new TypeError(NO_BODY_PROPERTY);
  }

  text(): string {
    return host.bodyText(this.visit.$call, this.side);
  }

  json(): unknown {
    return parseJson(this.text());
  }

  bytes(): Uint8Array {
    return new Uint8Array(host.bodyBytes(this.visit.$call, this.side));
  }

  setBody(body: unknown): void {
    host.setBody(this.visit.$call, this.side, toData(body));
  }
}

export abstract class Request extends Message {
  declare private search: URLSearchParams | undefined;

  protected get side(): Side {
    return REQUEST;
  }

  get headers(): ReadableHeaders {
    const headers = create(REQUEST_HEADERS);
    headers.visit = this.visit;
    return headers;
  }

  get method(): string {
    return host.method(this.visit.$call);
  }

  get host(): string {
    return host.hostname(this.visit.$call);
  }

  get path(): string {
    return host.path(this.visit.$call);
  }

  set path(path: string) {
    host.setPath(this.visit.$call, path);
  }

  get query(): URLSearchParams {
    this.search ??= boundQuery(host.query(this.visit.$call), (query) => host.setQuery(this.visit.$call, query));
    return this.search;
  }

  get params(): Readonly<Record<string, string>> {
    return record(host.params(this.visit.$call));
  }

  get cookies(): Readonly<Record<string, string>> {
    return record(host.cookies(this.visit.$call));
  }

  toJSON(): object {
    return { method: this.method, host: this.host, path: this.path, query: `${this.query}`, headers: this.headers };
  }
}

export abstract class Response extends Message {
  protected get side(): Side {
    return RESPONSE;
  }

  get headers(): ReadableHeaders {
    const headers = create(RESPONSE_HEADERS);
    headers.visit = this.visit;
    return headers;
  }

  get status(): number {
    return host.status(this.visit.$call);
  }

  set status(status: number) {
    host.setStatus(this.visit.$call, status);
  }

  toJSON(): object {
    return { status: this.status, headers: this.headers };
  }
}
