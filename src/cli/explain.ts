import { readFileSync } from "node:fs";
import { formatDiagnostics } from "../config/diagnostics/diagnostics.ts";
import { loadConfig } from "../config/load.ts";
import { explain } from "../offline/explain.ts";
import type { ExplainRequest } from "../offline/explanation.ts";
import { formatExplanation } from "../offline/format-explanation.ts";
import { InvalidRequest, offlineRequest } from "../offline/request.ts";
import { painter } from "../offline/terminal.ts";
import { defineCommand, FOLDER_FLAGS, UsageError, useColor } from "./command.ts";

/** The text itself, or after `@`, a file's bytes. `@-` is standard input. */
function contentOf(value: string): Buffer {
  if (!value.startsWith("@")) return Buffer.from(value);
  try {
    return readFileSync(value === "@-" ? 0 : value.slice(1));
  } catch (error) {
    throw new UsageError(`cannot read ${value.slice(1)}: ${(error as Error).message}`);
  }
}

/** As in curl, `Name:` sends no such header and `Name;` an empty one. */
function parseHeader(line: string): [name: string, value: string | undefined] {
  const [, name, value] = /^([^:;]+)(?::(.*)|;)$/s.exec(line) ?? [];
  if (name === undefined) throw new UsageError(`-H takes "Name: value", not ${JSON.stringify(line)}`);
  return [name, value?.trim() === "" ? undefined : (value ?? "")];
}

/** What curl would send for these flags, without the `User-Agent` and `Accept` of its own. */
function curlMessage(written: readonly string[], data: readonly string[]): Pick<ExplainRequest, "headers" | "body"> {
  const lines = written.flatMap((each) => (each.startsWith("@") ? `${contentOf(each)}`.split(/\r?\n/) : each));
  const named = lines.filter(Boolean).map(parseHeader);
  if (data.length > 0 && !named.some(([name]) => name.toLowerCase() === "content-type")) {
    named.push(["Content-Type", "application/x-www-form-urlencoded"]);
  }
  const parts = data.flatMap((part) => [Buffer.from("&"), contentOf(part)]).slice(1);
  return {
    headers: named.filter((header): header is [string, string] => header[1] !== undefined),
    body: data.length > 0 ? Buffer.concat(parts) : undefined,
  };
}

export const command = defineCommand({
  summary: "Show what the gateway would do with a request, and why",
  args: ["METHOD", "URL"],
  flags: {
    dir: { value: "DIR", description: "The gateway folder (default: the current one)" },
    ...FOLDER_FLAGS,
    header: { short: "H", value: "LINE", multiple: true, description: 'A header, as "Name: value"' },
    data: { short: "d", value: "BODY", multiple: true, description: "The body, or @FILE for a file's bytes" },
    ip: { value: "ADDRESS", description: "The address that connects (default: 127.0.0.1)" },
    cert: { value: "FILE", description: "The PEM certificate that the client presents; no key is needed" },
    json: { description: "Print the trace as JSON" },
  },
  details: `It opens no port and contacts nothing. For example:

  sluice explain POST http://shop.example.com/orders -H "content-type: application/json" -d @order.json`,
  async run({ args: [method = "", url = ""], flags }) {
    const certificate = flags.cert === undefined ? undefined : `${contentOf(`@${flags.cert}`)}`;
    const request = { method, url, ip: flags.ip, certificate, ...curlMessage(flags.header, flags.data) };
    try {
      offlineRequest(request);
    } catch (error) {
      throw error instanceof InvalidRequest ? new UsageError(error.message) : error;
    }
    const loaded = await loadConfig({ dir: flags.dir ?? ".", policiesDir: flags.policies, pluginsDir: flags.plugins });
    if (loaded.snapshot === undefined) {
      const diagnostics = loaded.diagnostics.filter(({ severity }) => severity === "error");
      if (flags.json) process.stdout.write(`${JSON.stringify({ ok: false, diagnostics }, null, 2)}\n`);
      else process.stderr.write(formatDiagnostics(diagnostics, { color: useColor(process.stderr) }));
      return 1;
    }
    const explanation = await explain(loaded.snapshot, request);
    if (flags.json) process.stdout.write(`${JSON.stringify(explanation, null, 2)}\n`);
    else process.stdout.write(formatExplanation(explanation, painter(useColor(process.stdout))));
    return 0;
  },
});
