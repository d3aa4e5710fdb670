/** What a snippet compiles to, and what a directive's compiler works with. */
import type { Pace } from "../../limits/store.ts";
import type { AddressRange } from "../../net/address.ts";
import type { RequestStage } from "../../policy/policy.ts";
import type { Disk } from "./includes.ts";
import type { Block, Run, Step, Template } from "./run.ts";
import type { Computed, Symbols } from "./symbols.ts";
import type { Directive, Word } from "./syntax.ts";

export interface HeaderName {
  readonly name: string;
  /** The name in lower case. */
  readonly key: string;
}

export interface ProxyHeader extends HeaderName {
  readonly value: Template;
}

/** A run of `allow` lines or of `deny` lines. */
export interface AccessRule {
  readonly allow: boolean;
  readonly ranges: AddressRange[];
  all: boolean;
}

/** Keys of another policy's table, which a directive says in nginx's words. */
export interface Spelling {
  readonly table: string;
  /** A key without a value only must not be written at the same level. */
  readonly keys: Readonly<Record<string, unknown>>;
  readonly directive: Word;
}

/** An `[auth]` table that runs in the snippet's access phase. The loader builds it once the snippet is compiled. */
export interface Authenticator {
  readonly keys: Readonly<Record<string, unknown>>;
  readonly offset: number;
  admit?: RequestStage | undefined;
}

export interface Zone {
  /** What its counters are kept under. */
  readonly id: string;
  readonly name: string;
  readonly key: Computed;
  /** Undefined for a `limit_conn_zone`. */
  readonly intervalMs: number | undefined;
}

export interface Limit {
  readonly zone: Zone;
  readonly pace: Pace | undefined;
  readonly slots: number;
  /** How much of its wait a request is spared. */
  readonly graceMs: number;
}

/** What a nearer snippet keeps unless it says otherwise. A key that is there but undefined has been turned off. */
export interface Settings {
  realm?: Template | undefined;
  users?: Authenticator;
  authRequest?: Authenticator | undefined;
  authVariables?: { readonly name: string; readonly value: Template }[];
  satisfyAny?: boolean;
  rates?: Limit[];
  rateStatus?: number;
  rateDryRun?: boolean;
  slots?: Limit[];
  slotStatus?: number;
  slotDryRun?: boolean;
  gzip?: boolean;
  gzipTypes?: readonly string[];
  gzipMinLength?: number;
  gzipLevel?: number;
  retryOn?: readonly (string | number)[] | "off";
  retryTries?: number;
  servesFiles?: "root" | "alias";
  defaultType?: string;
  relativeRedirects?: boolean;
}

/** What a snippet shows to nearer ones. */
export interface Shares {
  readonly symbols: Symbols;
  readonly zones: ReadonlyMap<string, Zone>;
  readonly settings: Readonly<Settings>;
}

/** Changes a header's value, or gives undefined if it does not apply. */
export type Replacement = (run: Run, value: string) => string | undefined;

/** What is done to a reply besides what a `Block` does. */
export interface ReplyRules {
  /** Keys, from `proxy_hide_header`. */
  readonly hidden: Set<string>;
  readonly redirects: (Replacement | "default")[];
  readonly cookiePaths: Replacement[];
  readonly cookieDomains: Replacement[];
  readonly cookieFlags: { readonly fits: (run: Run, name: string) => boolean; readonly flags: readonly Template[] }[];
  readonly substitutions: { readonly sought: Template; readonly replacement: Template }[];
  readonly substitutedTypes: string[];
}

/** The directives of the snippet itself, of an `if` or of `limit_except`. */
export interface Level {
  readonly program: Program;
  readonly steps: Step[];
  readonly block: Block;
  readonly access: AccessRule[];
  /** Those that are written here, without the inherited ones. */
  readonly settings: Settings;
  /** The first directive of each name. */
  readonly written: Map<string, Directive>;
  /** It has a `return` without a body, as an answer to a preflight does. */
  readonly isEmptyReply: boolean;
  warn(message: string, offset: number, hint?: string): void;
}

export interface Program {
  /** The block of each `if`. */
  readonly branches: Block[];
  /** `limit_except`: the level that guards every method but these. */
  except?: { readonly methods: ReadonlySet<string>; readonly level: Level };
  readonly proxyHeaders: ProxyHeader[];
  /** What the upstream gets in place of the client's body. */
  proxyBody?: Template;
  readonly reply: ReplyRules;
  readonly symbols: Symbols;
  readonly zones: Map<string, Zone>;
  /** The snippet's own settings over the outer ones. Complete only once every directive is compiled. */
  readonly settings: Settings;
  readonly spellings: Spelling[];
  readonly authenticators: Authenticator[];
  readonly disk: Disk | undefined;
}

/** A directive's arguments, once their number has been checked. */
export type Args = readonly [Word, ...Word[]];

export interface Definition {
  /**
   * The arguments, for messages. They are checked against it: `[…]` is optional, a final `…` repeats, `a|b` is a choice
   * of words and `{ … }` is a block.
   */
  readonly usage: string;
  /** The blocks that it may stand in, besides the snippet itself. */
  readonly inside?: "if" | "limit_except";
  /** What to write inside `if` instead. */
  readonly outsideIf?: string;
  /** It may be written several times. */
  readonly repeats?: boolean;
  /** Without it, a request that should be refused might pass. */
  readonly guards?: boolean;
  /** It declares what other directives use, wherever they stand, so it is compiled before them. */
  readonly declares?: boolean;
  /** Without one, the directive is only found in `Level.written`. */
  compile?(args: Args, level: Level, directive: Directive): void;
}

export type Definitions = Readonly<Record<string, Definition>>;

/** Whether a level has `name on;`, or else the default. */
export function isOn({ written }: Level, name: string, byDefault = false): boolean {
  const word = written.get(name)?.args[0];
  return word ? word.text.toLowerCase() === "on" : byDefault;
}
