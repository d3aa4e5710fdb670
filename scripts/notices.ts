/** The licences of what a compiled `sluice` may contain: Bun, and every package that is not only for development. */
import fs from "node:fs";
import path from "node:path";
import lock from "../package-lock.json";
import { ROOT } from "./build.ts";

interface LockEntry {
  readonly version: string;
  readonly license?: string;
  readonly dev?: boolean;
  readonly optional?: boolean;
  readonly devOptional?: boolean;
  readonly integrity?: string;
}

export const LOCKED: Readonly<Record<string, LockEntry>> = lock.packages;

const RULE = "=".repeat(80);

// Bun's npm packages carry no licence file.
const bunNotice = (version: string) => `Bun ${version} (MIT)

The executable contains the Bun runtime, unmodified. Bun statically links JavaScriptCore and other parts of WebKit,
which are under the LGPL-2, and further libraries under their own licences. The list of them, their licences and the
way to relink Bun with a changed WebKit are at https://github.com/oven-sh/bun/blob/bun-v${version}/LICENSE.md.
To put Sluice on such a Bun, run "bun scripts/build.ts" with it in Sluice's source.`;

function packageNotice(folder: string, { version, license }: LockEntry): string {
  const name = folder.split("node_modules/").at(-1);
  const texts = fs
    .readdirSync(path.join(ROOT, folder), { withFileTypes: true })
    .filter((entry) => entry.isFile() && /^(licen[sc]e|copying|notice)/i.test(entry.name))
    .map((entry) => fs.readFileSync(path.join(ROOT, folder, entry.name), "utf8").trim());
  if (texts.length === 0 && license === undefined) throw new Error(`${name} states no licence`);
  const body = texts.join("\n\n") || `The package has no licence file. Its package.json states ${license}.`;
  return `${name} ${version}${license ? ` (${license})` : ""}\n\n${body}`;
}

export function thirdPartyNotices(): string {
  const packages = Object.entries(LOCKED)
    .filter(([, { dev, optional, devOptional }]) => !dev && !optional && !devOptional)
    .filter(([folder]) => folder !== "" && folder !== "node_modules/bun")
    .map(([folder, entry]) => packageNotice(folder, entry));
  const sections = ["Sluice is built with the software below.", bunNotice(Bun.version), ...packages];
  return `${sections.join(`\n\n${RULE}\n`)}\n`;
}
