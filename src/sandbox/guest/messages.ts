import { type Pairs, REQUEST, RESPONSE } from "../protocol.ts";
import { parseJson } from "./encoding.ts";
import { MessageHeaders } from "./headers.ts";
import { host, toData } from "./host.ts";
import { boundQuery, type URLSearchParams } from "./search-params.ts";
import type { Visit } from "./visit.ts";

/** The first of a repeated name wins, and no name can reach the prototype. */
function record(json: string): Readonly<Record<string, string>> {
  const values: Record<string, string> = Object.create(null);
  for (const [name, value] of JSON.parse(json) as Pairs) values[name] ??= value;
  return Object.freeze(values);
}

export class Request {
  declare private readonly visit: Visit;
  declare private search: URLSearchParams | undefined;

  constructor(visit: Visit) {
    this.visit = visit;
  }

  get headers(): MessageHeaders {
    return new MessageHeaders(this.visit, REQUEST);
  }

  get method(): string {
    return host.method(this.visit.id);
  }

  get host(): string {
    return host.hostname(this.visit.id);
  }

  get path(): string {
    return host.path(this.visit.id);
  }

  set path(path: string) {
    host.setPath(this.visit.id, path);
  }

  get query(): URLSearchParams {
    this.search ??= boundQuery(host.query(this.visit.id), (query) => host.setQuery(this.visit.id, query));
    return this.search;
  }

  get params(): Readonly<Record<string, string>> {
    return record(host.params(this.visit.id));
  }

  get cookies(): Readonly<Record<string, string>> {
    return record(host.cookies(this.visit.id));
  }

  text(): string {
    return host.bodyText(this.visit.id, REQUEST);
  }

  json(): unknown {
    return parseJson(this.text());
  }

  bytes(): Uint8Array {
    return new Uint8Array(host.bodyBytes(this.visit.id, REQUEST));
  }

  setBody(body: unknown): void {
    host.setBody(this.visit.id, REQUEST, toData(body));
  }

  toJSON(): object {
    return { method: this.method, host: this.host, path: this.path, query: `${this.query}`, headers: this.headers };
  }
}

export class Response {
  declare private readonly visit: Visit;

  constructor(visit: Visit) {
    this.visit = visit;
  }

  get headers(): MessageHeaders {
    return new MessageHeaders(this.visit, RESPONSE);
  }

  get status(): number {
    return host.status(this.visit.id);
  }

  set status(status: number) {
    host.setStatus(this.visit.id, status);
  }

  text(): string {
    return host.bodyText(this.visit.id, RESPONSE);
  }

  json(): unknown {
    return parseJson(this.text());
  }

  bytes(): Uint8Array {
    return new Uint8Array(host.bodyBytes(this.visit.id, RESPONSE));
  }

  setBody(body: unknown): void {
    host.setBody(this.visit.id, RESPONSE, toData(body));
  }

  toJSON(): object {
    return { status: this.status, headers: this.headers };
  }
}

// Assigning `body` would otherwise do nothing, and let the original through unnoticed.
function noBodyProperty(): never {
  throw new TypeError("a message has no body property: use text(), json(), bytes() or setBody()");
}
for (const { prototype } of [Request, Response]) {
  Object.defineProperty(prototype, "body", { get: noBodyProperty, set: noBodyProperty });
}
