/** What the host and the guest agree on. Only primitives and ArrayBuffers cross; anything structured is JSON. */

export const HOOKS = ["onRequest", "onResponse", "onFault"] as const;
export type Hook = (typeof HOOKS)[number];

export const REQUEST = 0;
export const RESPONSE = 1;
export type Side = typeof REQUEST | typeof RESPONSE;

/** Names one call of a hook. The guest reaches a request only through the id of a call that is in progress. */
export type CallId = number;

/** The id under which the script's top level runs. */
export const LOADING: CallId = 0;

export type Data = string | ArrayBuffer;
export type Pairs = [name: string, value: string][];

/** An export of the script. */
export interface Export {
  readonly name: string;
  /** Where it is defined, in the form of a stack trace, if it is a function. */
  readonly place?: string;
}

export interface FetchHead {
  readonly url: string;
  readonly method: string;
  readonly headers: Pairs;
  readonly redirect: string;
}

export interface FetchedHead {
  readonly url: string;
  readonly status: number;
  readonly statusText: string;
  readonly redirected: boolean;
  readonly headers: Pairs;
}

/** What the gateway's side of a hook call offers. The host trusts none of these arguments. */
export interface Host {
  header(id: CallId, side: Side, name: string): string | null;
  /** JSON of Pairs. */
  headers(id: CallId, side: Side): string;
  setHeader(id: CallId, side: Side, name: string, value: string): void;
  appendHeader(id: CallId, side: Side, name: string, value: string): void;
  deleteHeader(id: CallId, side: Side, name: string): void;
  method(id: CallId): string;
  hostname(id: CallId): string;
  path(id: CallId): string;
  setPath(id: CallId, path: string): void;
  query(id: CallId): string;
  setQuery(id: CallId, query: string): void;
  /** JSON of Pairs. */
  params(id: CallId): string;
  /** JSON of Pairs. */
  cookies(id: CallId): string;
  status(id: CallId): number;
  setStatus(id: CallId, status: number): void;
  clientIp(id: CallId): string;
  api(id: CallId): string;
  variable(id: CallId, name: string): string | number | boolean | null;
  /** JSON. */
  fault(id: CallId): string;
  bodyText(id: CallId, side: Side): string;
  bodyBytes(id: CallId, side: Side): ArrayBuffer;
  setBody(id: CallId, side: Side, body: Data): void;
  /** `headers` is JSON of Pairs. */
  answer(id: CallId, status: number, headers: string, body: Data): void;

  /** Asks for `visit` to be handed to this request's later hooks. */
  keep(id: CallId, visit: object): void;
  /** The hook returned a promise. True asks for `finish` or `fail` to follow; false, that it is over with no answer. */
  wait(id: CallId, promise: unknown): boolean;
  /** `result` is JSON of the script's Export list, for LOADING only. */
  finish(id: CallId, result?: string): void;
  fail(id: CallId, message: string, stack: string): void;
  /** `head` is JSON of a FetchHead. The host answers by calling the guest's `deliver` with the same ticket. */
  fetch(ticket: number, head: string, body: Data | undefined): void;
  log(level: "info" | "warn" | "error", text: string): void;
  missingEnv(name: string): void;

  random(): number;
  randomUuid(): string;
  sha256(data: Data, encoding: string): string;
  hmac(key: Data, data: Data, algorithm: string, encoding: string): string;
  equal(a: Data, b: Data): boolean;
  encodeText(text: string): ArrayBuffer;
  decodeText(bytes: ArrayBuffer, label: string, fatal: boolean, ignoreBom: boolean): string;
  /** The standard name for an encoding's label. */
  encodingName(label: string): string;
  atob(text: string): string;
  btoa(text: string): string;
  /** JSON of the URL's parts, or null. */
  parseUrl(url: string, base: string | undefined): string | null;
  /** JSON of the URL's parts, after setting one. */
  changeUrl(url: string, part: string, value: string): string;
  /** JSON of `[name, value, as written]` for each parameter. */
  parseQuery(query: string): string;
  encodeParameter(name: string, value: string): string;
}

export const URL_PARTS = [
  "href",
  "origin",
  "protocol",
  "username",
  "password",
  "host",
  "hostname",
  "port",
  "pathname",
  "search",
  "hash",
] as const;
