import { type Pairs, REQUEST, RESPONSE, type Side } from "../protocol.ts";
import { REQUEST_HEADERS, RESPONSE_HEADERS, type ReadableHeaders } from "./headers.ts";
import { host, parseJson, toData } from "./host.ts";
import type { URLSearchParams } from "./lazy/search-params.ts";
import { library } from "./library.ts";
import { tolerateAssignment, watchMembers } from "./mistakes.ts";
import { VISIT, type Visit } from "./visit.ts";

const { create } = Object;

/** The first of a repeated name wins, and no name can reach the prototype. */
function record(json: string): Readonly<Record<string, string>> {
  const values: Record<string, string> = create(null);
  for (const [name, value] of JSON.parse(json) as Pairs) values[name] ??= value;
  return Object.freeze(values);
}

const NO_BODY_PROPERTY = "a message has no body property: use text(), json(), bytes() or setBody()";

abstract class Message {
  declare readonly [VISIT]: Visit;

  protected abstract get side(): Side;

  /** Without these two, assigning `body` would do nothing, and let the original through unnoticed. */
  get body(): never {
    throw new TypeError(NO_BODY_PROPERTY);
  }

  set body(_: unknown) {
    throw new TypeError(NO_BODY_PROPERTY);
  }

  text(): string {
    return host.bodyText(this[VISIT].$call, this.side);
  }

  json(): unknown {
    return parseJson(this.text());
  }

  bytes(): Uint8Array {
    return new Uint8Array(host.bodyBytes(this[VISIT].$call, this.side));
  }

  setBody(body: unknown): void {
    host.setBody(this[VISIT].$call, this.side, toData(body));
  }
}

export abstract class Request extends Message {
  protected get side(): Side {
    return REQUEST;
  }

  get headers(): ReadableHeaders {
    const headers = create(REQUEST_HEADERS);
    headers[VISIT] = this[VISIT];
    return headers;
  }

  get method(): string {
    return host.method(this[VISIT].$call);
  }

  get host(): string {
    return host.hostname(this[VISIT].$call);
  }

  get url(): string {
    return host.url(this[VISIT].$call);
  }

  get canonicalPath(): string {
    return host.canonicalPath(this[VISIT].$call);
  }

  get upstream(): string | null {
    return host.upstream(this[VISIT].$call);
  }

  set upstream(url: unknown) {
    host.setUpstream(this[VISIT].$call, url === null ? url : String(url));
  }

  get path(): string {
    return host.path(this[VISIT].$call);
  }

  set path(path: string) {
    host.setPath(this[VISIT].$call, path);
  }

  get query(): URLSearchParams {
    const visit = this[VISIT];
    if (visit.$query?.call !== visit.$call) {
      const { boundQuery } = library("search-params");
      const params = boundQuery(host.query(visit.$call), (query) => host.setQuery(visit.$call, query));
      visit.$query = { call: visit.$call, params };
    }
    return visit.$query.params;
  }

  get params(): Readonly<Record<string, string>> {
    return record(host.params(this[VISIT].$call));
  }

  get cookies(): Readonly<Record<string, string>> {
    return record(host.cookies(this[VISIT].$call));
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
    headers[VISIT] = this[VISIT];
    return headers;
  }

  get status(): number {
    return host.status(this[VISIT].$call);
  }

  set status(status: number) {
    host.setStatus(this[VISIT].$call, status);
  }

  toJSON(): object {
    return { status: this.status, headers: this.headers };
  }
}

tolerateAssignment(Request.prototype, "request", ["url", "canonicalPath"]);
// One function may serve both hooks, and tell the messages apart by these.
watchMembers(Request.prototype, "request", [VISIT], ["status"]);
watchMembers(Response.prototype, "response", [VISIT], ["method", "path"]);
