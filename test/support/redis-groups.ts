// A real Redis Cluster, and a real primary with a replica and a Sentinel. Both are for `await using`.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { folder } from "./gateway.ts";
import { freePort, HOST, until } from "./http.ts";
import { REDIS_SERVER, startRedis } from "./redis.ts";

const SLOTS = 16384;

/** Three primaries, each with a third of the slots. */
export async function startCluster({ password } = {}) {
  const stack = new AsyncDisposableStack();
  const { dir } = stack.use(folder());
  const buses = [await freePort(), await freePort(), await freePort()];
  const nodes = [];
  for (const [i, bus] of buses.entries()) {
    const flags = `--cluster-enabled yes --cluster-port ${bus} --cluster-config-file ${i}.conf --dir ${dir}`.split(" ");
    const node = stack.use(await startRedis({ password, flags }));
    const [first, next] = [i, i + 1].map((third) => Math.floor((SLOTS * third) / 3));
    await node.send("CLUSTER", "ADDSLOTSRANGE", `${first}`, `${next - 1}`);
    for (const [j, other] of nodes.entries()) await node.send("CLUSTER", "MEET", HOST, `${other.port}`, `${buses[j]}`);
    nodes.push(node);
  }
  for (const node of nodes) await until(async () => (await node.send("CLUSTER", "INFO")).includes("state:ok"));
  const credentials = password ? `:${encodeURIComponent(password)}@` : "";
  const url = `redis+cluster://${credentials}${nodes.map(({ port }) => `${HOST}:${port}`).join()}`;
  return { url, nodes, [Symbol.asyncDispose]: () => stack.disposeAsync() };
}

/** `failOver` resolves once `replica` has all that was written, and is the primary. The URL's first Sentinel is dead. */
export async function startSentinels() {
  const stack = new AsyncDisposableStack();
  const [dead, port] = [await freePort(), await freePort()];
  const { dir } = stack.use(folder());
  const flags = ["--dir", dir, "--repl-diskless-sync-delay", "0"];
  const primary = stack.use(await startRedis({ flags }));
  const replica = stack.use(await startRedis({ flags: [...flags, "--replicaof", HOST, `${primary.port}`] }));
  const replication = (server) => server.send("INFO", "replication");
  await until(async () => (await replication(primary)).includes("state=online"));
  const settings = [`bind ${HOST}`, `port ${port}`, `dir ${dir}`, "requirepass watch"];
  await Bun.write(`${dir}/sentinel.conf`, [...settings, `sentinel monitor main ${HOST} ${primary.port} 1`].join("\n"));
  const child = spawn(REDIS_SERVER, [`${dir}/sentinel.conf`, "--sentinel"]);
  const exited = once(child, "close");
  stack.defer(() => child.kill("SIGKILL") && exited);
  let output = "";
  child.stdout.on("data", (chunk) => (output += chunk));
  await until(() => output.includes("+slave"), "the Sentinel to find the replica");
  async function failOver() {
    const written = Number(/master_repl_offset:(\d+)/.exec(await replication(primary))[1]);
    await until(async () => Number(/slave_repl_offset:(\d+)/.exec(await replication(replica))[1]) >= written);
    const sentinel = new Bun.RedisClient(`redis://:watch@${HOST}:${port}`);
    await until(() => sentinel.send("SENTINEL", ["FAILOVER", "main"]).catch(() => false));
    sentinel.close();
    await until(() => output.includes("+switch-master"), "the failover");
  }
  const url = `redis+sentinel://${HOST}:${dead},${HOST}:${port}/main?sentinel_password=watch`;
  return { url, primary, replica, failOver, [Symbol.asyncDispose]: () => stack.disposeAsync() };
}
