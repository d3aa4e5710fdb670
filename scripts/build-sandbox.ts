/** Writes src/sandbox/generated/: the metered engine, the code that runs inside it, and the plugin API's types. */
import { existsSync, mkdirSync, readFileSync, renameSync, writeFileSync } from "node:fs";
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

async function buildGuest(): Promise<void> {
  const { outputs } = await Bun.build({
    entrypoints: [path.join(SANDBOX, "guest/index.ts")],
    format: "esm",
    minify: { whitespace: true, syntax: true },
  });
  write("guest.txt", await new Blob(outputs).text());
}

export async function buildSandbox(): Promise<void> {
  mkdirSync(GENERATED, { recursive: true });
  await buildEngine();
  await buildGuest();
  // Imported under its own name, it would declare the sandbox's globals for the gateway's code too.
  write("types.txt", readFileSync(path.join(import.meta.dir, "../plugins/sluice.d.ts")));
}

if (import.meta.main) await buildSandbox();
