/** A snippet's directives as keys of other tables: a second way to say a policy, not a second implementation. */
import type { Policy, Spelling } from "../../policy/policy.ts";
import type { Report } from "../diagnostics/diagnostics.ts";
import { keyOf, nodeFor, plain, type TomlNode, type TomlTable } from "../read/nodes.ts";
import { cite, positionOf, type Spot } from "../read/source.ts";
import { literalNode } from "./context.ts";

/** A spelling, and where its directive is. */
export interface Spelled extends Spelling {
  readonly spot: Spot;
}

function reportTwice({ directive, spot }: Spelled, what: string, written: TomlNode, report: Report): void {
  const hint = "say it one way at this level, and remove the other";
  report.error(spot, `${directive} says the same thing as ${what} at ${cite(positionOf(keyOf(written)))}`, hint);
  report.error(keyOf(written), `${what} says the same thing as ${directive} at ${cite(positionOf(spot))}`, hint);
}

/** The keys that directives add to a table. One that it has already is an error. */
export function spelledKeys(
  spelled: readonly Spelled[],
  table: TomlTable | undefined,
  report: Report,
): Map<string, TomlNode> {
  const keys = new Map<string, TomlNode>();
  for (const spelling of spelled) {
    for (const [key, value] of Object.entries(spelling.keys)) {
      const [written, earlier] = [table?.entries.get(key), keys.get(key)];
      const node = value === undefined ? undefined : literalNode(value, spelling.spot);
      if (written) reportTwice(spelling, key, written, report);
      else if (node && earlier && !Bun.deepEquals(plain(node), plain(earlier))) {
        const message = `${spelling.directive} sets ${key}, which ${cite(positionOf(earlier))} sets to another value`;
        report.error(spelling.spot, message, "remove one of them");
      } else if (node) keys.set(key, node);
    }
  }
  return keys;
}

/** A directive would have no effect on a table that is off, and one that turns a table off would undo all its keys. */
function checkSwitch(policy: Policy, spelled: readonly Spelled[], table: TomlTable, report: Report): void {
  const enabled = table.entries.get("enabled");
  for (const spelling of spelled.filter(({ keys }) => Object.values(keys).some((value) => value !== undefined))) {
    const turnsOff = spelling.keys.enabled === false && !enabled;
    const isOff = enabled !== undefined && plain(enabled) === false && !("enabled" in spelling.keys);
    if (!turnsOff && !isOff) continue;
    const message = `${spelling.directive} contradicts the [${policy.key}] table at ${cite(positionOf(table))}`;
    report.error(spelling.spot, message, "say it one way at this level, and remove the other");
  }
}

/** One level's tables of a policy, with what that level's snippet spells laid into them. */
export function withSpellings(
  policy: Policy,
  written: readonly TomlTable[],
  spelled: readonly Spelled[],
  report: Report,
): TomlTable[] {
  const tables = [...written];
  for (const [name, group] of Map.groupBy(spelled, ({ name }) => (policy.repeats ? name : undefined))) {
    const nameOf = ({ entries }: TomlTable): unknown => entries.has("name") && plain(entries.get("name") as TomlNode);
    const index = written.findIndex((table) => !policy.repeats || nameOf(table) === name);
    const table = written[index];
    const keys = spelledKeys(group, table, report);
    if (table) {
      checkSwitch(policy, group, table, report);
      tables[index] = { ...table, entries: new Map([...table.entries, ...keys]) };
    } else if (keys.size > 0) {
      // As in nginx, a directive changes one setting and leaves the outer ones be. A rule stands as a whole.
      const switches = policy.repeats ? { inherit: false, ...(name && { name }) } : { inherit: true };
      const made = nodeFor(switches, (group[0] as Spelled).spot) as TomlTable;
      tables.push({ ...made, entries: new Map([...made.entries, ...keys]) });
    }
  }
  return tables;
}
