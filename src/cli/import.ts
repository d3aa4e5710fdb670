import path from "node:path";
import { type Diagnostic, formatDiagnostics } from "../config/diagnostics/diagnostics.ts";
import { Files } from "../config/read/files.ts";
import { Notes } from "../import/notes.ts";
import { writeInto } from "../import/output.ts";
import { type FormattedFile, formatFiles, type Importer, type PolicyFile } from "../import/result.ts";
import { dropWhatFails } from "../import/verify.ts";
import { defineCommand, UsageError, useColor } from "./command.ts";

const IMPORTERS = new Map<string, () => Promise<Importer>>([
  ["nginx", async () => (await import("../import/nginx/index.ts")).importNginx],
  ["erda", async () => (await import("../import/erda/index.ts")).importErda],
  ["apigee", async () => (await import("../import/apigee/index.ts")).importApigee],
  ["openapi", async () => (await import("../import/openapi/index.ts")).importOpenApi],
]);

function failOn(errors: readonly Diagnostic[], message: string): void {
  if (errors.length === 0) return;
  process.stderr.write(`${formatDiagnostics(errors, { color: useColor(process.stderr) }).trimEnd()}\n`);
  throw new Error(message);
}

/** An importer that writes `[gateway]` itself has put the proxies in it. */
function withProxies(files: readonly PolicyFile[], trusted_proxies: readonly string[]): PolicyFile[] {
  const gateway = { header: "[gateway]", keys: { trusted_proxies } };
  return files.map((file, i) => {
    const isNeeded =
      i === 0 && trusted_proxies.length > 0 && file.tables.every(({ header }) => header !== gateway.header);
    return isNeeded ? { ...file, tables: [...file.tables, gateway] } : file;
  });
}

function reportClosed(files: readonly PolicyFile[]): void {
  const closed = files
    .flatMap(({ tables }) => tables)
    .filter((table) => table.isClosed ?? table.snippet?.isClosed).length;
  const subject = closed === 1 ? "1 API refuses" : `${closed} APIs refuse`;
  if (closed > 0) process.stderr.write(`${subject} every request: the comments marked CLOSED say how to open each.\n`);
}

export const command = defineCommand({
  summary: "Write the policies that do what an nginx, Erda, Apigee or OpenAPI file says",
  args: [[...IMPORTERS.keys()].join("|"), "FILE"],
  flags: {
    out: { value: "DIR", description: "The gateway folder to write into, in place of stdout" },
    upstream: { value: "URL", description: "The service to forward to, where the source names none" },
    "trusted-proxy": {
      value: "CIDR",
      multiple: true,
      description: "A load balancer whose forwarding headers are believed",
    },
  },
  details: [
    "For nginx, FILE is an nginx.conf. For erda, it is a JSON object keyed by policy name. For apigee, it is a zip",
    "export, an apiproxy folder or a JSONThreatProtection file. For openapi, it is a 3.0 or 3.1 document.",
    "What cannot be carried over is listed on stderr and at the top of the result. An API that loses a guard refuses",
    "every request until you open it. No file is overwritten.",
    "",
    "  sluice import nginx /etc/nginx/nginx.conf --out gateway",
    "  sluice import apigee orders.zip > policies/orders.toml",
  ].join("\n"),
  async run({ args: [format = "", file = ""], flags: { out, upstream, "trusted-proxy": trustedProxies } }) {
    const importer = await IMPORTERS.get(format)?.();
    if (!importer) throw new UsageError(`import reads one of ${[...IMPORTERS.keys()].join(", ")}, not "${format}"`);
    if (format === "nginx" && !out) throw new UsageError("an nginx.conf becomes several files: add --out DIR");
    const [notes, source] = [new Notes(), path.resolve(file)];
    const imported = await importer({
      source,
      files: new Files("."),
      notes,
      options: { upstream, trustedProxies, hasFolder: Boolean(out) },
    });
    const policyFiles = withProxies(imported, trustedProxies);
    const formatted = (): FormattedFile[] => formatFiles(path.basename(source), policyFiles, notes);

    // Leaving such a value out could open what it closed, as with an address in an allow list.
    failOn(
      await dropWhatFails(formatted),
      `the result would not load: correct these values in ${file}, and import it again`,
    );
    const files = formatted();
    if (out) failOn(await writeInto(out, files), `nothing was written, because ${out} would no longer load`);
    for (const { path: name, text } of files) process.stdout.write(out ? `Wrote ${path.join(out, name)}\n` : text);
    for (const line of notes.lines) process.stderr.write(`not carried over: ${line}\n`);
    reportClosed(policyFiles);
    return 0;
  },
});
