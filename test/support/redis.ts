import { spawn } from "node:child_process";
import { once } from "node:events";
import { freePort, HOST, until } from "./http.ts";
import { findTool } from "./tools.ts";

export const REDIS_SERVER = findTool("redis-server");

/** A real Redis that keeps nothing on disk, for `await using`. `start` brings it back, empty, after `kill`. */
export async function startRedis({ password, flags = [] } = {}) {
  const port = await freePort();
  const url = `redis://${password ? `:${encodeURIComponent(password)}@` : ""}${HOST}:${port}`;
  const args = ["--bind", HOST, "--port", `${port}`, "--save", "", ...(password ? ["--requirepass", password] : [])];
  let child;
  let exited;
  const redis = {
    url,
    port,
    async start() {
      child = spawn(REDIS_SERVER, [...args, ...flags]);
      exited = once(child, "close");
      let output = "";
      child.stdout.on("data", (chunk) => (output += chunk));
      await until(() => output.includes("Ready to accept connections"), "Redis to start");
    },
    async kill() {
      child.kill("SIGKILL");
      await exited;
    },
    hang: () => child.kill("SIGSTOP"),
    resume: () => child.kill("SIGCONT"),
    async send(command, ...values) {
      const client = new Bun.RedisClient(url);
      return await client.send(command, values).finally(() => client.close());
    },
    [Symbol.asyncDispose]: () => redis.kill(),
  };
  await redis.start();
  return redis;
}
