import { fromByteString } from "../../http/headers.ts";
import { type Counter, ID_BYTES } from "../../limits/quota/store.ts";
import { NONE } from "../../limits/quota/table.ts";
import { Window } from "../../limits/quota/window.ts";
import { clientNetwork, normalizeAddress } from "../../net/address.ts";
import type { AppliedPolicy, Scope } from "../../policy/api.ts";
import { claimAt } from "../../policy/claims.ts";
import type { Exchange } from "../../policy/exchange.ts";
import type { Limit, QuotaOptions } from "./options.ts";

/** An IPv6 client has a whole network to choose its address from. */
const IPV6_PREFIX = 64;
const MOST_REMEMBERED = 4096;
const LONGEST_REMEMBERED = 256;
const DIGEST_SHOWN = 8;

/** A label's first character says whether the rest is a value of `by` or an address. */
export const [VALUE, ADDRESS] = ["=", "@"];

export function networkOf(address: string): string {
  return clientNetwork(normalizeAddress(address) ?? address, IPV6_PREFIX);
}

/** One `[[quota]]` table at its place. */
export class Quota {
  /** Its counts are kept under this, so it must stay the same through reloads and releases. */
  readonly key: string;
  readonly checksum: number;
  /** Its name as a structured field's string (RFC 9651 §3.3.3). */
  readonly fieldName: string;
  readonly limit: Limit;
  /** By the client's label. */
  readonly overrides: ReadonlyMap<string, Limit>;
  private readonly by: QuotaOptions["by"];
  /** A digest takes longer than the rest of the work, so recent clients' counters are kept. */
  private readonly byValue = new Map<string, Counter>();
  private readonly byAddress = new Map<string, Counter>();
  private lastField = { limit: 0, windowMs: 0, text: "" };

  constructor(
    readonly applied: AppliedPolicy,
    api: Scope,
  ) {
    const { limit, by, overrides } = applied.options as QuotaOptions;
    const [file] = api.key.split("#");
    const place = applied.level === "api" ? api.key : applied.level === "endpoint" ? file : "";
    this.key = JSON.stringify([place, applied.name, "name" in by ? `${by.kind}:${by.name}` : by.kind]);
    this.checksum = Bun.hash.crc32(this.key) | 0;
    this.fieldName = JSON.stringify(applied.name.toWellFormed().replace(/[^ -~]+/g, encodeURIComponent));
    this.limit = limit;
    this.by = by;
    const labelOf = (name: string): string => (by.kind === "ip" ? ADDRESS + networkOf(name) : VALUE + name);
    this.overrides = new Map(Object.entries(overrides).map(([name, own]) => [labelOf(name), own]));
  }

  /** Its item in `RateLimit-Policy`, which is nearly always that of the last reply. */
  policyField(limit: number, windowMs: number): string {
    if (limit !== this.lastField.limit || windowMs !== this.lastField.windowMs) {
      this.lastField = { limit, windowMs, text: `${this.fieldName};q=${limit};w=${windowMs / 1000}` };
    }
    return this.lastField.text;
  }

  counterFor(exchange: Exchange): Counter {
    const value = this.valueIn(exchange);
    if (value) return this.byValue.get(value) ?? this.remember(this.byValue, value, VALUE + value);
    const address = exchange.clientIp;
    return this.byAddress.get(address) ?? this.remember(this.byAddress, address, ADDRESS + networkOf(address));
  }

  private valueIn({ consumer, request, claims }: Exchange): string | undefined {
    const { by } = this;
    if (by.kind === "all") return "all";
    if (!("name" in by)) return by.kind === "consumer" ? consumer : undefined;
    if (by.kind === "header") return fromByteString(request.headers.get(by.name) ?? "");
    const claim = claims && claimAt(claims, by.name);
    if (claim === undefined || claim === null) return undefined;
    return typeof claim === "string" ? claim : JSON.stringify(claim);
  }

  private remember(known: Map<string, Counter>, name: string, client: string): Counter {
    const { count, period } = this.overrides.get(client) ?? this.limit;
    const digest = Bun.SHA256.hash(JSON.stringify([this.key, period, client])) as Uint8Array;
    const tag = Bun.SHA256.hash(client, "hex").slice(0, DIGEST_SHOWN);
    // A header may hold a credential, which must reach neither the disk nor the dashboard.
    const isHidden = this.by.kind === "header" && client.startsWith(VALUE);
    const counter = {
      id: new Int32Array(Uint8Array.from(digest.subarray(0, ID_BYTES)).buffer),
      quota: this.checksum,
      label: isHidden ? hiddenLabel(client) : client,
      tag,
      limit: count,
      window: new Window(period),
      enforced: !this.applied.dryRun,
      row: NONE,
    };
    if (known.size >= MOST_REMEMBERED) known.clear();
    // A copy, since a slice would keep its whole request head alive.
    if (name.length <= LONGEST_REMEMBERED) known.set(structuredClone(name), counter);
    return counter;
  }
}

export function hiddenLabel(client: string): string {
  return `${VALUE}#${Bun.SHA256.hash(client.slice(VALUE.length), "hex").slice(0, DIGEST_SHOWN)}`;
}

const ofApis = new WeakMap<Scope, readonly Quota[]>();
const ofTables = new WeakMap<AppliedPolicy, Quota>();

/** In the order in which their stages run. */
export function quotasOf(api: Scope): readonly Quota[] {
  let quotas = ofApis.get(api);
  if (quotas === undefined) {
    const tables = api.policies.filter(({ policy }) => policy.key === "quota");
    quotas = tables.map((applied) => ofTables.getOrInsertComputed(applied, () => new Quota(applied, api)));
    ofApis.set(api, quotas);
  }
  return quotas;
}
