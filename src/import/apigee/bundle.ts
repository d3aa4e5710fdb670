/** An `apiproxy` folder, read and parsed. */
import fs from "node:fs";
import path from "node:path";
import { parseXml, type XmlElement } from "../../policies/json-threat/xml.ts";
import type { FileReader } from "../../policy/policy.ts";
import type { Notes } from "../result.ts";

/** The root element of one file. */
export interface Part {
  /** Its `name` attribute, or else its file's name. */
  readonly name: string;
  /** Such as `proxies/default.xml`. */
  readonly file: string;
  readonly root: XmlElement;
}

export interface Bundle {
  readonly proxies: readonly Part[];
  readonly targets: ReadonlyMap<string, Part>;
  readonly policies: ReadonlyMap<string, Part>;
}

/** Runs `action`, and puts the file's name before the message of an Error that it throws. */
export function inFile<T>(file: string, action: () => T): T {
  try {
    return action();
  } catch (error) {
    throw new Error(`${file}: ${(error as Error).message}`);
  }
}

function listing(folder: string): string[] {
  return fs.statSync(folder, { throwIfNoEntry: false })?.isDirectory() ? fs.readdirSync(folder).sort() : [];
}

/** Of several with one name, as when a file was copied, the one whose file has that name is kept. */
function byName(parts: readonly Part[], notes: Notes): Map<string, Part> {
  const kept = new Map<string, Part>();
  for (const [name, namesakes] of Map.groupBy(parts, (part) => part.name)) {
    const chosen = namesakes.find(({ file }) => path.parse(file).name === name) ?? (namesakes[0] as Part);
    kept.set(name, chosen);
    for (const { file } of namesakes) {
      if (file !== chosen.file) notes.add(file, `it has the name of ${chosen.file}, so it is left out`);
    }
  }
  return kept;
}

/** `folder` is the `apiproxy` folder or the one that holds it. */
export function readBundle(folder: string, files: FileReader, notes: Notes): Bundle {
  const home = listing(folder).includes("apiproxy") ? path.join(folder, "apiproxy") : folder;
  const partsIn = (kind: string): Part[] =>
    listing(path.join(home, kind))
      .filter((name) => /^[^.].*\.xml$/i.test(name))
      .map((name) => {
        const file = `${kind}/${name}`;
        const text = files.text(path.resolve(home, file));
        const root = inFile(file, () => parseXml(text));
        return { name: root.attributes.name?.trim() || name.slice(0, -4), file, root };
      });

  const proxies = partsIn("proxies");
  if (proxies.length === 0) throw new Error("this is not an apiproxy folder: it has no proxies/*.xml");
  if (listing(path.join(home, "resources")).length > 0)
    notes.add("resources/", "scripts and other resources are not run");
  return { proxies, targets: byName(partsIn("targets"), notes), policies: byName(partsIn("policies"), notes) };
}
