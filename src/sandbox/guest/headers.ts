import { type Pairs, REQUEST, RESPONSE, type Side } from "../protocol.ts";
import { host } from "./host.ts";
import { isProbe } from "./mistakes.ts";
import { VISIT, type Visit } from "./visit.ts";

export abstract class ReadableHeaders {
  /** One pair for each line, with its name in lower case. */
  protected abstract lines(): Pairs;
  abstract get(name: string): string | null;

  has(name: string): boolean {
    return this.get(name) !== null;
  }

  getSetCookie(): string[] {
    return this.lines().flatMap(([name, value]) => (name === "set-cookie" ? [value] : []));
  }

  entries(): Iterator<[string, string]> {
    return this.lines().values();
  }

  *keys(): Iterator<string> {
    for (const [name] of this.lines()) yield name;
  }

  *values(): Iterator<string> {
    for (const [, value] of this.lines()) yield value;
  }

  forEach(visit: (value: string, name: string, headers: this) => void): void {
    for (const [name, value] of this.lines()) visit(value, name, this);
  }

  [Symbol.iterator](): Iterator<[string, string]> {
    return this.entries();
  }

  toJSON(): Record<string, string | null> {
    return Object.fromEntries(this.lines().map(([name]) => [name, this.get(name)]));
  }
}

/** The headers of the request or the response. They stay with the host, so a hook pays only for those that it uses. */
abstract class MessageHeaders extends ReadableHeaders {
  declare readonly [VISIT]: Visit;
  declare readonly side: Side;

  protected lines(): Pairs {
    return JSON.parse(host.headers(this[VISIT].$call, this.side));
  }

  get(name: string): string | null {
    return host.header(this[VISIT].$call, this.side, name);
  }

  set(name: string, value: unknown): void {
    host.setHeader(this[VISIT].$call, this.side, name, typeof value === "string" ? value : String(value));
  }

  append(name: string, value: unknown): void {
    host.appendHeader(this[VISIT].$call, this.side, name, typeof value === "string" ? value : String(value));
  }

  delete(name: string): void {
    host.deleteHeader(this[VISIT].$call, this.side, name);
  }
}

// Assigning `headers["x-name"]` would otherwise change nothing, unnoticed.
function refuseAssignment(): never {
  throw new TypeError("headers are not properties: use headers.set(name, value)");
}

function noteRead(name: PropertyKey): void {
  if (!isProbe(name)) host.mistake(`headers are not properties, so this finds nothing: use headers.get("${name}")`);
}

const NOT_PROPERTIES: ProxyHandler<object> = {
  set: refuseAssignment,
  get(target, name, receiver) {
    noteRead(name);
    return Reflect.get(target, name, receiver);
  },
  has(target, name) {
    noteRead(name);
    return name in target;
  },
};
Object.setPrototypeOf(ReadableHeaders.prototype, new Proxy({}, NOT_PROPERTIES));

/** Prototypes, for an object that then gets its `VISIT`. */
export const REQUEST_HEADERS = Object.create(MessageHeaders.prototype, {
  side: { value: REQUEST },
  [VISIT]: { writable: true },
});
export const RESPONSE_HEADERS = Object.create(MessageHeaders.prototype, {
  side: { value: RESPONSE },
  [VISIT]: { writable: true },
});

/** From an object or from pairs. A list gives one line for each member; null and undefined give none. */
export function toPairs(headers: unknown): Pairs {
  if (headers === undefined || headers === null) return [];
  if (typeof headers !== "object") throw new TypeError("headers must be an object or a list of pairs");
  if (VISIT in headers && !(Symbol.iterator in headers)) {
    throw new TypeError("{ ...headers } copies no header: write { ...Object.fromEntries(headers) }");
  }
  const entries = Symbol.iterator in headers ? [...(headers as Iterable<[unknown, unknown]>)] : Object.entries(headers);
  return entries.flatMap(([name, value]) => [value ?? []].flat().map((one): Pairs[0] => [String(name), String(one)]));
}
