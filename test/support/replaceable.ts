import fs from "node:fs";
import path from "node:path";
import { folder, SLUICE, writeFiles } from "./gateway.ts";
import { startOrigin, until } from "./http.ts";
import { launch, logged } from "./runtime.ts";

export const isAlive = (pid) => {
  try {
    process.kill(pid, 0);
    // Nothing may be there to reap a process whose parent has gone.
    return process.platform !== "linux" || !/\) Z /.test(fs.readFileSync(`/proc/${pid}/stat`, "utf8"));
  } catch {
    return false;
  }
};

/** A gateway that was started through a link, as `bin/sluice`, so that a test can put anything in its place. */
export async function replaceable({ gateway: keys = "", toml = "", handler, listen, wrapper = [], noOrphans } = {}) {
  await using stack = new AsyncDisposableStack();
  const origin = stack.use(await startOrigin(handler));
  const settings = (text) => ({ "policies/gateway.toml": `[gateway]\n${text}\n` });
  const { dir } = stack.use(folder({ ...settings(keys), "policies/a.toml": `upstream = "${origin.url}"\n${toml}` }));
  const [binary, pidFile] = [path.join(dir, "sluice"), path.join(dir, "sluice.pid")];
  fs.symlinkSync(SLUICE[0], binary);
  const command = [...wrapper, binary, ...SLUICE.slice(1), "run", dir];
  // `bun --no-orphans`, which `npm test` uses under an older Node, sets it for all that a test starts.
  const env = { ...process.env, BUN_FEATURE_FLAG_NO_ORPHANS: noOrphans };
  const gateway = stack.use(await launch(dir, { command, env, listen, flags: ["--pid-file", pidFile] }));
  const pids = () => logged(gateway, "listening").map(({ pid }) => pid);
  stack.defer(() => {
    for (const pid of pids().filter(isAlive)) process.kill(pid, "SIGKILL");
  });
  const pid = () => Number(fs.readFileSync(pidFile, "utf8"));
  await until(() => fs.existsSync(pidFile));
  const owned = stack.move();
  return {
    ...gateway,
    ...{ dir, origin, pidFile, pid, pids },
    configure: (text) => writeFiles(dir, settings(text)),
    /** Undefined leaves nothing at the path. */
    install(script) {
      fs.rmSync(binary, { force: true });
      if (script === SLUICE[0]) fs.symlinkSync(script, binary);
      else if (script !== undefined) fs.writeFileSync(binary, script, { mode: 0o755 });
    },
    /** Resolves to the log entry that tells how it went. */
    replace() {
      const outcomes = () => logged(gateway, "").filter(({ successor, cause }) => successor ?? cause);
      const before = outcomes().length;
      process.kill(pid(), "SIGUSR2");
      return until(() => outcomes()[before], "a replacement", 60_000);
    },
    [Symbol.asyncDispose]: () => owned.disposeAsync(),
  };
}
