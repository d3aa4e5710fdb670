/** Mixed traffic through a two-worker gateway while files change and upstreams die. */
import { renameSync } from "node:fs";
import { join } from "node:path";
import type { Subprocess } from "bun";
import { BINARY, freePort, HOST, Server } from "../process.ts";
import { makeCertificate } from "./certificate.ts";
import { Sender } from "./send.ts";
import { endpointFile, gatewayFile, PLUGIN } from "./setup.ts";
import { Traffic } from "./traffic.ts";

const CLIENTS = 24;
/** The allocator keeps some freed pages, so memory has returned if it is within this much of the baseline. */
const MEMORY_SLACK = 1.25;

interface Footprint {
  readonly memoryMiB: number;
  readonly descriptors: number;
  readonly spillFiles: number;
}

function startOrigin(port: number, wrongs: string[]): Subprocess {
  const child = Bun.spawn([process.execPath, join(import.meta.dir, "origin.ts"), `${port}`], { stdin: "pipe" });
  child.stdout.text().then((text) => wrongs.push(...text.split("\n").filter(Boolean)));
  return child;
}

/** The least of some samples, after idle connections have timed out. Health checks open and close a few. */
async function settle(gateway: Server): Promise<Footprint> {
  await Bun.sleep(10_000);
  const samples: Footprint[] = [];
  for (let i = 0; i < 20; i++) {
    await Bun.sleep(530);
    const open = gateway.descriptors();
    const spillFiles = open.filter((name) => name.includes("sluice-spill")).length;
    samples.push({ memoryMiB: Math.round(gateway.memoryMiB()), descriptors: open.length, spillFiles });
  }
  const least = (field: keyof Footprint): number => Math.min(...samples.map((sample) => sample[field]));
  return { memoryMiB: least("memoryMiB"), descriptors: least("descriptors"), spillFiles: least("spillFiles") };
}

/** Returns what went wrong. */
export async function runChaos(seconds: number): Promise<string[]> {
  const [tlsPort, ...ports] = [await freePort(), await freePort(), await freePort()];
  const { cert, key } = await makeCertificate();
  const files = {
    "policies/gateway.toml": gatewayFile(tlsPort),
    "policies/app.toml": endpointFile(ports, 0),
    "policies/cert.pem": cert,
    "policies/key.pem": key,
    "plugins/tag.js": PLUGIN,
  };
  const flags = ["--admin", `${HOST}:0`, "--workers", "2"];
  using gateway = await Server.start((port) => ({
    files,
    command: [BINARY, "run", "--listen", `${HOST}:${port}`, ...flags],
  }));
  const sender = new Sender(gateway.port, tlsPort, cert);
  const traffic = new Traffic(sender);
  const origins = ports.map((port) => startOrigin(port, traffic.wrongs));
  const save = (text: string): void => {
    gateway.write({ "policies/.next": text });
    renameSync(join(gateway.dir, "policies/.next"), join(gateway.dir, "policies/app.toml"));
  };
  let generation = 0;
  let kills = 0;

  async function storm(length: number): Promise<Footprint> {
    const deadline = performance.now() + length * 1000;
    const load = traffic.runUntil(deadline, CLIENTS);
    while (performance.now() < deadline) {
      await Bun.sleep(2000);
      save(++generation % 4 === 0 ? "upstream = [broken" : endpointFile(ports, generation));
      if (generation % 5 !== 0) continue;
      const victim = kills++ % 2;
      if (kills % 3 === 0) {
        origins[victim]?.kill("SIGSTOP");
        await Bun.sleep(3000);
      }
      origins[victim]?.kill("SIGKILL");
      await Bun.sleep(1000);
      origins[victim] = startOrigin(ports[victim] as number, traffic.wrongs);
    }
    await load;
    await Bun.sleep(3000);
    await traffic.checkSlots();
    sender.disconnect();
    return settle(gateway);
  }

  await Bun.sleep(1000);
  const baseline = await storm(Math.min(60, seconds));
  const after = await storm(seconds);
  for (const origin of origins) origin.kill("SIGKILL");
  await Bun.sleep(200);

  const { wrongs, counts } = traffic;
  const log = gateway.stderr();
  const logged = (text: string): number => log.split(text).length - 1;
  const total = [...counts.values()].reduce((sum, count) => sum + count, 0);
  const served = counts.get("ordinary: 200") ?? 0;
  const failed = [...counts].reduce((sum, [name, count]) => sum + (name.startsWith("ordinary") ? count : 0), -served);
  console.table(Object.fromEntries([...counts].sort()));
  console.table({ "after warming up": baseline, "at the end": after });
  console.log(`${total} requests, ${(traffic.bytes / 2 ** 30).toFixed(1)} GiB compared, ${kills} upstreams killed`);
  console.log(`${logged("configuration reloaded")} reloads and ${logged("reload failed")} refused ones`);
  if (served === 0 || failed > served / 100) wrongs.push(`${failed} ordinary requests failed, and ${served} succeeded`);
  if (logged("configuration reloaded") === 0) wrongs.push("the gateway never reloaded");
  if (after.memoryMiB > baseline.memoryMiB * MEMORY_SLACK) wrongs.push("memory did not return to its baseline");
  // A health check of each member by each worker may or may not hold a pooled connection.
  if (after.descriptors > baseline.descriptors + 4) wrongs.push("descriptors did not return to their baseline");
  if (after.spillFiles > 0) wrongs.push("spill files are still open");
  return [
    ...wrongs,
    ...log.split("\n").filter((line) => /uncaught|unhandled|worker.*(died|exited)|cleanup failed/i.test(line)),
  ];
}
