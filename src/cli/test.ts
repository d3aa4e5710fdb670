import { formatDiagnostics } from "../config/diagnostics/diagnostics.ts";
import { formatResults } from "../offline/format-results.ts";
import { runTests } from "../offline/run-tests.ts";
import { painter } from "../offline/terminal.ts";
import { defineCommand, FOLDER_FLAGS, useColor } from "./command.ts";

export const command = defineCommand({
  summary: "Run the cases in *.test.toml files through the real pipeline",
  args: ["[DIR]"],
  flags: {
    ...FOLDER_FLAGS,
    filter: { value: "TEXT", description: "Only the cases with this text in their name or their file's" },
    strict: { description: "Also fail a case in which a plugin made a mistake that is only logged" },
    json: { description: "Print the results as JSON" },
  },
  details: `It opens no port and contacts nothing. A case, in policies/app.test.toml:

  [[test]]
  name = "orders need a key"
  request = { method = "POST", url = "/orders" }
  expect = { status = 401, upstream = false }`,
  async run({ args: [dir = "."], flags }) {
    const options = { dir, policiesDir: flags.policies, pluginsDir: flags.plugins };
    const { diagnostics, cases } = await runTests(options, flags.filter, flags.strict);
    const passed = cases.filter((result) => result.passed).length;
    const failed = cases.length - passed;
    const ok = diagnostics.length === 0 && failed === 0;
    if (flags.json) process.stdout.write(`${JSON.stringify({ ok, passed, failed, cases, diagnostics }, null, 2)}\n`);
    else if (diagnostics.length === 0) process.stdout.write(formatResults(cases, painter(useColor(process.stdout))));
    else process.stderr.write(formatDiagnostics(diagnostics, { color: useColor(process.stderr) }));
    return ok ? 0 : 1;
  },
});
