import fs from "node:fs";
import path from "node:path";
import { Report } from "../config/diagnostics/diagnostics.ts";
import { findToml } from "../config/read/discover.ts";
import { Files } from "../config/read/files.ts";
import { defineCommand } from "./command.ts";
import { STARTER } from "./starter.ts";

/** False if something of that name is already there. */
function create(file: string, text: string): boolean {
  try {
    fs.mkdirSync(path.dirname(file), { recursive: true });
    if (fs.lstatSync(file, { throwIfNoEntry: false })) return false;
    fs.writeFileSync(file, text, { flag: "wx" });
    return true;
  } catch (error) {
    const { code, message } = error as NodeJS.ErrnoException;
    const reason = code === "EEXIST" || code === "ENOTDIR" ? "a file is where a folder should be" : message;
    throw new Error(`cannot write ${file}: ${reason}`);
  }
}

function nextSteps(dir: string): string {
  const folder = dir === "." ? "" : ` ${Bun.$.escape(dir)}`;
  return `
Point "upstream" in ${path.join(dir, "policies/app.toml")} at your service, then:
  sluice check${folder}
  sluice test${folder}
  sluice run${folder}
`;
}

export const command = defineCommand({
  summary: "Write a small commented gateway folder",
  args: ["[DIR]"],
  flags: {},
  details: "It overwrites nothing, and leaves a folder that already has policies as it is.",
  run({ args: [dir = "."] }) {
    // A gateway that serves this folder would pick up the starter's catch-all API at once.
    if (findToml(new Files(dir), path.resolve(dir, "policies"), new Report()).policies.length > 0) {
      process.stdout.write(`${path.join(dir, "policies")} already has policy files, so nothing was written.\n`);
      return 0;
    }
    for (const [name, text] of Object.entries(STARTER)) {
      const file = path.join(dir, name);
      process.stdout.write(create(file, text) ? `Wrote ${file}\n` : `Kept ${file}, which was already there\n`);
    }
    process.stdout.write(nextSteps(dir));
    return 0;
  },
});
