/** What a snippet compiles to, and what a directive's compiler works with. */
import type { AddressRange } from "../../net/address.ts";
import type { Block, Step, Template } from "./run.ts";
import type { Symbols } from "./symbols.ts";
import type { Word } from "./syntax.ts";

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

export interface Program {
  readonly steps: Step[];
  readonly block: Block;
  /** The block of each `if`. */
  readonly branches: Block[];
  readonly access: AccessRule[];
  readonly proxyHeaders: ProxyHeader[];
  /** Keys, from `proxy_hide_header`. */
  readonly hidden: Set<string>;
  readonly symbols: Symbols;
}

/** Where a directive stands: at the top of the snippet, or inside an `if`. */
export interface Level {
  readonly program: Program;
  readonly steps: Step[];
  readonly block: Block;
  /** It has a `return` without a body, as an answer to a preflight does. */
  readonly isEmptyReply: boolean;
  warn(message: string, offset: number, hint?: string): void;
}

/** A directive's arguments, once their number has been checked. */
export type Args = readonly [Word, ...Word[]];
