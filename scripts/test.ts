/** Builds dist/sluice and runs the tests, the end-to-end ones against that file. Arguments go to `bun test`. */
import { compile, DEFAULT_OUTPUT, ROOT } from "./build.ts";

await compile(DEFAULT_OUTPUT);
const tests = Bun.spawn([process.execPath, "test", "--timeout", "60000", "--parallel=2", ...process.argv.slice(2)], {
  cwd: ROOT,
  env: { ...process.env, SLUICE_BINARY: DEFAULT_OUTPUT },
  stdio: ["inherit", "inherit", "inherit"],
});
process.exit(await tests.exited);
