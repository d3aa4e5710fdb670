/** What a command is. Its help, its parsing and the types that `run` sees all come from this declaration. */

export interface Flag {
  readonly description: string;
  /** Names its value in the help, such as `HOST:PORT`. A flag without one is a switch. */
  readonly value?: string;
  /** One letter. */
  readonly short?: string;
  /** It may be given many times. */
  readonly multiple?: boolean;
}

export type Flags = Readonly<Record<string, Flag>>;

type FlagValue<F extends Flag> = F extends { value: string }
  ? F extends { multiple: true }
    ? readonly string[]
    : string | undefined
  : boolean;

export interface Invocation<F extends Flags = Flags> {
  /** Their number fits the command's `args`. */
  readonly args: readonly string[];
  readonly flags: { readonly [Name in keyof F]: FlagValue<F[Name]> };
}

export interface Command<F extends Flags = Flags> {
  /** One sentence. */
  readonly summary: string;
  /** Its arguments as the help shows them. One in brackets, such as `[DIR]`, may be left out. */
  readonly args?: readonly string[];
  readonly flags: F;
  /** Shown at the end of its help: examples and the like. */
  readonly details?: string;
  /** Gives the exit code. A UsageError that it throws exits 2; any other Error is printed by its message and exits 1. */
  run(invocation: Invocation<F>): number | Promise<number>;
}

/** Checks a command's `run` against its flags, and forgets their type so that commands fit in one list. */
export function defineCommand<const F extends Flags>(command: Command<F>): Command {
  return command as unknown as Command;
}

/** The command line is wrong. */
export class UsageError extends Error {}

/** The flags of every command that loads a gateway folder. */
export const FOLDER_FLAGS = {
  policies: { value: "DIR", description: "The policies folder, in place of DIR/policies" },
  plugins: { value: "DIR", description: "The plugins folder, in place of DIR/plugins" },
} as const;

/** Whether to write colour to a stream, by https://no-color.org. */
export function useColor(stream: { readonly isTTY?: boolean }, env = process.env): boolean {
  return stream.isTTY === true && !env.NO_COLOR && env.TERM !== "dumb";
}
