import { expect } from "bun:test";
import fs from "node:fs";
import { folder, sluice, startGateway } from "../support/gateway.ts";

/** Runs `sluice import` in a folder of `files`. */
export function runImport(files, ...args) {
  using home = folder(files);
  return sluice(["import", ...args], { cwd: home.dir });
}

/** What an import printed, once `sluice check` has passed it. `notes` are its lines on stderr. */
export function imported(files, ...args) {
  const { status, stdout, stderr } = runImport(files, ...args);
  expect({ status, stderr }).toMatchObject({ status: 0 });
  using home = folder({ "policies/imported.toml": stdout });
  expect(sluice(["check", home.dir])).toMatchObject({ status: 0 });
  const notes = stderr
    .split("\n")
    .filter((line) => line.startsWith("not carried over: "))
    .map((line) => line.replace("not carried over: ", ""));
  for (const note of notes) expect(stdout).toContain(`# - ${note}\n`);
  return { toml: stdout, keys: Bun.TOML.parse(stdout), notes, stderr };
}

/** A gateway that runs `toml`, with the test's origin in place of 127.0.0.1:3000. */
export function serve(toml, origin) {
  const files = (url) => ({
    "policies/gateway.toml": "# The imported file may have [gateway].",
    "policies/case.toml": toml.replaceAll("http://127.0.0.1:3000", url),
  });
  return startGateway({ files, origin });
}

/** The files in a gateway folder's policies/, by their paths in it. */
export function policiesIn(dir) {
  const names = fs.globSync("policies/**", { cwd: dir }).filter((name) => fs.statSync(`${dir}/${name}`).isFile());
  return Object.fromEntries(names.map((name) => [name, fs.readFileSync(`${dir}/${name}`, "utf8")]));
}
