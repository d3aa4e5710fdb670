import { parseArgs } from "node:util";
import { nearest } from "../schema/suggest.ts";
import { type Command, type Invocation, UsageError } from "./command.ts";

function unknownFlag(written: string, name: string, command: Command): UsageError {
  const meant = nearest(name, [...Object.keys(command.flags), "help"]);
  return new UsageError(`unknown flag ${written}${meant ? `: did you mean --${meant}?` : ""}`);
}

function checkCount(args: readonly string[], { args: names = [] }: Command): void {
  const missing = names.slice(args.length).filter((name) => !name.startsWith("["));
  if (missing.length > 0) throw new UsageError(`missing ${missing.join(" and ")}`);
  if (args.length > names.length) throw new UsageError(`unexpected argument "${args[names.length]}"`);
}

/** What follows a command's name, read by its declaration. Throws a UsageError. */
export function parseInvocation(command: Command, argv: readonly string[]): Invocation | "help" {
  const declared = new Map(Object.entries(command.flags));
  const options: Record<string, { type: "string" | "boolean"; short?: string }> = {};
  const flags: Record<string, string | string[] | boolean | undefined> = {};
  for (const [name, { value, short, multiple }] of declared) {
    options[name] = { type: value ? "string" : "boolean", ...(short && { short }) };
    if (!value) flags[name] = false;
    else if (multiple) flags[name] = [];
  }
  // Not strict, because the parser's own errors suggest nothing.
  const { tokens, positionals } = parseArgs({ args: [...argv], options, strict: false, tokens: true });
  const given = tokens.filter((token) => token.kind === "option");
  if (given.some(({ rawName }) => rawName === "--help" || rawName === "-h")) return "help";

  for (const { name, rawName, value, inlineValue } of given) {
    const flag = declared.get(name);
    const earlier = flags[name];
    if (!flag) throw unknownFlag(rawName, name, command);
    if (!flag.value) {
      if (value !== undefined) throw new UsageError(`${rawName} takes no value`);
      flags[name] = true;
    } else if (value === undefined || (!inlineValue && /^--[a-z]/.test(value) && declared.has(value.slice(2)))) {
      throw new UsageError(`${rawName} needs a value: ${rawName} ${flag.value}`);
    } else if (Array.isArray(earlier)) earlier.push(value);
    else if (earlier !== undefined) throw new UsageError(`${rawName} can be given only once`);
    else flags[name] = value;
  }
  checkCount(positionals, command);
  return { args: positionals, flags } as Invocation;
}
