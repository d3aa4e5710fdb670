/** `npm run soak`: the long reliability checks. docs/performance.md describes them. */
import { join } from "node:path";
import { parseArgs } from "node:util";
import { runChaos } from "./chaos.ts";
import { runOverload } from "./overload/index.ts";
import { runScaling } from "./scaling.ts";

const { values: flags } = parseArgs({
  options: {
    /** The length of the traffic part. */
    seconds: { type: "string", default: "600" },
    /** A regular expression over the parts' names. */
    only: { type: "string", default: "" },
  },
});

/** The seeded fuzz tests, ten times as long and from a new seed. */
async function runFuzz(): Promise<string[]> {
  const seed = process.env.FUZZ_SEED ?? `${Date.now() % 2 ** 31}`;
  const tests = Bun.spawn([process.execPath, "test", "--timeout", "600000", ".fuzz.test.ts"], {
    cwd: join(import.meta.dir, "../.."),
    env: { ...process.env, FUZZ_ROUNDS: process.env.FUZZ_ROUNDS ?? "10", FUZZ_SEED: seed },
    stdio: ["ignore", "inherit", "inherit"],
  });
  return (await tests.exited) === 0 ? [] : [`a fuzz test failed with FUZZ_SEED=${seed}`];
}

const PARTS = {
  traffic: () => runChaos(Number(flags.seconds)),
  overload: runOverload,
  fuzz: runFuzz,
  scaling: runScaling,
};

const wrongs: string[] = [];
for (const [name, run] of Object.entries(PARTS)) {
  if (!new RegExp(flags.only).test(name)) continue;
  console.log(`\n# ${name}`);
  wrongs.push(...(await run()));
}
for (const wrong of wrongs.slice(0, 50)) console.error(wrong);
console.log(wrongs.length === 0 ? "\nThe soak passed." : `\nThe soak failed with ${wrongs.length} findings.`);
process.exit(wrongs.length === 0 ? 0 : 1);
