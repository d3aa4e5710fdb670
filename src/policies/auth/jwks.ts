import type { JWTVerifyGetKey } from "jose";
import type { Services } from "../../policy/services.ts";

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

async function download(url: string, services: Services): Promise<JWTVerifyGetKey> {
  const response = await services.fetch(url, {
    headers: { accept: "application/jwk-set+json, application/json" },
    redirect: "manual",
    signal: AbortSignal.timeout(FETCH_TIMEOUT_MS),
  });
  if (response.status !== 200) {
    await response.body?.cancel();
    throw new Error(`it answered ${response.status}`);
  }
  const chunks: Uint8Array[] = [];
  let length = 0;
  for await (const chunk of response.body ?? []) {
    length += chunk.length;
    if (length > MAX_BYTES) throw new Error(`it is larger than ${MAX_BYTES} bytes`);
    chunks.push(chunk);
  }
  const set = JSON.parse(new TextDecoder().decode(Buffer.concat(chunks)));
  if (set?.keys?.length > MAX_KEYS) throw new Error(`it has more than ${MAX_KEYS} keys`);
  return (await import("jose")).createLocalJWKSet(set);
}

/** A provider's keys. jose's own remote set reads the system's clock and has no bound on size or on failed fetches. */
class RemoteKeys {
  private keys: JWTVerifyGetKey | undefined;
  private fetchedAt = 0;
  private triedAt = Number.NEGATIVE_INFINITY;
  private fetching: Promise<void> | undefined;
  private failure = "";

  constructor(
    private readonly url: string,
    private readonly services: Services,
  ) {}

  readonly getKey: JWTVerifyGetKey = async (header, token) => {
    const age = this.services.clock.now() - this.fetchedAt;
    if (age > USABLE_MS) this.keys = undefined;
    if (this.keys !== undefined) {
      if (age > FRESH_MS) void this.refresh();
      try {
        return await this.keys(header, token);
      } catch (error) {
        // An unknown key may be one that the provider has only just begun to use.
        if ((error as { code?: string }).code !== "ERR_JWKS_NO_MATCHING_KEY") throw error;
      }
    }
    await this.refresh();
    if (this.keys === undefined) throw new Error(`the JWKS could not be fetched: ${this.failure}`);
    return this.keys(header, token);
  };

  private refresh(): Promise<void> | undefined {
    const pause = this.keys === undefined ? PAUSE_WITHOUT_KEYS_MS : PAUSE_MS;
    if (this.services.clock.now() - this.triedAt >= pause) this.fetching ??= this.fetch();
    return this.fetching;
  }

  private async fetch(): Promise<void> {
    const { clock, log } = this.services;
    try {
      this.keys = await download(this.url, this.services);
      this.fetchedAt = clock.now();
    } catch (error) {
      this.failure = error instanceof Error ? error.message : String(error);
      log.warn("a JWKS could not be fetched", { url: this.url, error: this.failure });
    }
    this.triedAt = clock.now();
    this.fetching = undefined;
  }
}

const known = new WeakMap<Services["fetch"], Map<string, RemoteKeys>>();

/** The keys at `url`. They belong to whatever fetched them, so they outlive a reload, and `explain` cannot disturb live ones. */
export function remoteKeys(url: string, services: Services): JWTVerifyGetKey {
  const byUrl = known.getOrInsertComputed(services.fetch, () => new Map());
  return byUrl.getOrInsertComputed(url, () => new RemoteKeys(url, services)).getKey;
}
