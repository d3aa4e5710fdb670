#!/usr/bin/env bun
import { reportFailure, runCli } from "./cli/index.ts";

const outputs = [process.stdout, process.stderr];
let outputWasLost = false;

for (const stream of outputs) {
  stream.on("error", (error: NodeJS.ErrnoException) => {
    // A reader that has had enough, as in `sluice schema | head`, is no failure. A full disk is.
    if (error.code === "EPIPE" || outputWasLost) return;
    outputWasLost = true;
    reportFailure(`could not write the output: ${error.message}`);
  });
}
process.on("uncaughtException", (error) => process.exit(reportFailure(error)));

const code = await runCli(process.argv.slice(2));
// Exiting would drop what a slow pipe has not yet taken. In Bun only `end` waits for that, and a failure comes after it.
for (const stream of outputs) {
  await new Promise((flushed) => stream.end(() => setImmediate(flushed)));
}
process.exit(code || (outputWasLost ? 1 : 0));
