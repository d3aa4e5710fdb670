import fs from "node:fs";
import path from "node:path";
import { parseXml } from "../../policies/json-threat/xml.ts";
import type { FileReader } from "../../policy/policy.ts";
import { type ImportOptions, type Notes, upstreamTable } from "../result.ts";
import type { Table } from "../toml.ts";
import { inFile, type Part, readBundle } from "./bundle.ts";
import { findAll } from "./elements.ts";
import { jsonThreatKeys } from "./policies.ts";
import { basePathOf, ProxyImporter } from "./proxy.ts";
import type { Reading } from "./steps.ts";
import { readTarget } from "./targets.ts";

function importPolicyFile(source: string, files: FileReader, notes: Notes, options: ImportOptions): Table[] {
  const file = path.basename(source);
  const text = files.text(source);
  const root = inFile(file, () => parseXml(text));
  const name = root.attributes.name?.trim() || path.parse(file).name;
  return [upstreamTable(options), { header: "[json_threat]", keys: jsonThreatKeys({ name, file, root }, notes) }];
}

function importBundle(folder: string, files: FileReader, notes: Notes, options: ImportOptions): Table[] {
  const bundle = readBundle(folder, files, notes);
  const attached = new Set<Part>();
  const read = <T>({ file }: Part, action: (reading: Reading) => T): T =>
    inFile(file, () => action({ bundle, file, notes, attached }));

  const targets = new Map(
    bundle.targets
      .values()
      .map((part) => [part.name, read(part, (reading) => readTarget(part.root, reading, options))]),
  );
  const byBasePath = Map.groupBy(bundle.proxies, ({ root }) => basePathOf(root).join("/").toLowerCase());
  const tables = [...byBasePath.values()].flatMap(([first, ...others]) => {
    const part = first as Part;
    for (const { file } of others) notes.add(file, `it has the base path of ${part.file}, so it is left out`);
    return read(part, (reading) => new ProxyImporter(part, targets, reading, options).tables());
  });
  const routed = bundle.proxies.flatMap(({ root }) => findAll(root, "RouteRule", "TargetEndpoint"));
  for (const { name, file } of bundle.targets.values()) {
    if (!routed.some(({ text }) => text === name))
      notes.add(file, "no route rule names this target, so it is left out");
  }
  for (const policy of bundle.policies.values()) {
    if (!attached.has(policy)) notes.add(policy.file, "no step that was carried over names this policy");
  }
  return tables;
}

/** `source` is the absolute path of a JSONThreatProtection file or an `apiproxy` folder. */
export function importApigee(source: string, files: FileReader, notes: Notes, options: ImportOptions): Table[] {
  if (/\.zip$/i.test(source)) throw new Error("unzip the bundle, and name its apiproxy folder");
  const isFolder = fs.statSync(source, { throwIfNoEntry: false })?.isDirectory();
  return (isFolder ? importBundle : importPolicyFile)(source, files, notes, options);
}
