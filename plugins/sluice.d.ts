// The API of a Sluice plugin, as printed by `sluice types`. Keep it in plugins/ as sluice.d.ts, beside this tsconfig.json:
// { "compilerOptions": { "lib": ["ES2024"], "types": [], "checkJs": true, "strict": true, "noEmit": true,
//   "module": "preserve", "allowImportingTsExtensions": true } }

declare namespace Sluice {
  type Bytes = ArrayBuffer | ArrayBufferView;

  /** An object or a list of pairs. A list of values gives one line each; null and undefined give none. */
  type HeadersInit =
    | Readonly<Record<string, string | number | readonly string[] | null | undefined>>
    | Iterable<readonly [string, string]>;

  /** A string is sent as plain text, URLSearchParams as a form, bytes as they are, and any other object as JSON. */
  type BodyInit = string | Bytes | URLSearchParams | object | null;

  /** Names are compared without case. Iteration gives one pair for each line, with its name in lower case. */
  interface ReadonlyHeaders extends Iterable<[string, string]> {
    /** All lines of that name, joined by commas; null if there is none. */
    get(name: string): string | null;
    has(name: string): boolean;
    /** Each `Set-Cookie` line. */
    getSetCookie(): string[];
    entries(): IterableIterator<[string, string]>;
    keys(): IterableIterator<string>;
    values(): IterableIterator<string>;
    forEach(visit: (value: string, name: string) => void): void;
  }

  /** A name or value with CR, LF, NUL or another control character throws. */
  interface Headers extends ReadonlyHeaders {
    /** Replaces all lines of that name. */
    set(name: string, value: string | number): void;
    /** Adds a line. */
    append(name: string, value: string | number): void;
    delete(name: string): void;
  }

  /** The body methods need `body` in the plugin's table. They undo compression, and return at once. */
  interface Message {
    readonly headers: Headers;
    /** The body as UTF-8. */
    text(): string;
    // biome-ignore lint/suspicious/noExplicitAny: as JSON.parse
    json(): any;
    bytes(): Uint8Array;
    /** Replaces the body, and corrects the headers that describe it. */
    setBody(body: string | Bytes): void;
  }

  /** What the upstream will get. Only `onRequest` can change it. */
  interface Request extends Message {
    readonly method: string;
    /** In lower case, without a port. */
    readonly host: string;
    /** Still percent-encoded. Changing it does not route the request again. */
    path: string;
    /** Changes reach the upstream. */
    readonly query: URLSearchParams;
    /** The `:name` segments of the API's path, decoded. */
    readonly params: Readonly<Record<string, string | undefined>>;
    /** Not decoded. Of a repeated name, the first. */
    readonly cookies: Readonly<Record<string, string | undefined>>;
  }

  /** The upstream's reply, or one of the gateway's own. */
  interface Response extends Message {
    /** Can be set, from 200 to 599. */
    status: number;
  }

  /** A refusal by the gateway or by one of its policies. */
  interface Fault {
    /** Such as `UpstreamTimeout`. */
    readonly name: string;
    readonly status: number;
    readonly message: string;
    /** Such as `gateway.UpstreamTimeout`. */
    readonly code: string;
  }

  /** Returned from a hook, it answers the client. */
  interface Answer {
    status: number;
    headers?: HeadersInit;
    body?: BodyInit;
  }

  // biome-ignore lint/suspicious/noExplicitAny: a plugin that names no types may use any key
  type Untyped = Record<string, any>;

  interface Context<Config = Untyped, State = Untyped> {
    /** The table's `config`, frozen. */
    readonly config: Readonly<Config>;
    /** Shared by the hooks of this plugin for this request. `onRequest` may not have run. */
    state: Partial<State>;
    readonly clientIp: string;
    /** The API's name; empty if the request matched none. */
    readonly api: string;
    readonly request: Request;
    /** The variables named in `allow.env`. */
    readonly env: Readonly<Record<string, string | undefined>>;
    /** A variable of the fault rules, such as `request.id`; null if it has no value. */
    variable(name: string): string | number | boolean | null;
  }

  // biome-ignore lint/suspicious/noConfusingVoidType: a hook need not return
  type Outcome = Answer | undefined | void;
  type Hook<Subject, Config, State> = (subject: Subject, ctx: Context<Config, State>) => Outcome | Promise<Outcome>;

  type OnRequest<Config = Untyped, State = Untyped> = Hook<Request, Config, State>;
  type OnResponse<Config = Untyped, State = Untyped> = Hook<Response, Config, State>;
  type OnFault<Config = Untyped, State = Untyped> = Hook<Fault, Config, State>;

  interface FetchInit {
    method?: string;
    headers?: HeadersInit;
    body?: BodyInit;
    redirect?: "follow" | "manual" | "error";
  }

  /** It has arrived whole. Returned from a hook, it answers the client. */
  interface FetchResponse {
    readonly url: string;
    readonly status: number;
    readonly statusText: string;
    readonly ok: boolean;
    readonly redirected: boolean;
    readonly headers: ReadonlyHeaders;
    readonly body: Uint8Array;
    text(): Promise<string>;
    // biome-ignore lint/suspicious/noExplicitAny: as JSON.parse
    json(): Promise<any>;
    bytes(): Promise<Uint8Array>;
    arrayBuffer(): Promise<ArrayBuffer>;
  }

  interface DigestOptions {
    /** The default is `"hex"`. */
    encoding?: "hex" | "base64" | "base64url";
  }

  interface HmacOptions extends DigestOptions {
    /** The default is `"sha256"`. */
    algorithm?: "sha1" | "sha256" | "sha384" | "sha512";
  }
}

/** Only to the hosts in `allow.net`, redirects included. */
declare function fetch(url: string | URL, init?: Sluice.FetchInit): Promise<Sluice.FetchResponse>;

declare function atob(base64: string): string;
declare function btoa(latin1: string): string;

/** Writes to the gateway's log. */
declare const console: Record<"log" | "info" | "debug" | "warn" | "error", (...values: unknown[]) => void>;

/** Strings are taken as UTF-8. */
declare const crypto: {
  randomUUID(): string;
  sha256(data: string | Sluice.Bytes, options?: Sluice.DigestOptions): string;
  hmac(key: string | Sluice.Bytes, data: string | Sluice.Bytes, options?: Sluice.HmacOptions): string;
  /** Compares in a time that does not tell where the two differ. */
  timingSafeEqual(a: string | Sluice.Bytes, b: string | Sluice.Bytes): boolean;
};

declare class TextEncoder {
  readonly encoding: "utf-8";
  encode(text?: string): Uint8Array;
}

declare class TextDecoder {
  constructor(label?: string, options?: { fatal?: boolean; ignoreBOM?: boolean });
  readonly encoding: string;
  readonly fatal: boolean;
  readonly ignoreBOM: boolean;
  decode(bytes?: Sluice.Bytes): string;
}

declare class URLSearchParams implements Iterable<[string, string]> {
  constructor(init?: string | Readonly<Record<string, string>> | Iterable<readonly [string, string]>);
  readonly size: number;
  get(name: string): string | null;
  getAll(name: string): string[];
  has(name: string, value?: string): boolean;
  set(name: string, value: string): void;
  append(name: string, value: string): void;
  delete(name: string, value?: string): void;
  sort(): void;
  entries(): IterableIterator<[string, string]>;
  keys(): IterableIterator<string>;
  values(): IterableIterator<string>;
  forEach(visit: (value: string, name: string) => void): void;
  [Symbol.iterator](): IterableIterator<[string, string]>;
}

declare class URL {
  static canParse(url: string | URL, base?: string | URL): boolean;
  static parse(url: string | URL, base?: string | URL): URL | null;
  constructor(url: string | URL, base?: string | URL);
  href: string;
  readonly origin: string;
  protocol: string;
  username: string;
  password: string;
  host: string;
  hostname: string;
  port: string;
  pathname: string;
  search: string;
  hash: string;
  readonly searchParams: URLSearchParams;
  toJSON(): string;
}
