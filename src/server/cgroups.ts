/** The limits of this process's control groups and their parents, in both versions. `root` is `/` outside tests. */
import fs from "node:fs";
import path from "node:path";

type Read = (file: string) => string;

/** The tightest CPU quota, in cores. Infinity without one. */
export function cpuQuota(root: string): number {
  return tightest(root, "cpu", (read, version) => {
    const [quota, period] =
      version === 2 ? read("cpu.max").split(" ") : [read("cpu.cfs_quota_us"), read("cpu.cfs_period_us")];
    return Number(quota) / Number(period);
  });
}

/** The tightest memory limit, in bytes. Infinity without one, which version 1 writes as nearly 2^63. */
export function memoryLimit(root: string): number {
  const limit = tightest(root, "memory", (read, version) =>
    Number(read(version === 2 ? "memory.max" : "memory.limit_in_bytes")),
  );
  return limit > Number.MAX_SAFE_INTEGER ? Number.POSITIVE_INFINITY : limit;
}

function tightest(root: string, controller: string, limitOf: (read: Read, version: 1 | 2) => number): number {
  const read = (...parts: string[]) => {
    try {
      return fs.readFileSync(path.join(root, ...parts), "utf8").trim();
    } catch {
      return "";
    }
  };
  let least = Number.POSITIVE_INFINITY;
  for (const [, controllers = "", own = ""] of read("proc/self/cgroup").matchAll(/^\d+:([^:]*):(\/.*)$/gm)) {
    const version = controllers === "" ? 2 : 1;
    if (version === 1 && !controllers.split(",").includes(controller)) continue;
    for (let group = own; ; group = path.posix.dirname(group)) {
      const limit = limitOf((file) => read("sys/fs/cgroup", version === 1 ? controller : "", group, file), version);
      if (limit > 0) least = Math.min(least, limit);
      if (group === "/") break;
    }
  }
  return least;
}
