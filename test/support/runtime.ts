// For tests of a gateway's life: its log, steady load, and processes started by hand.
import { spawn } from "node:child_process";
import { once } from "node:events";
import http from "node:http";
import { SLUICE } from "./gateway.ts";
import { HOST, request, until } from "./http.ts";

export const jsonLines = (text) =>
  text
    .split("\n")
    .slice(0, -1)
    .map((line) => JSON.parse(line));

/** The entries of a gateway's diagnostic log whose message holds `words`. A failed start is text, and is left out. */
export const logged = (gateway, words) =>
  jsonLines(gateway.stderr().replace(/^(?!\{).*\n/gm, "")).filter(({ message }) => message.includes(words));

/** Makes a change, and waits for the reload that follows. Resolves to whether it succeeded. */
export async function reloadAfter(gateway, change) {
  const results = () => gateway.stderr().match(/configuration reloaded|reload failed/g) ?? [];
  const before = results().length;
  await change();
  return (await until(() => results()[before], "a reload")) === "configuration reloaded";
}

/** Clients that send requests until `stop`, half of them on kept connections. Failures are among the results. */
export function steadyLoad(port, { clients = 4, pause = 2, target = "/" } = {}) {
  const agent = new http.Agent({ keepAlive: true });
  const results = [];
  let running = true;
  const loops = Array.from({ length: clients }, async (_, client) => {
    while (running) {
      results.push(await request(port, target, { agent: client % 2 ? agent : false }).catch((error) => ({ error })));
      await Bun.sleep(pause);
    }
  });
  const stop = async () => {
    running = false;
    await Promise.all(loops);
    agent.destroy();
    return results;
  };
  return { results, stop, [Symbol.asyncDispose]: stop };
}

/** Runs `dir` on ports that the system picks, and learns them from the log. For `await using`. */
export async function launch(dir, options = {}) {
  const { command = [...SLUICE, "run", dir], flags = [], stdout = "ignore", env } = options;
  // `listen: null` leaves the proxy's ports to the files.
  const { listen = `${HOST}:0`, admin: adminAt = `${HOST}:0` } = options;
  const args = [...command.slice(1), ...(listen ? ["--listen", listen] : []), "--admin", adminAt, ...flags];
  const child = spawn(command[0], args, { cwd: dir, env: env ?? process.env, stdio: ["pipe", stdout, "pipe"] });
  let stderr = "";
  child.stderr.on("data", (chunk) => (stderr += chunk));
  const exited = Promise.all([once(child, "exit"), once(child.stderr, "close")]).then(([result]) => result);
  const gateway = {
    child,
    exited,
    stderr: () => stderr,
    send: (target = "/", options = {}) => request(gateway.port, target, options),
    admin: (target) => request(gateway.adminPort, target),
    async [Symbol.asyncDispose]() {
      child.kill("SIGKILL");
      await exited;
    },
  };
  try {
    await until(() => child.exitCode !== null || /"listening".*\n/.test(stderr), "the gateway to listen");
    if (child.exitCode !== null) throw new Error(`the gateway exited: ${stderr}`);
  } catch (error) {
    await gateway[Symbol.asyncDispose]();
    throw error;
  }
  const [{ urls, admin }] = logged(gateway, "listening");
  const [port, tlsPort] = urls.split(" ").map((url) => Number(new URL(url).port));
  return Object.assign(gateway, { port, tlsPort, adminPort: Number(new URL(admin).port) });
}
