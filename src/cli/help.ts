import type { Command } from "./command.ts";

function columns(rows: readonly (readonly [string, string])[]): string {
  const width = Math.max(...rows.map(([left]) => left.length));
  return rows.map(([left, right]) => `  ${left.padEnd(width)}  ${right}`).join("\n");
}

function sentence(text: string): string {
  return text.endsWith(".") ? text : `${text}.`;
}

function synopsis(name: string, command: Command): string {
  return [name, ...(command.args ?? [])].join(" ");
}

export function generalHelp(commands: readonly (readonly [string, Command])[]): string {
  return `Sluice: an API gateway in one binary, with TOML policies and sandboxed JavaScript plugins.

Usage: sluice COMMAND [flags]

Commands:
${columns(commands.map(([name, command]) => [synopsis(name, command), sentence(command.summary)]))}

Flags:
${columns([
  ["-h, --help", "Show this help, or after a command, that command's"],
  ["-v, --version", "Show the version"],
])}

DIR is a gateway folder, which holds policies/ and plugins/. The default is the current folder.
To begin, try "sluice demo" or "sluice init".
`;
}

export function commandHelp(name: string, command: Command): string {
  const flags = Object.entries({ ...command.flags, help: { short: "h", value: "", description: "Show this help" } });
  const rows = flags.map(([long, { short, value, description }]) => {
    return [`${short ? `-${short},` : "   "} --${long}${value ? ` ${value}` : ""}`, description] as const;
  });
  const usage = `Usage: sluice ${synopsis(name, command)} [flags]`;
  const parts = [sentence(command.summary), usage, `Flags:\n${columns(rows)}`, command.details?.trim()];
  return `${parts.filter(Boolean).join("\n\n")}\n`;
}
