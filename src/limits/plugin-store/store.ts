/** What is behind `ctx.store`. It knows keys and values only as text. */

/** One plugin's part of the store. The size comes with each call, so a changed one applies at once. */
export interface Shelf {
  readonly name: string;
  readonly bytes: number;
}

export const LONGEST_KEY = 512;
export const LARGEST_VALUE = 64 * 1024;
export const LARGEST_SHELF = 32 * 2 ** 20;

/** `ttl` is in whole milliseconds, and 0 for none. An increment's `ttl` applies only if it makes the key. */
export type Command =
  | { readonly verb: "get" | "delete"; readonly key: string }
  | { readonly verb: "set"; readonly key: string; readonly value: string; readonly ttl: number }
  | { readonly verb: "increment"; readonly key: string; readonly by: number; readonly ttl: number };

/** Why a command changed nothing. Nothing is evicted to make room, since a lost count is a limit that stops holding. */
export type Refusal = "shelf_full" | "store_full" | "not_a_count" | "locked";

/** What the key holds after the command: its value, or null. */
export type Result = { readonly value: string | null } | Refusal;

export interface PluginStore {
  /** Each command is atomic. A promise is returned only for a remote one, and never rejects. */
  run(shelf: Shelf, command: Command): Result | Promise<Result>;
}

/** Of a block, in which an entry's room is counted, here and in Redis alike. */
export const BLOCK_DATA = 124;
export const BLOCK_BYTES = 128;
/** What an entry takes besides its key and value. */
export const ENTRY_HEAD = 20;

export function blocksFor(keyAndValueBytes: number): number {
  return Math.ceil((ENTRY_HEAD + keyAndValueBytes) / BLOCK_DATA);
}
