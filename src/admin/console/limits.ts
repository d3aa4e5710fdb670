/** What the console may not write. Whoever holds the admin token can change policies, but gains nothing on the machine. */
import { referencesIn } from "../../config/decode/references.ts";
import { fingerprint, isTable, listOf, type Table, type Value, valueAt } from "../../config/edit/values.ts";
import type { Folder, PolicyFile } from "./folder.ts";
import { API_SHAPE, type Leaf, leavesOf, nameOf, piecesOf } from "./leaves.ts";
import { checkNamedFiles } from "./named-files.ts";
import { notAllowed } from "./refusal.ts";

export interface Surroundings {
  readonly folder: Folder;
  readonly file: PolicyFile;
  readonly remembered: () => readonly string[];
}

const UNIX_SOCKET = /(?:^|[\s"'/])unix:/i;

/** Refuses a piece of `after` that `before` does not have at the same place. */
function checkNoneAdded(
  [before, after]: readonly [readonly Leaf[], readonly Leaf[]],
  partsOf: (leaf: Leaf) => string[],
  message: string,
): void {
  const known = new Set(before.flatMap((leaf) => partsOf(leaf).map((piece) => leaf.slot + piece)));
  const added = after.find((leaf) => partsOf(leaf).some((piece) => !known.has(leaf.slot + piece)));
  if (added) throw notAllowed(added.path, message);
}

function partsWith(wanted: (text: string) => boolean): (leaf: Leaf) => string[] {
  return (leaf) => piecesOf(leaf).filter(wanted);
}

function pluginTables({ document: { value } }: PolicyFile): Value[] {
  const owners = [value, ...listOf(value.gateway), ...listOf(value.api)];
  return owners.flatMap((owner) => listOf(valueAt(owner, "plugin")));
}

/** A name's script is fixed, since a table of that name at another level may hand it an `allow` or a secret. */
function checkScripts(before: Table, after: Table, { folder, file }: Surroundings): void {
  const scriptOf = (table: Value): string => fingerprint([nameOf(table), valueAt(table, "script") ?? ""]);
  const unchanged = new Set(listOf(before.plugin).map(scriptOf));
  for (const [index, table] of listOf(after.plugin).entries()) {
    const script = valueAt(table, "script");
    if (script === undefined || unchanged.has(scriptOf(table))) continue;
    const levels = [file, ...folder.all().filter(({ document }) => isTable(document.value.gateway))];
    const namesakes = levels.flatMap(pluginTables).filter((other) => nameOf(other) === nameOf(table));
    const inherits = (other: Value): boolean => valueAt(other, "script") === undefined;
    const isKnown = namesakes.some((other) => valueAt(other, "script") === script);
    const clashes = (other: Value): boolean => (inherits(other) ? !isKnown : valueAt(other, "script") !== script);
    if (namesakes.some(clashes)) {
      const message = `the console cannot give the plugin "${nameOf(table)}" another script`;
      throw notAllowed(["plugin", index, "script"], message, "add a plugin with another name");
    }
  }
}

/** `before` and `after` are keys of an API or of a file, with their real values. Throws a Refusal. */
export function checkLimits(before: Table, after: Table, surroundings: Surroundings): void {
  const leaves = [leavesOf(before, API_SHAPE), leavesOf(after, API_SHAPE)] as const;
  const references = "the console cannot add, move or change the text around ${env:…}, ${var:…} or ${file:…}";
  checkNoneAdded(leaves, ({ value }) => referencesIn(String(value)), references);
  checkNoneAdded(
    leaves,
    partsWith((text) => referencesIn(text).length > 0),
    references,
  );
  checkNoneAdded(
    leaves,
    partsWith((text) => UNIX_SOCKET.test(text)),
    "the console cannot name a Unix socket",
  );

  const grants = ({ path, value }: Leaf): string[] =>
    path[0] === "plugin" && path.find((step, i) => i > 0 && typeof step === "string") === "allow"
      ? [String(value)]
      : [];
  const allow = "the console cannot change a plugin's allow";
  checkNoneAdded(leaves, grants, allow);
  // A table that goes takes its grants along.
  const stays = ({ slot }: Leaf): boolean =>
    leaves[1].some((leaf) => leaf.slot.startsWith(slot.slice(0, slot.indexOf('."allow"'))));
  checkNoneAdded([leaves[1], leaves[0].filter((leaf) => grants(leaf).length > 0 && stays(leaf))], grants, allow);

  checkScripts(before, after, surroundings);
  checkNamedFiles(leaves, surroundings);
}
