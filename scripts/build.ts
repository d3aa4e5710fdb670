/** Compiles the `sluice` executable for this machine: `bun scripts/build.ts [OUTPUT]`. */
import fs from "node:fs";
import path from "node:path";
import { buildSandbox } from "./build-sandbox.ts";

export const ROOT = path.resolve(import.meta.dir, "..");
export const DEFAULT_OUTPUT = path.join(ROOT, process.platform === "win32" ? "dist/sluice.exe" : "dist/sluice");

/** A platform, and a Bun executable for it. */
export interface CrossTarget {
  readonly target: Bun.Build.CompileTarget;
  readonly executablePath: string;
}

export async function compile(output: string, cross?: CrossTarget): Promise<void> {
  await buildSandbox();
  fs.mkdirSync(path.dirname(output), { recursive: true });
  // Bun leaves copies of the embedded source maps beside the executable, so it is built apart and moved into place.
  const scratch = fs.mkdtempSync(`${output}.build-`);
  const isWindows = cross ? cross.target.includes("windows") : process.platform === "win32";
  const outfile = path.join(scratch, isWindows ? "sluice.exe" : "sluice");
  try {
    await Bun.build({
      entrypoints: ["src/main.ts", ...fs.globSync("src/server/*-main.ts", { cwd: ROOT })].map((file) =>
        path.join(ROOT, file),
      ),
      // One flat folder, so that `./thread-main.ts` means the same from every chunk.
      naming: { entry: "[name].[ext]" },
      // A command that is not running, and the dashboard until it is opened, then take no memory.
      splitting: true,
      format: "esm",
      // It halves the time to start. Bytecode for another platform could not be tried where it was made.
      bytecode: cross === undefined || cross.target === `bun-${process.platform}-${process.arch}`,
      minify: { syntax: true, whitespace: true },
      sourcemap: "linked",
      define: { "process.env.NODE_ENV": '"production"' },
      // A gateway folder is not a Bun project: a stray file in it must not change how the gateway runs.
      compile: { outfile, autoloadDotenv: false, autoloadBunfig: false, ...cross },
    });
    fs.renameSync(outfile, output);
  } finally {
    fs.rmSync(scratch, { recursive: true, force: true });
  }
}

if (import.meta.main) {
  const output = path.resolve(process.argv[2] ?? DEFAULT_OUTPUT);
  await compile(output);
  console.log(`Wrote ${output}`);
}
