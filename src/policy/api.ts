/** The loaded configuration, as the pipeline sees it. All of it is immutable. */
import type { AddressSet } from "../net/address-set.ts";
import type { UpstreamSettings } from "../upstream/settings.ts";
import type { Plan } from "./plan.ts";
import type { Behaviour, Policy } from "./policy.ts";

export interface SourcePosition {
  /** As shown to the operator, such as `policies/shop.toml`. */
  readonly file: string;
  readonly line: number;
  readonly column: number;
}

export type Level = "default" | "gateway" | "endpoint" | "api";

/** A table's keys, inherited ones included. */
export interface WrittenKeys {
  /** As written, with secrets masked and references not filled in. */
  readonly written: Readonly<Record<string, unknown>>;
  /** The same, but with the references that are no secret filled in. */
  readonly shown: Readonly<Record<string, unknown>>;
  /** Where each of those is written. */
  readonly origins: Readonly<Record<string, SourcePosition>>;
  /** Decoded, with defaults. They hold secrets, so they are compared but never shown. */
  readonly options: Readonly<Record<string, unknown>>;
}

/** One table of one policy, built. The APIs that it covers share it. */
export interface AppliedPolicy extends WrittenKeys {
  readonly policy: Policy;
  /** The table's `name`, or its default. For a policy that does not repeat, the policy's key. */
  readonly name: string;
  readonly level: Level;
  /** Undefined at the `default` level. */
  readonly source: SourcePosition | undefined;
  readonly dryRun: boolean;
  /** A digest of each file that it read while it was built, by the file's name as shown. */
  readonly filesRead: ReadonlyMap<string, string>;
  readonly behaviour: Behaviour;
}

/** One policy file. */
export interface Endpoint {
  readonly file: string;
  /** From `parseHostPattern`. Empty for any host. */
  readonly hosts: readonly string[];
  readonly caseSensitive: boolean;
  /** Shapes the refusal of a request that is for this endpoint but fits none of its APIs. */
  readonly unrouted: Scope;
}

/** What a request runs under: an API, or for a request that matched none, the levels above. */
export interface Scope {
  /** Unique in a configuration and stable across reloads. Counters are kept under it. Empty without an API. */
  readonly key: string;
  /** Empty without an API. */
  readonly name: string;
  readonly policies: readonly AppliedPolicy[];
  readonly plan: Plan;
}

export interface Api extends Scope {
  readonly endpoint: Endpoint;
  readonly source: SourcePosition;
  /** As written. It has passed `parsePathPattern`, unless it is a regex. */
  readonly path: string;
  readonly match: "prefix" | "exact" | "regex";
  /** Upper case. Undefined for every method. */
  readonly methods: readonly string[] | undefined;
  readonly stripPrefix: boolean;
  /** It has no members if a policy answers every request. */
  readonly upstream: UpstreamSettings;
  /** Its own keys and its file's. */
  readonly keys: WrittenKeys;
}

export interface Site {
  readonly apis: readonly Api[];
  readonly trustedProxies: AddressSet;
  /** Masks secrets and values that came from the environment. For anything shown to an operator. */
  redact(text: string): string;
}
