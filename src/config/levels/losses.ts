/** Warnings of what a nearer table takes away from an outer one, or fails to. */
import type { AppliedPolicy } from "../../policy/api.ts";
import { hasStages } from "../../policy/plan.ts";
import { nearest } from "../../schema/suggest.ts";
import type { Report } from "../diagnostics/diagnostics.ts";
import { descend, keyOf, type TomlTable } from "../read/nodes.ts";
import { cite, positionOf } from "../read/source.ts";
import type { Entry } from "./levels.ts";

/** Whether there were any. */
export function warnOfDroppedKeys(node: TomlTable, label: string, replaced: readonly Entry[], report: Report): boolean {
  let warned = false;
  for (const outer of replaced.filter(({ enabled }) => enabled)) {
    const dropped = [...outer.node.entries.keys()].filter((key) => key !== "name" && !node.entries.has(key));
    if (dropped.length === 0) continue;
    report.warn(
      keyOf(node),
      `${label} replaces the table at ${cite(positionOf(outer.node))} and drops its ${dropped.join(", ")}`,
      "add inherit = true to keep the outer keys, or inherit = false if this is meant",
    );
    warned = true;
  }
  return warned;
}

/** Rules read as if they fell through to the outer ones, which those without a name do not. */
export function warnOfUnnamedRule(node: TomlTable, label: string, replaced: readonly Entry[], report: Report): void {
  const outer = replaced.find(({ enabled }) => enabled);
  if (outer === undefined) return;
  report.warn(
    keyOf(node),
    `${label} has no name, so it replaces the unnamed rule at ${cite(positionOf(outer.node))}`,
    "give it a name to keep both, or add inherit = false if this is meant",
  );
}

/** A table that means to change an outer one, but has another name, would leave that one in force unnoticed. */
export function warnOfNoMatch(
  node: TomlTable,
  name: string,
  above: readonly Entry[],
  enabled: boolean,
  report: Report,
): void {
  const names = [...new Set(above.map((entry) => entry.name))];
  const meant = nearest(name, names);
  const standsAlone = node.entries.keys().some((key) => key !== "name");
  if (names.length === 0 || (!enabled && standsAlone && !meant)) return;
  report.warn(
    keyOf(node),
    `no outer table is named "${name}", so this ${enabled ? "inherits nothing" : "turns nothing off"}`,
    `write name = ${(meant ? [meant] : names).map((known) => `"${known}"`).join(" or ")}`,
  );
}

/** The key that loses something of `outer`, and words for that. */
function lossOf(outer: Entry, own: AppliedPolicy, node: TomlTable): { key: string; what: string } | undefined {
  const { snippet, lost } = own.policy;
  if (snippet === undefined) return outer.applied && lost?.(outer.applied.behaviour, own.behaviour);
  if (node.entries.get(snippet) === outer.node.entries.get(snippet)) return undefined;
  // One whose every line is repeated here is not lost, nor is one of only zones and settings.
  const linesOf = (text: unknown): Set<string> =>
    new Set(
      String(text)
        .trim()
        .split(/\s*\n\s*/),
    );
  const isLost = ({ behaviour, options }: AppliedPolicy): boolean =>
    hasStages(behaviour) && !linesOf(options[snippet]).isSubsetOf(linesOf(own.options[snippet]));
  return [...outer.beneath, ...(outer.applied ? [outer.applied] : [])].some(isLost)
    ? { key: snippet, what: "the snippet" }
    : undefined;
}

/** A key that both tables have is not dropped, but what the outer one refused with it may be. */
export function warnOfLostRefusals(own: Entry, label: string, outer: Entry, report: Report): void {
  const loss = own.applied && lossOf(outer, own.applied, own.node);
  if (!loss) return;
  report.warn(
    keyOf(descend(own.node, [loss.key])),
    `${label} loses ${loss.what} of the table at ${cite(positionOf(outer.node))}`,
    'write inherit = "add" to keep both, or inherit = false if this is meant',
  );
}
