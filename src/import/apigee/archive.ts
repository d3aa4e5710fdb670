/** The files of a bundle, from a folder or from a zip export. */
import fs from "node:fs";
import path from "node:path";
import type { Files } from "../../config/read/files.ts";

export interface Archive {
  /** By their paths below `apiproxy/`, such as `proxies/default.xml`, in name order. */
  readonly parts: ReadonlyMap<string, Uint8Array>;
  /** It has resources other than OpenAPI documents. */
  readonly hasResources: boolean;
}

const FOLDERS = ["policies", "proxies", "resources/oas", "targets"];
/** A file that is read, after the folder that holds the bundle. */
const PART = /^((?:.*\/)?apiproxy\/|)((?:policies|proxies|targets)\/[^./][^/]*\.xml|resources\/oas\/[^./][^/]*)$/is;
const MOST_ENTRIES = 20_000;
const MOST_BYTES = 32 * 2 ** 20;

function listing(folder: string): string[] {
  return fs.statSync(folder, { throwIfNoEntry: false })?.isDirectory() ? fs.readdirSync(folder).sort() : [];
}

/** `folder` is the `apiproxy` folder or the one that holds it. */
export function readFolder(folder: string, files: Files): Archive {
  const home = listing(folder).includes("apiproxy") ? path.join(folder, "apiproxy") : folder;
  const names = FOLDERS.flatMap((kind) => listing(path.join(home, kind)).map((name) => `${kind}/${name}`)).filter(
    (name) => PART.test(name) && !fs.statSync(path.join(home, name), { throwIfNoEntry: false })?.isDirectory(),
  );
  return {
    parts: new Map(names.map((name) => [name, files.bytes(path.join(home, name))])),
    hasResources: listing(path.join(home, "resources")).some((name) => name !== "oas"),
  };
}

export function isZip(bytes: Uint8Array): boolean {
  return bytes[0] === 0x50 && bytes[1] === 0x4b;
}

/** Only what is read is unpacked, and only into memory. The reader stops at each entry's declared size. */
export async function readZip(bytes: Uint8Array): Promise<Archive> {
  const { ZipReader, Uint8ArrayReader, Uint8ArrayWriter } = await import("@zip.js/zip.js/lib/zip-core-native.js");
  const reader = new ZipReader(new Uint8ArrayReader(bytes), { useWebWorkers: false, checkSignature: true });
  const unreadable = (error: Error): never => {
    throw new Error(`this zip file cannot be read: ${error.message}`);
  };
  const entries = await reader.getEntries().catch(unreadable);
  if (entries.length > MOST_ENTRIES) throw new Error(`this zip file has more than ${MOST_ENTRIES} entries`);

  const parts = new Map<string, Uint8Array>();
  const homes = new Set<string>();
  let size = 0;
  for (const entry of entries) {
    // Some of Windows' tools write backslashes.
    const [, home = "", name] = PART.exec(entry.filename.replaceAll("\\", "/").replace(/^\.\//, "")) ?? [];
    if (entry.directory || name === undefined) continue;
    if (homes.add(home).size > 1) {
      throw new Error(`this zip file holds several bundles (${[...homes].join(", ")}): unzip it, and import each`);
    }
    size += entry.uncompressedSize;
    if (size > MOST_BYTES) throw new Error(`this zip file unpacks to over ${MOST_BYTES / 2 ** 20} MiB`);
    if (parts.has(name)) throw new Error(`${entry.filename} is in it twice`);
    parts.set(name, await entry.getData(new Uint8ArrayWriter()).catch(unreadable));
  }
  return {
    parts: new Map([...parts].sort(([a], [b]) => (a < b ? -1 : 1))),
    hasResources: entries.some(({ filename }) => /(?:^|[/\\])resources[/\\](?!oas[/\\]).*[^/\\]$/.test(filename)),
  };
}
