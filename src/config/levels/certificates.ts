/** What an operator should know of certificates that load, but will not serve every client. */
import type { Report } from "../diagnostics/diagnostics.ts";
import { readCertificate } from "../read/certificates.ts";
import type { Files } from "../read/files.ts";
import { descend, type TomlTable } from "../read/nodes.ts";
import type { Spot } from "../read/source.ts";
import type { Certificate } from "../snapshot.ts";

interface Pair {
  readonly cert: string;
  readonly key: string;
}

function day(time: number): string {
  return new Date(time).toISOString().slice(0, 10);
}

/** Undefined once it is reported why it cannot be used. */
export function checkCertificate(pair: Pair, spot: Spot, files: Files, report: Report): Certificate | undefined {
  const read = report.attempt(spot, () => readCertificate(files, pair));
  if (read && read.expires < Date.now()) report.warn(spot, `${read.file} expired on ${day(read.expires)}`, "renew it");
  if (read && read.validFrom > Date.now()) {
    report.warn(spot, `${read.file} is not valid until ${day(read.validFrom)}`, "check this machine's date");
  }
  return read;
}

/** The listener chooses by name and date. It does not learn which key types a client takes. */
export function readServerCertificates(
  pairs: readonly Pair[],
  gateway: TomlTable,
  files: Files,
  report: Report,
): Certificate[] {
  const firstFor = new Map<string, Certificate>();
  return pairs.flatMap((pair, index) => {
    const node = descend(gateway, ["tls", "certificates", index]);
    const read = checkCertificate(pair, node, files, report);
    if (!read || read.expires < Date.now()) return read ?? [];
    const rivals = read.names.map((name) => ({ name, first: firstFor.getOrInsert(name, read) }));
    const rival = rivals.find(({ first }) => first.keyType !== read.keyType);
    if (rival) {
      report.warn(
        node,
        `${rival.first.file} (${rival.first.keyType}) and ${read.file} (${read.keyType}) are both for ${rival.name}, but Sluice cannot choose by key type: every client gets the same one`,
        "keep the one that all your clients can use",
      );
    }
    return read;
  });
}
