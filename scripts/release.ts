/** Writes an executable for each platform, with checksums and notices: `bun scripts/release.ts [FOLDER]`. */
import fs from "node:fs";
import os from "node:os";
import path from "node:path";
import { $ } from "bun";
import { version } from "../package.json";
import { compile, ROOT } from "./build.ts";
import { LOCKED, thirdPartyNotices } from "./notices.ts";

const PLATFORMS = [
  { name: "linux-x64", target: "bun-linux-x64", runtime: "@oven/bun-linux-x64" },
  { name: "linux-arm64", target: "bun-linux-arm64", runtime: "@oven/bun-linux-aarch64" },
  { name: "macos-x64", target: "bun-darwin-x64", runtime: "@oven/bun-darwin-x64" },
  { name: "macos-arm64", target: "bun-darwin-arm64", runtime: "@oven/bun-darwin-aarch64" },
  { name: "windows-x64.exe", target: "bun-windows-x64", runtime: "@oven/bun-windows-x64" },
] as const;

/** Takes another platform's Bun from its npm package, checked against the lock file. */
async function fetchRuntime(name: string, scratch: string): Promise<string> {
  const locked = LOCKED[`node_modules/${name}`];
  if (locked === undefined) throw new Error(`package-lock.json does not list ${name}`);
  const file = await $`npm pack ${`${name}@${locked.version}`} --silent`.cwd(scratch).text();
  const tarball = await Bun.file(path.join(scratch, file.trim())).bytes();
  if (`sha512-${Bun.CryptoHasher.hash("sha512", tarball, "base64")}` !== locked.integrity) {
    throw new Error(`${name} does not match its checksum in package-lock.json`);
  }
  await new Bun.Archive(tarball).extract(scratch);
  return path.join(scratch, "package/bin", name.includes("windows") ? "bun.exe" : "bun");
}

const folder = path.resolve(process.argv[2] ?? path.join(ROOT, "dist/release"));
const written = ["LICENSE", "THIRD-PARTY-NOTICES.txt"];
fs.mkdirSync(folder, { recursive: true });
fs.copyFileSync(path.join(ROOT, "LICENSE"), path.join(folder, "LICENSE"));
fs.writeFileSync(path.join(folder, "THIRD-PARTY-NOTICES.txt"), thirdPartyNotices());

for (const { name, target, runtime } of PLATFORMS) {
  const file = `sluice-${version}-${name}`;
  const scratch = fs.mkdtempSync(path.join(os.tmpdir(), "sluice-release-"));
  try {
    await compile(path.join(folder, file), { target, executablePath: await fetchRuntime(runtime, scratch) });
  } finally {
    fs.rmSync(scratch, { recursive: true, force: true });
  }
  written.push(file);
  console.log(`Wrote ${path.join(folder, file)}`);
}

const checksum = (file: string) => Bun.CryptoHasher.hash("sha256", fs.readFileSync(path.join(folder, file)), "hex");
fs.writeFileSync(path.join(folder, "SHA256SUMS"), written.map((file) => `${checksum(file)}  ${file}\n`).join(""));
console.log(`Wrote ${path.join(folder, "SHA256SUMS")}`);
