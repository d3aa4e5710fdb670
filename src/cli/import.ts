import path from "node:path";
import { formatDiagnostics } from "../config/diagnostics/diagnostics.ts";
import { Files } from "../config/read/files.ts";
import { importApigee } from "../import/apigee/index.ts";
import { importErda } from "../import/erda.ts";
import { formatFile, Notes } from "../import/result.ts";
import { errorsIn } from "../import/verify.ts";
import { defineCommand, UsageError, useColor } from "./command.ts";

export const command = defineCommand({
  summary: "Print the policy file that does what an Erda or Apigee configuration does.",
  args: ["erda|apigee", "FILE"],
  flags: {
    upstream: { value: "URL", description: "The service to forward to, where the source names none" },
    "trusted-proxy": {
      value: "CIDR",
      multiple: true,
      description: "A load balancer whose forwarding headers are believed",
    },
  },
  details: [
    "For erda, FILE is a JSON object keyed by policy name. For apigee, it is a JSONThreatProtection file or an",
    "apiproxy folder. What cannot be carried over is listed on stderr and at the top of the result.",
    "",
    "  sluice import apigee ./apiproxy > policies/orders.toml",
  ].join("\n"),
  async run({ args: [format, file = ""], flags }) {
    if (format !== "erda" && format !== "apigee") throw new UsageError(`import reads erda or apigee, not "${format}"`);
    const options = { upstream: flags.upstream, trustedProxies: flags["trusted-proxy"] };
    const [files, notes, source] = [new Files("."), new Notes(), path.resolve(file)];
    const tables =
      format === "erda" ? importErda(files.text(source), notes, options) : importApigee(source, files, notes, options);
    if (options.trustedProxies.length > 0) {
      tables.push({ header: "[gateway]", keys: { trusted_proxies: options.trustedProxies } });
    }

    const toml = formatFile(path.basename(source), tables, notes);
    const errors = await errorsIn(toml);
    if (errors.length > 0) {
      // Leaving such a value out could open what it closed, as with an address in an allow list.
      process.stderr.write(`${formatDiagnostics(errors, { color: useColor(process.stderr) }).trimEnd()}\n`);
      throw new Error(`the result would not load: correct these values in ${file}, and import it again`);
    }
    process.stdout.write(toml);
    for (const line of notes.lines) process.stderr.write(`not carried over: ${line}\n`);
    return 0;
  },
});
