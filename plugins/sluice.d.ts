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
    /** The public URL, with the path and query as the client wrote them. */
    readonly url: string;
    /** Still percent-encoded. Changing it does not route the request again. To guard a path, use `canonicalPath`. */
    path: string;
    /** The client's path as the router matched it: decoded, with no empty segment, and in lower case by default. */
    readonly canonicalPath: string;
    /** One of `allow.upstreams`, or null for the API's own. */
    get upstream(): string | null;
    set upstream(url: string | URL | null);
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

  /** JSON values that all workers share, and with Redis all machines. Each call is atomic. `ttl` is in seconds. */
  interface Store {
    /** Null if there is none. */
    get<Value = Untyped[string]>(key: string): Promise<Value | null>;
    /** Without `ttl`, it stays. */
    set(key: string, value: unknown, options?: { ttl?: number }): Promise<void>;
    /** Adds a whole number, by default 1, and gives the sum. `ttl` applies only if this makes the key. */
    increment(key: string, options?: { by?: number; ttl?: number }): Promise<number>;
    delete(key: string): Promise<void>;
  }

  interface Context<Config = Untyped, State = Untyped> {
    /** The table's `config`, frozen. */
    readonly config: Readonly<Config>;
    /** Shared by the hooks of this plugin for this request. `onRequest` may not have run. */
    state: Partial<State>;
    readonly clientIp: string;
    /** Whom `[auth]` recognised. */
    readonly consumer: string | null;
    /** The claims of the token that `[auth]` verified. */
    readonly claims: Readonly<Untyped> | null;
    /** Shared by the tables of one name. */
    readonly store: Store;
    /** The API's name; empty if the request matched none. */
    readonly api: string;
    readonly request: Request;
    /** The variables named in `allow.env`. */
    readonly env: Readonly<Record<string, string | undefined>>;
    /** A variable of the fault rules, such as `request.id`; null if it has no value. */
    variable(name: string): string | number | boolean | null;
    /** Lets work go on after the hook and the reply, for up to `max_wait`. */
    waitUntil(promise: PromiseLike<unknown>): void;
    /** Adds fields to this request's access line, under `plugin`. */
    log(fields: Readonly<Record<string, unknown>>): void;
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
    signal?: AbortSignal | null;
  }

  /** It has arrived whole, and can be read any number of times. Returned from a hook, it answers the client. */
  interface FetchResponse extends globalThis.Response {
    readonly body: Uint8Array;
  }

  interface DigestOptions {
    /** The default is `"hex"`. */
    encoding?: "hex" | "base64" | "base64url";
  }

  interface HmacOptions extends DigestOptions {
    /** The default is `"sha256"`. */
    algorithm?: "sha1" | "sha256" | "sha384" | "sha512";
  }

  type HashName = "SHA-1" | "SHA-256" | "SHA-384" | "SHA-512";
  type AlgorithmName = "HMAC" | "RSASSA-PKCS1-v1_5" | "RSA-PSS" | "RSA-OAEP" | "ECDSA" | "Ed25519" | "AES-GCM";
  /** Any text is let through, since names are compared without case. */
  type Named<Name> = Name | (string & {});

  type Algorithm =
    | Named<AlgorithmName>
    | {
        name: Named<AlgorithmName>;
        hash?: Named<HashName> | { name: Named<HashName> };
        namedCurve?: Named<"P-256" | "P-384" | "P-521">;
        length?: number;
        saltLength?: number;
        iv?: Bytes;
        additionalData?: Bytes;
        tagLength?: number;
        label?: Bytes;
      };

  type KeyUsage = "sign" | "verify" | "encrypt" | "decrypt" | "wrapKey" | "unwrapKey";

  /** The Web Cryptography API, without deriving and wrapping. Its time counts toward `cpu`. */
  interface SubtleCrypto {
    digest(hash: Named<HashName> | { name: Named<HashName> }, data: Bytes): Promise<ArrayBuffer>;
    sign(algorithm: Algorithm, key: CryptoKey, data: Bytes): Promise<ArrayBuffer>;
    verify(algorithm: Algorithm, key: CryptoKey, signature: Bytes, data: Bytes): Promise<boolean>;
    encrypt(algorithm: Algorithm, key: CryptoKey, data: Bytes): Promise<ArrayBuffer>;
    decrypt(algorithm: Algorithm, key: CryptoKey, data: Bytes): Promise<ArrayBuffer>;
    /** An RSA key has up to 4,096 bits, or if it is public, 8,192. */
    importKey(
      format: "raw" | "spki" | "pkcs8" | "jwk",
      data: Bytes | Untyped,
      algorithm: Algorithm,
      extractable: boolean,
      usages: readonly KeyUsage[],
    ): Promise<CryptoKey>;
    exportKey(format: "jwk", key: CryptoKey): Promise<Untyped>;
    exportKey(format: "raw" | "spki" | "pkcs8", key: CryptoKey): Promise<ArrayBuffer>;
    /** Not for RSA. */
    generateKey(
      algorithm: "Ed25519" | { name: "Ed25519" } | { name: "ECDSA"; namedCurve: string },
      extractable: boolean,
      usages: readonly KeyUsage[],
    ): Promise<CryptoKeyPair>;
    generateKey(
      algorithm: Algorithm & { name: "HMAC" | "AES-GCM" },
      extractable: boolean,
      usages: readonly KeyUsage[],
    ): Promise<CryptoKey>;
    generateKey(
      algorithm: Algorithm,
      extractable: boolean,
      usages: readonly KeyUsage[],
    ): Promise<CryptoKey | CryptoKeyPair>;
  }
}

/** Only to the hosts in `allow.net`, redirects included. */
declare function fetch(url: string | URL, init?: Sluice.FetchInit): Promise<Sluice.FetchResponse>;

/** Only in a hook, or in work passed to `ctx.waitUntil`. A hook's timers must be due within `max_wait` of its first. */
declare function setTimeout<Values extends unknown[]>(
  callback: (...values: Values) => void,
  ms?: number,
  ...values: Values
): number;
declare function setTimeout(callback: (value: undefined) => void, ms?: number): number;
declare function clearTimeout(id: number | null | undefined): void;
declare function queueMicrotask(callback: () => void): void;
declare function structuredClone<Value>(value: Value): Value;
declare const self: typeof globalThis;

declare function atob(base64: string): string;
declare function btoa(latin1: string): string;

/** Writes to the gateway's log. */
declare const console: Record<"log" | "info" | "debug" | "warn" | "error", (...values: unknown[]) => void>;

/** Strings are taken as UTF-8. */
declare var crypto: {
  readonly subtle: Sluice.SubtleCrypto;
  getRandomValues<Integers extends ArrayBufferView>(array: Integers): Integers;
  randomUUID(): string;
  sha256(data: string | Sluice.Bytes, options?: Sluice.DigestOptions): string;
  hmac(key: string | Sluice.Bytes, data: string | Sluice.Bytes, options?: Sluice.HmacOptions): string;
  /** Compares in a time that does not tell where the two differ. */
  timingSafeEqual(a: string | Sluice.Bytes, b: string | Sluice.Bytes): boolean;
};

declare class CryptoKey {
  private constructor();
  readonly type: "secret" | "public" | "private";
  readonly extractable: boolean;
  readonly algorithm: { name: string } & Sluice.Untyped;
  readonly usages: Sluice.KeyUsage[];
}

interface CryptoKeyPair {
  publicKey: CryptoKey;
  privateKey: CryptoKey;
}

declare class DOMException extends Error {
  constructor(message?: string, name?: string);
  readonly code: number;
}

declare class AbortSignal {
  static abort(reason?: unknown): AbortSignal;
  static timeout(ms: number): AbortSignal;
  static any(signals: Iterable<AbortSignal>): AbortSignal;
  private constructor();
  readonly aborted: boolean;
  readonly reason: unknown;
  onabort: ((event: { target: AbortSignal }) => void) | null;
  throwIfAborted(): void;
  addEventListener(
    type: "abort",
    listener: (event: { target: AbortSignal }) => void,
    options?: { once?: boolean; signal?: AbortSignal },
  ): void;
  removeEventListener(type: "abort", listener: (event: { target: AbortSignal }) => void): void;
}

declare class AbortController {
  readonly signal: AbortSignal;
  abort(reason?: unknown): void;
}

/** Iteration is sorted by name, with the lines of one name joined. */
interface Headers extends Sluice.Headers {}
declare const Headers: {
  readonly prototype: Headers;
  new (init?: Readonly<Record<string, string>> | Iterable<readonly [string, string]>): Headers;
};

interface ResponseInit {
  status?: number;
  statusText?: string;
  headers?: ConstructorParameters<typeof Headers>[0];
}

/** Returned from a hook, it answers the client. There are no streams, so `body` is the bytes. */
declare class Response {
  static json(value: unknown, init?: ResponseInit): Response;
  static redirect(url: string | URL, status?: 301 | 302 | 303 | 307 | 308): Response;
  constructor(body?: string | Sluice.Bytes | URLSearchParams | null, init?: ResponseInit);
  readonly url: string;
  readonly type: "basic" | "default";
  readonly status: number;
  readonly statusText: string;
  readonly ok: boolean;
  readonly redirected: boolean;
  readonly headers: Headers;
  readonly body: Uint8Array | null;
  readonly bodyUsed: boolean;
  clone(): Response;
  text(): Promise<string>;
  // biome-ignore lint/suspicious/noExplicitAny: as JSON.parse
  json(): Promise<any>;
  bytes(): Promise<Uint8Array>;
  arrayBuffer(): Promise<ArrayBuffer>;
}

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
