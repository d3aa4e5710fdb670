/** `valid_referers`, which gives `$invalid_referer` its value. */
import { toByteString } from "../../../http/headers.ts";
import type { Api } from "../../../policy/api.ts";
import { lowerAscii } from "../escape.ts";
import { unshield } from "../literal.ts";
import type { Pattern } from "../pattern.ts";
import type { Args, Definitions, Level } from "../program.ts";
import type { Run } from "../run.ts";
import { HostTable } from "./host-table.ts";

class Referers {
  readonly keywords = new Set<string>();
  /** What the path must start with, by host. */
  readonly paths = new HostTable<string>();
  readonly regexes: Pattern[] = [];

  allow(run: Run): boolean {
    const referer = run.input.get("referer");
    if (referer === undefined) return this.keywords.has("none");
    const [, rest, name = "", path = ""] = /^https?:\/\/(([^/:]*)[^/]*(.*))$/is.exec(referer) ?? [];
    if (rest === undefined) return this.keywords.has("blocked");
    const host = lowerAscii(name);
    const start = this.paths.find(host);
    if (start !== undefined) return path.startsWith(start);
    if (this.keywords.has("server_names") && ownHosts(run).find(host)) return true;
    return this.regexes.some((regex) => run.matches(regex, rest));
  }
}

const referersOf = new WeakMap<Level, Referers>();
const hostTables = new WeakMap<readonly string[], HostTable<true>>();

function ownHosts({ exchange }: Run): HostTable<true> {
  return hostTables.getOrInsertComputed((exchange.api as Partial<Api>).endpoint?.hosts ?? [], (hosts) => {
    const table = new HostTable<true>();
    for (const host of hosts) table.add(host, true);
    return table;
  });
}

function validReferers(args: Args, level: Level): void {
  const { symbols } = level.program;
  const referers = referersOf.getOrInsertComputed(level, () => {
    const made = new Referers();
    symbols.compute("invalid_referer", args[0].offset, () => (run) => (made.allow(run) ? "" : "1"));
    return made;
  });
  for (const word of args) {
    const [, host = "", path = ""] = /^([^/]*)(.*)$/s.exec(toByteString(unshield(word.text))) ?? [];
    if (word.text.startsWith("~")) referers.regexes.push(symbols.pattern({ ...word, text: word.text.slice(1) }, true));
    else if (/^(none|blocked|server_names)$/.test(word.text)) referers.keywords.add(word.text);
    else referers.paths.add(lowerAscii(host), path);
  }
}

export const REFERERS: Definitions = {
  valid_referers: { usage: "REFERER…", repeats: true, guards: true, compile: validReferers },
};
