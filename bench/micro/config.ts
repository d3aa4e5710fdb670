/** The time to load large folders, beside the `toml` package alone on the same text. Linear work keeps the ratio. */
import fs from "node:fs";
import os from "node:os";
import path from "node:path";
import toml from "toml";
import { loadConfig } from "../../src/config/load.ts";
import { recordIsCurrent } from "../../src/config/read/files.ts";

const UPSTREAM = 'upstream = "http://127.0.0.1:3000"\n';

function times(count: number, make: (index: number) => string): string[] {
  return Array.from({ length: count }, (_, index) => make(index));
}

const api = (index: number): string => `[[api]]\npath = "/v1/thing${index}/:id"\n[api.load]\nrate = "${index + 1}/s"\n`;
const heir = (index: number): string =>
  `[[api]]\npath = "/${index}"\nip = { inherit = true, rate = "${index + 1}/s" }\n`;
const range = (index: number): string => `"10.${index >> 15}.${(index >> 7) & 255}.${(index & 127) * 2}/32",\n`;

const SHAPES: readonly (readonly [name: string, largest: number, files: (count: number) => string[]])[] = [
  ["APIs in one file", 10_000, (count) => [UPSTREAM + times(count, api).join("")]],
  ["ranges in one list", 100_000, (count) => [`${UPSTREAM}[ip]\ndeny = [${times(count, range).join("")}]`]],
  [
    "ranges, inherited by one API for each hundred",
    100_000,
    (count) => [`${UPSTREAM}[ip]\ndeny = [${times(count, range).join("")}]\n${times(count / 100, heir).join("")}`],
  ],
  ["files", 10_000, (count) => times(count, (index) => UPSTREAM + api(index))],
];

/** The least CPU time of three runs, in milliseconds. */
async function cost(work: () => unknown): Promise<number> {
  let least = Number.POSITIVE_INFINITY;
  for (let run = 0; run < 3; run++) {
    const before = process.cpuUsage();
    await work();
    const { user, system } = process.cpuUsage(before);
    least = Math.min(least, (user + system) / 1000);
  }
  return least;
}

for (const [name, largest, files] of SHAPES) {
  for (const count of [largest / 10, largest]) {
    const dir = fs.mkdtempSync(path.join(os.tmpdir(), "sluice-bench-"));
    const texts = files(count);
    for (const [index, text] of texts.entries()) fs.writeFileSync(path.join(dir, `${index}.toml`), text);
    const load = () => loadConfig({ dir, policiesDir: dir });
    const { snapshot, diagnostics, record } = await load();
    if (!snapshot) throw new Error(diagnostics[0]?.message);
    const [loading, parsing] = [await cost(load), await cost(() => texts.map((text) => toml.parse(text)))];
    const polling = await cost(() => recordIsCurrent(record));
    console.log(
      `${count} ${name}: ${loading.toFixed(0)} ms, ${(loading / parsing).toFixed(1)} × parsing alone;`,
      `${polling.toFixed(1)} ms to see that nothing changed`,
    );
    fs.rmSync(dir, { recursive: true });
  }
}
