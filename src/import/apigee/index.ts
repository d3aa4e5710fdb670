import fs from "node:fs";
import path from "node:path";
import { fileName, type Importer, type Job, type Section, upstreamTable } from "../result.ts";
import { type Archive, isZip, readFolder, readZip } from "./archive.ts";
import { inFile, type Part, readBundle, readPart } from "./bundle.ts";
import { findAll } from "./elements.ts";
import { jsonThreatKeys } from "./policies.ts";
import { basePathOf, ProxyImporter } from "./proxy.ts";
import { shareQuotas } from "./quota.ts";
import type { Folder, Reading } from "./steps.ts";
import { readTarget } from "./targets.ts";

function importBundle(archive: Archive, { notes, options }: Job, folder: Folder | undefined): Section[] {
  const bundle = readBundle(archive, notes);
  const documents = new Map<string, string>();
  const attached = new Set<Part>();
  const read = <T>({ file }: Part, action: (reading: Reading) => T): T =>
    inFile(file, () => action({ bundle, file, notes, attached, folder, documents }));

  const targets = new Map(
    bundle.targets
      .values()
      .map((part) => [part.name, read(part, (reading) => readTarget(part.root, reading, options))]),
  );
  const byBasePath = Map.groupBy(bundle.proxies, ({ root }) => basePathOf(root).join("/").toLowerCase());
  const tables = [...byBasePath.values()].flatMap(([first, ...others]) => {
    const part = first as Part;
    return read(part, (reading) => new ProxyImporter(part, others, targets, reading, options).tables());
  });
  const routed = bundle.proxies.flatMap(({ root }) => findAll(root, "RouteRule", "TargetEndpoint"));
  for (const { name, file } of bundle.targets.values()) {
    if (!routed.some(({ text }) => text === name))
      notes.add(file, "no route rule names this target, so it is left out");
  }
  for (const policy of bundle.policies.values()) {
    if (!attached.has(policy)) notes.add(policy.file, "no step names this policy");
  }
  return shareQuotas(tables);
}

async function tablesOf(job: Job, folder: Folder | undefined): Promise<Section[]> {
  const { source, files, notes, options } = job;
  if (fs.statSync(source, { throwIfNoEntry: false })?.isDirectory())
    return importBundle(readFolder(source, files), job, folder);
  const bytes = files.bytes(source);
  if (isZip(bytes)) return importBundle(await readZip(bytes), job, folder);
  const policy = readPart(path.basename(source), bytes);
  return [upstreamTable(options), { header: "[json_threat]", keys: jsonThreatKeys(policy, notes) }];
}

/** The source is a zip export, an `apiproxy` folder or a JSONThreatProtection file. */
export const importApigee: Importer = async (job) => {
  const { name: own, dir } = path.parse(job.source);
  const name = fileName(own === "apiproxy" ? path.basename(dir) : own);
  const folder = { name, attachments: {} };
  return [{ ...folder, tables: await tablesOf(job, job.options.hasFolder ? folder : undefined) }];
};
