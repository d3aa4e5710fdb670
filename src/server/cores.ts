import fs from "node:fs";
import os from "node:os";
import path from "node:path";
import type { GatewaySettings } from "../config/snapshot.ts";
import type { Log } from "../runtime/log.ts";

/** `auto` is the cores that this process's affinity allows, or fewer under a container's CPU quota. */
export function workerCount(setting: GatewaySettings["workers"], log: Log, platform = process.platform): number {
  // Only Linux spreads a port's connections over its listeners. Elsewhere one of them would get all.
  if (platform !== "linux") {
    if (setting !== "auto" && setting > 1) log.warn("only Linux can share a port between workers, so there is one");
    return 1;
  }
  return setting === "auto" ? Math.min(os.availableParallelism(), Math.ceil(cgroupQuota("/"))) : setting;
}

/** The tightest CPU quota, in cores, of this process's control groups and their parents. Infinity without one. */
export function cgroupQuota(root: string): number {
  const read = (...parts: string[]) => {
    try {
      return fs.readFileSync(path.join(root, ...parts), "utf8").trim();
    } catch {
      return "";
    }
  };
  const version2 = (group: string) => read("sys/fs/cgroup", group, "cpu.max").split(" ");
  const version1 = (group: string) =>
    ["cpu.cfs_quota_us", "cpu.cfs_period_us"].map((file) => read("sys/fs/cgroup/cpu", group, file));

  let cores = Number.POSITIVE_INFINITY;
  for (const [, controllers = "", own = ""] of read("proc/self/cgroup").matchAll(/^\d+:([^:]*):(\/.*)$/gm)) {
    if (controllers !== "" && !controllers.split(",").includes("cpu")) continue;
    for (let group = own; ; group = path.posix.dirname(group)) {
      const [quota, period] = controllers === "" ? version2(group) : version1(group);
      const share = Number(quota) / Number(period);
      if (share > 0) cores = Math.min(cores, share);
      if (group === "/") break;
    }
  }
  return cores;
}
