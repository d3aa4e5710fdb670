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

/** Names a fetch, a timer or a call to a remote store. The host ends it by calling the guest's `deliver`. */
export type Ticket = number;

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

export type Operation = "digest" | "sign" | "verify" | "encrypt" | "decrypt";

/** The most bytes that cryptography takes in one piece, which is a few milliseconds of work. */
export const LARGEST_WHOLE = 2 ** 20;

/** The members of a Web Cryptography algorithm that are not bytes. */
export interface AlgorithmChoice {
  readonly name: string;
  readonly hash?: unknown;
  readonly namedCurve?: string;
  readonly length?: number;
  readonly saltLength?: number;
  readonly tagLength?: number;
}

/** A `CryptoKey`. */
export interface KeyRecord {
  readonly type: "secret" | "public" | "private";
  readonly extractable: boolean;
  readonly algorithm: {
    readonly name: string;
    readonly hash?: { readonly name: string };
    readonly namedCurve?: string;
    readonly length?: number;
    readonly modulusLength?: number;
    readonly publicExponent?: readonly number[];
  };
  readonly usages: readonly string[];
  /** Base64 of the secret, or of the SPKI or PKCS #8 form. */
  readonly material: string;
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
  url(id: CallId): string;
  canonicalPath(id: CallId): string;
  upstream(id: CallId): string | null;
  setUpstream(id: CallId, url: string | null): void;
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
  consumer(id: CallId): string | null;
  /** JSON. */
  claims(id: CallId): string;
  addLogFields(id: CallId, json: string): void;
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
  /** A promise was passed to `ctx.waitUntil`. */
  beginErrand(id: CallId): void;
  /** With a `message`, it was rejected. */
  endErrand(id: CallId, message?: string, stack?: string): void;

  /** `head` is JSON of a FetchHead. What is delivered is JSON of a FetchedHead. */
  fetch(head: string, body: Data | undefined): Ticket;
  /** While a fetch is being delivered. */
  fetchedBody(): ArrayBuffer;
  timer(ms: number): Ticket;
  /** On the timers' clock. */
  now(): number;
  /** JSON of the result, at once or when it is delivered. */
  store(verb: string, key: string, operand?: string | number, ttl?: number): string | Ticket;
  cancel(ticket: Ticket): void;

  log(level: "info" | "warn" | "error", text: string): void;
  mistake(message: string): void;
  /** `known` has the right names, with spaces between them. */
  unknownMember(subject: string, name: string, known: string): void;
  unknownKey(subject: string, key: string, known: string): void;
  missingEnv(name: string): void;

  /** A file of guest/lazy/. */
  library(name: string): (module: object, require: unknown) => void;
  /** The name of the module that `require` means. */
  resolve(importer: string, specifier: string): string;
  commonJs(name: string): (exports: unknown, require: unknown, module: object, global: object) => void;

  random(): number;
  randomUuid(): string;
  randomBytes(length: number): ArrayBuffer;
  /** Of two digests. */
  equal(a: string, b: string): boolean;
  /** With a key, an HMAC. The data follows through `cryptoUpdate`. */
  beginHash(algorithm: string, key: Data | undefined): void;
  endHash(encoding: string): string;
  /** From JSON of an AlgorithmChoice with its `operation`, and of a KeyRecord. Gives the length of the data's tag. */
  cryptoBegin(task: string, key?: string, iv?: ArrayBuffer, additionalData?: ArrayBuffer): number;
  cryptoUpdate(piece: Data): ArrayBuffer | undefined;
  cryptoEnd(signatureOrTag: ArrayBuffer | undefined): ArrayBuffer | boolean;
  /** From JSON of a KeyWish to JSON of a KeyRecord. */
  importKey(wish: string, bytes: ArrayBuffer | undefined): string;
  /** The same, to a list of them. */
  generateKey(wish: string): string;
  /** Bytes, or JSON of a JWK. */
  exportKey(format: string, key: string): ArrayBuffer | string;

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
