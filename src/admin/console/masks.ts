/** Secrets go out as `***`, and a `***` that comes back to the same place is the secret again. */
import { asWritten } from "../../config/decode/written.ts";
import { MASK } from "../../config/diagnostics/secrets.ts";
import { fingerprint, isList, isTable, type Table, type Value, valueAt, withValue } from "../../config/edit/values.ts";
import { nodeFor } from "../../config/read/nodes.ts";
import { Source } from "../../config/read/source.ts";
import type { Shape } from "../../schema/shape.ts";
import { withoutCredentials } from "../credentials.ts";
import { directivesOf, type Leaf, leavesOf, spellingOf } from "./leaves.ts";
import { notAllowed } from "./refusal.ts";

export type Redact = (text: string) => string;

const NOWHERE = { source: new Source("", "", ""), offset: 0 };

export function masked(table: Table, shape: Shape, redact: Redact): Table {
  const redacted = (value: Value): Value => {
    if (isList(value)) return value.map(redacted);
    if (isTable(value)) return Object.fromEntries(Object.entries(value).map(([key, item]) => [key, redacted(item)]));
    return typeof value === "string" ? withoutCredentials(redact(value)) : value;
  };
  return redacted(asWritten(shape, nodeFor(table, NOWHERE)) as Value) as Table;
}

const holdsMask = (value: unknown): boolean => typeof value === "string" && value.includes(MASK);

/** A snippet in which other lines have changed. Undefined unless each masked directive came back exactly as shown. */
function unmaskedSnippet(sent: string, real: string, shown: string): string | undefined {
  const [realLines, shownLines] = [real.split("\n"), shown.split("\n")];
  const known = new Set(directivesOf(shown).map(spellingOf));
  const returned = directivesOf(sent).map(spellingOf).filter(holdsMask);
  if (realLines.length !== shownLines.length || !returned.every((directive) => known.has(directive))) return undefined;
  const lines = sent.split("\n").map((line) => {
    if (!holdsMask(line)) return line;
    const index = shownLines.indexOf(line);
    return index === shownLines.lastIndexOf(line) ? realLines[index] : undefined;
  });
  if (lines.includes(undefined)) return undefined;
  // With its real text back, it must still fall into the same directives.
  const result = lines.join("\n");
  const allowed = new Set([...directivesOf(real), ...directivesOf(sent)].map(spellingOf));
  const directives = directivesOf(result).map(spellingOf);
  return directives.length > 0 && directives.every((directive) => allowed.has(directive)) ? result : undefined;
}

/** `sent`, with what `old` has in place of each masked value. */
export function unmasked(sent: Table, old: Table, shape: Shape, redact: Redact): Table {
  const shown = masked(old, shape, redact);
  const before = leavesOf(old, shape);
  const editedSnippet = ({ slot, value, isSnippet }: Leaf): string | undefined => {
    const was = isSnippet ? before.find((leaf) => leaf.slot === slot) : undefined;
    return was && unmaskedSnippet(String(value), String(was.value), String(valueAt(shown, ...was.path)));
  };
  const originals = Map.groupBy(before, ({ slot, path }) => slot + fingerprint(valueAt(shown, ...path)));
  const returned = leavesOf(sent, shape).filter(({ value }) => holdsMask(value));
  let result = sent;
  for (const [place, leaves] of Map.groupBy(returned, ({ slot, value }) => slot + fingerprint(value))) {
    const known = originals.get(place) ?? [];
    for (const [index, leaf] of leaves.entries()) {
      const { path } = leaf;
      const real = known.length === leaves.length ? known[index]?.value : editedSnippet(leaf);
      if (real === undefined) {
        const message = `${MASK} stands for a secret only where it was shown, and only unchanged`;
        throw notAllowed(path, message, "type the whole value, or set inherit = true to keep an outer table's");
      }
      result = withValue(result, path, real) as Table;
    }
  }
  return result;
}
