import os from "node:os";
import type { GatewaySettings } from "../config/snapshot.ts";
import type { Log } from "../runtime/log.ts";
import { cpuQuota, memoryLimit } from "./cgroups.ts";

const MIB = 1024 * 1024;
/** What the process needs besides its workers and `body_memory`, and what a busy worker with a plugin needs. */
const BASE_BYTES = 64 * MIB;
const WORKER_BYTES = 128 * MIB;

/** What this process may use. */
export interface Machine {
  readonly platform: NodeJS.Platform;
  readonly cores: number;
  /** In bytes. */
  readonly memory: number;
}

/** By the process's affinity and its container's limits. */
export function thisMachine(): Machine {
  return {
    platform: process.platform,
    cores: Math.min(os.availableParallelism(), Math.ceil(cpuQuota("/"))),
    memory: Math.min(os.totalmem(), memoryLimit("/")),
  };
}

/** `auto` is one for each core, or as many as fit in memory. */
export function workerCount(
  { workers, bodyMemory }: Pick<GatewaySettings, "workers" | "bodyMemory">,
  log: Log,
  { platform, cores, memory }: Machine = thisMachine(),
): number {
  // Only Linux spreads a port's connections over its listeners. Elsewhere one of them would get all.
  if (platform !== "linux") {
    if (workers !== "auto" && workers > 1) log.warn("only Linux can share a port between workers, so there is one");
    return 1;
  }
  const fitting = Math.floor((memory - bodyMemory - BASE_BYTES) / WORKER_BYTES);
  const count = workers === "auto" ? Math.max(1, Math.min(cores, fitting)) : workers;
  const fields = { workers: count, memory_mib: Math.round(memory / MIB) };
  if (count > fitting) {
    const needed = Math.ceil((BASE_BYTES + bodyMemory + count * WORKER_BYTES) / MIB);
    log.warn("under load, the workers and body_memory may not fit in memory", { ...fields, needed_mib: needed });
  } else if (workers === "auto" && count < cores) {
    log.info("the memory limit allows fewer workers than there are cores", fields);
  }
  return count;
}
