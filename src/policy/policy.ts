/** The interface between the pipeline and a policy. docs/architecture.md has the diagram of a request's life. */
import type { TObject } from "@sinclair/typebox";
import type { AddressSet } from "../net/address-set.ts";
import type { Options } from "../schema/options.ts";
import type { ForwardSettings, HealthSettings, RetrySettings, UpstreamSettings } from "../upstream/settings.ts";
import type { AppliedPolicy, Scope } from "./api.ts";
import type { Exchange } from "./exchange.ts";
import type { Fault } from "./fault.ts";
import type { Reply } from "./reply.ts";

/** Undefined lets the message pass, a Fault refuses it, and a Reply answers the client. */
export type Verdict = Fault | Reply | undefined;

/** A stage returns a promise only when it really waits. One that throws fails the request with `InternalError`. */
export type RequestStage = (exchange: Exchange) => Verdict | Promise<Verdict>;

/**
 * It may change `response` in place. A verdict replaces the response, which then continues through the later
 * `respond` and `finish` stages.
 */
export type ResponseStage = (exchange: Exchange, response: Reply) => Verdict | Promise<Verdict>;

/** The first to return a Reply decides what the client sees of a fault. */
export type FaultStage = (exchange: Exchange, fault: Fault) => Reply | undefined | Promise<Reply | undefined>;

/** What one table does, by phase. Phases run in this order; within a phase, policies run in their list's order. */
export interface Behaviour {
  /** Who may come in at all. */
  readonly screen?: RequestStage;
  /** Requests that the gateway answers itself. */
  readonly answer?: RequestStage;
  /** Checks of the request's head, before its body is read. */
  readonly admit?: RequestStage;
  /** True makes `request.body` whole before `inspect`, even with `request_buffering = false`. */
  readonly needsRequestBody?: (exchange: Exchange) => boolean;
  /** The last phase before the upstream. */
  readonly inspect?: RequestStage;
  /** Answers in the upstream's place. An API that has one needs no upstream. */
  readonly serve?: RequestStage;
  /** Its request stages give every request a verdict, so that its API needs no upstream. */
  readonly answersAll?: boolean;
  /**
   * True makes the upstream's `response.body` whole, up to `max_body`, before any of it is sent. Not asked of a 101.
   * `if_possible` lets a reply that cannot be held stream through, with `body` undefined.
   */
  readonly needsResponseBody?: (exchange: Exchange, response: Reply) => boolean | "if_possible";
  /** Checks of the upstream's reply. The gateway's own replies skip this phase. */
  readonly verify?: ResponseStage;
  /** Changes to every reply, the gateway's own included. Its policy's request stages may not have run. */
  readonly respond?: ResponseStage;
  /** Headers that have the last word, on every reply. Its policy's request stages may not have run. */
  readonly finish?: ResponseStage;
  /** Turns a fault into a reply, which then goes through `respond` and `finish`. */
  readonly reshape?: FaultStage;
  /** Forgets what requests have left in it. `sluice test` calls it between cases. */
  readonly reset?: () => void;
  readonly forward?: ForwardSettings;
  readonly restoresPrefix?: boolean;
  readonly health?: HealthSettings;
  readonly retry?: RetrySettings;
  /** The listener asks the clients of its API's hosts for a certificate. */
  readonly asksForCertificate?: boolean;
  /** Another policy that it relies on. `check` warns if none of its APIs has that, or with `everywhere`, if one lacks it. */
  readonly expects?: { readonly policy: string; readonly warning: string; readonly everywhere?: boolean };
  /** Paths of the same host that it asks whether a request may pass. `check` warns if one has no API of its own. */
  readonly asksAt?: readonly string[];
  /** Upstreams besides the API's own to which its stages may send a request. */
  readonly upstreams?: readonly UpstreamSettings[];
  /** For a snippet: what the snippets of nearer levels get in `context.outer`, such as zones and maps. */
  readonly shares?: unknown;
  /**
   * What keys amount to once their files are read. Two configurations are compared by these values in place of the
   * decoded ones. Without it, any change to a file that the table read may be a weakening.
   */
  readonly meaning?: Readonly<Record<string, unknown>>;
}

/** Where in a table a message points. Without `key`, at the table itself. */
export interface Place {
  /** The key, or the path to a nested one, such as `["allow", "net", 0]`. */
  readonly key?: string | readonly (string | number)[];
  /** An index into that key's string value, for an error inside a snippet. */
  readonly offset?: number;
  /** The absolute path of a file that the table has read. `offset` is then an index into its text. */
  readonly file?: string;
  /** How to fix it. */
  readonly hint?: string;
}

/**
 * A directive that is another way to write keys of a table at its snippet's level. They join that table, or form one
 * that inherits, and from then on are keys like any other. A key that the table has as well is an error.
 */
export interface Spelling {
  /** A policy's key, or `"upstream"` for keys such as `upstream_ca`. */
  readonly table: string;
  /** The table's `name`, for a policy that repeats. */
  readonly name?: string;
  /** As in TOML, with absolute paths. An undefined one is not set, but must not be written either. */
  readonly keys: Readonly<Record<string, unknown>>;
  readonly directive: string;
  readonly place: Place;
}

/**
 * All file access during a load goes through here, so that every worker builds from the same bytes and a change to
 * any of them reloads. Paths are absolute. Failures are Errors with a message fit for the operator.
 */
export interface FileReader {
  bytes(path: string): Uint8Array;
  /** UTF-8 or UTF-16, without its byte-order mark, with LF line ends. */
  text(path: string): string;
  /** The path with symlinks resolved, or undefined if there is no such file. */
  realPath(path: string): string | undefined;
  /** The files that a pattern with `*`, `?` or `[…]` matches, in name order, without those that start with a dot. */
  glob(pattern: string): readonly string[];
  /** A path as the operator knows it, such as `policies/shop.toml`. */
  show(path: string): string;
}

export type Span = readonly [start: number, end: number];

/** What a policy can use while it is built. */
export interface LoadContext {
  /** The table's `name`, or its default. */
  readonly name: string;
  /** The pipeline withholds the verdicts of a dry run; a policy reads this only to hold back other effects. */
  readonly dryRun: boolean;
  readonly trustedProxies: AddressSet;
  /** `gateway.secret`; the first signs. Without one, a random value that all workers share until a restart. */
  readonly secrets: readonly string[];
  readonly secretIsRandom: boolean;
  /** Absolute. */
  readonly pluginsDir: string;
  readonly files: FileReader;
  /** An environment variable. Its value is from then on kept out of logs, `explain` and the admin API. */
  env(name: string): string | undefined;
  /** The stretches of a key's string that came from a reference such as `${env:…}`, in order. */
  filledIn(key: string): readonly Span[];
  /** The folder of the file in which a key is written. Paths inside its value are relative to that. */
  folderOf(key: string): string;
  /** For a snippet: what each outer one `shares`, outermost first, even if this one replaces it. */
  readonly outer: readonly unknown[];
  /** For a snippet: the outer one runs before it, because of `inherit = "add"`. */
  readonly addsToOuter: boolean;
  /** For a snippet: see Spelling. */
  spell(spelling: Spelling): void;
  /** Builds another policy from `keys`, for this one to run among its own stages. Undefined after errors at `place`. */
  embed(policy: string, keys: Readonly<Record<string, unknown>>, place: Place): Promise<Behaviour | undefined>;
  /** Whether the operator wrote this key, as opposed to its default applying. */
  isSet(key: string): boolean;
  /** Fails the load. The policy carries on, so that every error is reported at once. */
  error(message: string, place?: Place): void;
  warn(message: string, place?: Place): void;
}

export interface Policy<S extends TObject = TObject> {
  /** The table's name in a policy file. */
  readonly key: string;
  /** Its own keys. The loader adds `enabled`, `inherit`, and `dry_run` and `name` where they apply. */
  readonly schema: S;
  /** It can refuse a request, so it takes `dry_run`. */
  readonly refuses?: boolean;
  /** It applies with its defaults where no table does. */
  readonly always?: boolean;
  /**
   * Tables may repeat and add up by name. One without `name` goes by `defaultName`, or else by the policy's key.
   * That gets the undecoded keys, and a way to read a file that they name.
   */
  readonly repeats?: {
    defaultName?(keys: Readonly<Record<string, unknown>>, read: (path: string) => string): string | undefined;
  };
  /** Tables of a nearer level run before those of an outer one. */
  readonly nearestFirst?: boolean;
  /** For a lasting count that a table keeps across its APIs: what it is kept under. Another key is a fresh count. */
  readonly countKey?: (table: AppliedPolicy, api: Scope) => string;
  /** The key that holds a snippet. Under `inherit = "add"` the outer table and the nearer one both run. */
  readonly snippet?: string;
  /** What `outer` refuses and the table that replaces it does not, with the key to blame. `check` warns of it. */
  readonly lost?: (outer: Behaviour, own: Behaviour) => { readonly key: string; readonly what: string } | undefined;
  /**
   * Called once for each distinct table, however many APIs it covers. State for one API is kept under
   * `exchange.api.key`, and state for one request in `exchange.state`.
   */
  build(options: Options<S>, context: LoadContext): Behaviour | Promise<Behaviour>;
}

/** Checks a policy's `build` against its schema, and forgets the schema's type so that policies fit in one list. */
export function definePolicy<S extends TObject>(policy: Policy<S>): Policy {
  return policy as unknown as Policy;
}
