/** A bundle's files, parsed. */
import path from "node:path";
import { parseXml, type XmlElement } from "../../policies/json-threat/xml.ts";
import type { Notes } from "../notes.ts";
import type { Archive } from "./archive.ts";
import { decodeXml } from "./encoding.ts";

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
  /** The files of resources/oas. */
  readonly documents: ReadonlyMap<string, Uint8Array>;
}

/** Runs `action`, and puts the file's name before the message of an Error that it throws. */
export function inFile<T>(file: string, action: () => T): T {
  try {
    return action();
  } catch (error) {
    throw new Error(`${file}: ${(error as Error).message}`);
  }
}

export function readPart(file: string, bytes: Uint8Array): Part {
  const root = inFile(file, () => parseXml(decodeXml(bytes)));
  return { name: root.attributes.name?.trim() || path.parse(file).name, file, root };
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

export function readBundle({ parts, hasResources }: Archive, notes: Notes): Bundle {
  const partsIn = (kind: string): Part[] =>
    [...parts].flatMap(([file, bytes]) => (file.startsWith(`${kind}/`) ? readPart(file, bytes) : []));

  const proxies = partsIn("proxies");
  if (proxies.length === 0) throw new Error("this is not an apiproxy bundle: it has no proxies/*.xml");
  const stray = proxies.find(({ root }) => root.name !== "ProxyEndpoint");
  if (stray) throw new Error(`${stray.file}: this is a <${stray.root.name}>, not a <ProxyEndpoint>`);
  if (hasResources) notes.add("resources/", "scripts and other resources are not run");
  const documents = [...parts]
    .filter(([file]) => file.startsWith("resources/"))
    .map(([file, bytes]) => [path.posix.basename(file), bytes] as const);
  return {
    documents: new Map(documents),
    proxies,
    targets: byName(partsIn("targets"), notes),
    policies: byName(partsIn("policies"), notes),
  };
}
