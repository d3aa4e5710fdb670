import { version } from "../../package.json";
import { nearest } from "../schema/suggest.ts";
import { parseInvocation } from "./arguments.ts";
import { type Command, UsageError } from "./command.ts";
import { commandHelp, generalHelp } from "./help.ts";

/** Each is imported when it is asked for, so that a running gateway holds no other command in memory. */
const COMMANDS = new Map<string, () => Promise<{ command: Command }>>([
  ["run", () => import("./run.ts")],
  ["check", () => import("./check.ts")],
  ["init", () => import("./init.ts")],
  ["demo", () => import("./demo.ts")],
  ["explain", () => import("./explain.ts")],
  ["test", () => import("./test.ts")],
  ["show", () => import("./show.ts")],
  ["diff", () => import("./diff.ts")],
  ["import", () => import("./import.ts")],
  ["schema", () => import("./schema.ts")],
  ["types", () => import("./types.ts")],
]);

/** What other gateways call the same thing. */
const SYNONYMS = new Map([
  ["serve", "run"],
  ["start", "run"],
  ["validate", "check"],
  ["lint", "check"],
  ["new", "init"],
]);

async function overview(): Promise<string> {
  const commands = [...COMMANDS].map(async ([name, load]) => [name, (await load()).command] as const);
  return generalHelp(await Promise.all(commands));
}

function unknownCommand(word: string): UsageError {
  const isFlag = word.startsWith("-");
  const meant = SYNONYMS.get(word) ?? nearest(word, isFlag ? ["--help", "--version"] : COMMANDS.keys());
  const advice = meant ? `: did you mean "sluice ${meant}"?` : isFlag ? ": flags go after the command" : "";
  return new UsageError(`unknown ${isFlag ? `flag ${word}` : `command "${word}"`}${advice}`);
}

function print(text: string): number {
  process.stdout.write(text);
  return 0;
}

async function dispatch([name, ...rest]: readonly string[]): Promise<number> {
  if (name === undefined) {
    process.stderr.write(await overview());
    return 2;
  }
  if (["--version", "-v", "-V", "version"].includes(name)) return print(`sluice ${version}\n`);
  if (["--help", "-h", "help"].includes(name)) {
    return rest[0] === undefined ? print(await overview()) : dispatch([rest[0], "--help"]);
  }
  const load = COMMANDS.get(name);
  if (!load) throw unknownCommand(name);
  const { command } = await load();
  const invocation = parseInvocation(command, rest);
  return invocation === "help" ? print(commandHelp(name, command)) : command.run(invocation);
}

/** Prints an error without its stack, and gives the exit code for it. */
export function reportFailure(error: unknown): number {
  process.stderr.write(`sluice: ${error instanceof Error ? error.message : String(error)}\n`);
  return error instanceof UsageError ? 2 : 1;
}

/** Runs a command line and gives its exit code: 0 fine, 1 bad configuration or a failed test, 2 bad usage. */
export async function runCli(argv: readonly string[]): Promise<number> {
  try {
    return await dispatch(argv);
  } catch (error) {
    const code = reportFailure(error);
    const topic = argv[0] !== undefined && COMMANDS.has(argv[0]) ? `${argv[0]} ` : "";
    if (error instanceof UsageError) process.stderr.write(`Run "sluice ${topic}--help" for usage.\n`);
    return code;
  }
}
