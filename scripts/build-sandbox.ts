/** Writes src/sandbox/generated/: the metered engine, the code that runs inside it, and the plugin API's types. */
import { existsSync, mkdirSync, readdirSync, readFileSync, renameSync, writeFileSync } from "node:fs";
import path from "node:path";

const SANDBOX = path.join(import.meta.dir, "../src/sandbox");
const GENERATED = path.join(SANDBOX, "generated");

/** Renames into place, so that a process that starts meanwhile never reads half a file. */
function write(name: string, content: string | Uint8Array): void {
  const draft = path.join(GENERATED, `${name}.${process.pid}`);
  writeFileSync(draft, content);
  renameSync(draft, path.join(GENERATED, name));
}

async function buildEngine(): Promise<void> {
  const library = path.dirname(Bun.resolveSync("quickjs-emscripten", import.meta.dir));
  const read = (name: string): Buffer =>
    readFileSync(Bun.resolveSync(`@jitl/quickjs-wasmfile-release-sync/${name}`, library));
  const wasm = read("wasm");
  const meter = readFileSync(path.join(import.meta.dir, "meter-wasm.ts"));
  const stamp = new Bun.CryptoHasher("sha256").update(wasm).update(meter).digest("hex");
  const stampFile = path.join(GENERATED, "quickjs.stamp");
  if (existsSync(stampFile) && readFileSync(stampFile, "utf8") === stamp) return;
  const { meterWasm } = await import("./meter-wasm.ts");
  write("quickjs.wasm", meterWasm(wasm, read("emscripten-module").toString()));
  write("quickjs.stamp", stamp);
}

const MINIFY = { whitespace: true, syntax: true };

async function buildGuest(): Promise<void> {
  const { outputs } = await Bun.build({
    entrypoints: [path.join(SANDBOX, "guest/index.ts")],
    format: "esm",
    minify: MINIFY,
  });
  write("guest.txt", await new Blob(outputs).text());
}

/** Each file of guest/lazy/ as a function, for guest/library.ts. Its imports become calls of `require` with a bare name. */
async function buildLibraries(): Promise<void> {
  const folder = path.join(SANDBOX, "guest/lazy");
  const nameOf = (file: string): string => path.parse(file).name;
  const { outputs } = await Bun.build({
    entrypoints: readdirSync(folder).map((file) => path.join(folder, file)),
    format: "cjs",
    minify: MINIFY,
    plugins: [
      {
        name: "libraries",
        setup: (build) =>
          void build.onResolve({ filter: /^(?:\.\/|\.\.\/core)/ }, (asked) => ({
            path: nameOf(asked.path),
            external: true,
          })),
      },
    ],
  });
  const entries = outputs.map(async (output) => [
    nameOf(output.path),
    `(function(module,require){"use strict";${await output.text()}})`,
  ]);
  write("libraries.txt", JSON.stringify(Object.fromEntries(await Promise.all(entries))));
}

export async function buildSandbox(): Promise<void> {
  mkdirSync(GENERATED, { recursive: true });
  await buildEngine();
  await buildGuest();
  await buildLibraries();
  // Imported under its own name, it would declare the sandbox's globals for the gateway's code too.
  write("types.txt", readFileSync(path.join(import.meta.dir, "../plugins/sluice.d.ts")));
}

if (import.meta.main) await buildSandbox();
