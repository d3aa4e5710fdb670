import type { JSONWebKeySet, JWK, JWTVerifyGetKey } from "jose";
import { HeaderList } from "../../http/headers.ts";
import type { Services } from "../../policy/services.ts";
import type { Clock } from "../../runtime/clock.ts";
import { configurationUrl, jwksUrlIn } from "./discovery.ts";

const FETCH_TIMEOUT_MS = 5000;
const MAX_BYTES = 1 << 20;
const MAX_KEYS = 100;
/** Older keys are fetched again, behind the requests that still use them. */
const FRESH_MS = 5 * 60_000;
/** Older keys are not used. Until then they bridge an outage of the provider. */
const USABLE_MS = 60 * 60_000;
/** The least time between fetches, so that tokens with made-up key ids cannot flood the provider. */
const PAUSE_MS = 5000;
/** The same while there are no keys, and every request is being refused. */
const PAUSE_WITHOUT_KEYS_MS = 1000;

/** The keys that tokens are checked with. */
export interface KeyRing {
  /** `onVersion` is told which keys it looks among. */
  getKey(...args: [...Parameters<JWTVerifyGetKey>, onVersion: (version: number) => void]): ReturnType<JWTVerifyGetKey>;
  /** Another number whenever the keys have changed. */
  version(): number;
  /** Looks for new keys, unless it has just done so. */
  refresh(): Promise<void> | undefined;
}

/** The token may be good, but the keys to tell by cannot be had. */
export class KeysUnavailable extends Error {
  constructor(cause: Error) {
    super(`the JWKS could not be fetched: ${cause.message}`, { cause });
  }
}

async function download(url: string, { upstreams }: Services): Promise<string> {
  const { status, body } = await upstreams.fetch({
    url: new URL(url),
    method: "GET",
    headers: HeaderList.fromRaw([
      ...["Accept", "application/jwk-set+json, application/json"],
      ...["Accept-Encoding", "identity"],
      ...["User-Agent", "sluice"],
    ]),
    maxBody: MAX_BYTES,
    timeout: FETCH_TIMEOUT_MS,
    caller: `jwks ${url}`,
    // Each ring has one call open at most, but several issuers may share their keys.
    mostOpen: Number.POSITIVE_INFINITY,
  });
  if (status !== 200) throw new Error(`${new URL(url).pathname} answered ${status}`);
  return new TextDecoder().decode(body);
}

/** WebCrypto refuses a public key that claims to do more than verify, but providers publish their key pair's list. */
function forVerifying(key: JWK): JWK {
  return Array.isArray(key?.key_ops) && key.key_ops.includes("verify") ? { ...key, key_ops: ["verify"] } : key;
}

function parseKeySet(text: string): JSONWebKeySet {
  const keys: unknown = JSON.parse(text)?.keys;
  if (!Array.isArray(keys)) throw new Error('it is malformed: there is no list of "keys"');
  if (keys.length > MAX_KEYS) throw new Error(`it has more than ${MAX_KEYS} keys`);
  return { keys: keys.map(forVerifying) };
}

/** A provider's keys. jose's own remote set reads the system's clock and has no bound on size or on failed fetches. */
class RemoteKeys implements KeyRing {
  private keys: JWTVerifyGetKey | undefined;
  /** What `keys` were made of. */
  private text = "";
  private changes = 0;
  private fetchedAt = 0;
  private triedAt = Number.NEGATIVE_INFINITY;
  private fetching: Promise<void> | undefined;
  /** Of the last fetch. */
  private failure: Error | undefined;

  constructor(
    private readonly url: string,
    /** If it is given, `url` is that of its configuration, which names the keys' own. */
    private readonly issuer: string | undefined,
    private readonly services: Services,
  ) {}

  /** Every use of the keys comes by here, a remembered token's too, so this is where they age. */
  version(): number {
    if (this.keys === undefined) return this.changes;
    const age = this.services.clock.now() - this.fetchedAt;
    if (age > USABLE_MS) this.adopt(undefined, "");
    else if (age > FRESH_MS) void this.refresh();
    return this.changes;
  }

  readonly getKey: KeyRing["getKey"] = async (header, token, onVersion) => {
    onVersion(this.version());
    try {
      if (this.keys !== undefined) return await this.keys(header, token);
    } catch (error) {
      // An unknown key may be one that the provider has only just begun to use.
      if ((error as { code?: string }).code !== "ERR_JWKS_NO_MATCHING_KEY") throw error;
    }
    await this.refresh();
    onVersion(this.changes);
    if (this.failure === undefined && this.keys !== undefined) return this.keys(header, token);
    throw new KeysUnavailable(this.failure ?? new Error("its keys are too old"));
  };

  refresh(): Promise<void> | undefined {
    const pause = this.keys === undefined ? PAUSE_WITHOUT_KEYS_MS : PAUSE_MS;
    if (this.services.clock.now() - this.triedAt >= pause) this.fetching ??= this.fetch();
    return this.fetching;
  }

  private async fetch(): Promise<void> {
    const { clock, log } = this.services;
    try {
      const { url, issuer, services } = this;
      const text = await download(
        issuer === undefined ? url : jwksUrlIn(await download(url, services), issuer),
        services,
      );
      const set = parseKeySet(text);
      if (text !== this.text) this.adopt((await import("jose")).createLocalJWKSet(set), text);
      this.fetchedAt = clock.now();
      this.failure = undefined;
    } catch (error) {
      this.failure = error as Error;
      log.warn("a JWKS could not be fetched", {
        url: this.url.replace(/\/\/[^/]*@/, "//"),
        error: this.failure.message,
      });
    }
    this.triedAt = clock.now();
    this.fetching = undefined;
  }

  private adopt(keys: JWTVerifyGetKey | undefined, text: string): void {
    this.keys = keys;
    this.text = text;
    this.changes++;
  }
}

const known = new WeakMap<Clock, Map<string, RemoteKeys>>();

/** The keys at `url`. They go with the clock, so they outlive a reload, and `explain` cannot disturb live ones. */
export function remoteKeys(url: string, services: Services, issuer?: string): KeyRing {
  const byUrl = known.getOrInsertComputed(services.clock, () => new Map());
  return byUrl.getOrInsertComputed(`${url} ${issuer}`, () => new RemoteKeys(url, issuer, services));
}

/** The same, by discovery. */
export function keysOfIssuer(issuer: string, services: Services): KeyRing {
  return remoteKeys(configurationUrl(issuer), services, issuer);
}
