/** Compiles the `sluice` executable for this machine: `bun scripts/build.ts [OUTPUT]`. */
import path from "node:path";
import { buildSandbox } from "./build-sandbox.ts";

export const ROOT = path.resolve(import.meta.dir, "..");
export const DEFAULT_OUTPUT = path.join(ROOT, process.platform === "win32" ? "dist/sluice.exe" : "dist/sluice");

/** Another platform, and a Bun executable for it. */
export interface CrossTarget {
  readonly target: Bun.Build.CompileTarget;
  readonly executablePath: string;
}

export async function compile(outfile: string, cross?: CrossTarget): Promise<Bun.BuildOutput> {
  await buildSandbox();
  return Bun.build({
    entrypoints: ["src/main.ts", "src/server/thread-main.ts"].map((file) => path.join(ROOT, file)),
    // One flat folder, so that `./thread-main.ts` means the same from every chunk.
    naming: { entry: "[name].[ext]" },
    // A command that is not running, and the dashboard until it is opened, then take no memory.
    splitting: true,
    format: "esm",
    minify: { syntax: true, whitespace: true },
    sourcemap: "linked",
    metafile: true,
    define: { "process.env.NODE_ENV": '"production"' },
    // A gateway folder is not a Bun project: a stray file in it must not change how the gateway runs.
    compile: { outfile, autoloadDotenv: false, autoloadBunfig: false, ...cross },
  });
}

if (import.meta.main) {
  const outfile = path.resolve(process.argv[2] ?? DEFAULT_OUTPUT);
  await compile(outfile);
  console.log(`Wrote ${outfile}`);
}
