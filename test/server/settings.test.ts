import { describe, expect, test } from "bun:test";
import { cpuQuota, memoryLimit } from "../../src/server/cgroups.ts";
import { needingRestart, settingsInForce } from "../../src/server/restart-settings.ts";
import { workerCount } from "../../src/server/worker-count.ts";
import { folder } from "../support/gateway.ts";

function machine(membership, files) {
  const mounted = Object.entries(files).map(([name, text]) => [`sys/fs/cgroup/${name}`, text]);
  return folder({ "proc/self/cgroup": `${membership}\n`, ...Object.fromEntries(mounted) });
}

describe("a container's CPU quota", () => {
  const v1 = (quota) => ({ "cpu/cpu.cfs_quota_us": `${quota}\n`, "cpu/cpu.cfs_period_us": "100000\n" });
  test.each([
    ["is read from cgroup v2", "0::/", { "cpu.max": "150000 100000\n" }, 1.5],
    ["may be absent", "0::/", { "cpu.max": "max 100000\n" }, Number.POSITIVE_INFINITY],
    ["is the tightest on the way up", "0::/a/b", { "a/cpu.max": "200000 100000", "a/b/cpu.max": "400000 100000" }, 2],
    ["is read from cgroup v1, mounted at the container's own group", "3:cpu,cpuacct:/docker/x", v1(300000), 3],
    ["is -1 in cgroup v1 when absent", "3:cpu:/", v1(-1), Number.POSITIVE_INFINITY],
    ["is not another controller's", "3:cpuset:/", v1(100000), Number.POSITIVE_INFINITY],
  ])("%s", (_, membership, files, cores) => {
    using root = machine(membership, files);
    expect(cpuQuota(root.dir)).toBe(cores);
  });
});

describe("a container's memory limit", () => {
  const v1 = (bytes) => ({ "memory/memory.limit_in_bytes": `${bytes}\n` });
  test.each([
    ["is read from cgroup v2", "0::/", { "memory.max": "536870912\n" }, 2 ** 29],
    ["may be absent", "0::/", { "memory.max": "max\n" }, Number.POSITIVE_INFINITY],
    ["is the tightest on the way up", "0::/a/b", { "a/memory.max": "1000", "a/b/memory.max": "max" }, 1000],
    ["is read from cgroup v1", "4:memory:/docker/x", v1(2000), 2000],
    ["is huge in cgroup v1 when absent", "4:memory:/", v1("9223372036854771712"), Number.POSITIVE_INFINITY],
  ])("%s", (_, membership, files, bytes) => {
    using root = machine(membership, files);
    expect(memoryLimit(root.dir)).toBe(bytes);
  });
});

test.each([
  // The platform, its cores and MiB; `workers` and `body_memory`; the count, and what is logged.
  ["linux", 2, 8192, 5, 128, 5, []],
  ["linux", 8, 8192, "auto", 128, 8, []],
  ["linux", 64, 512, "auto", 128, 2, ["info"]],
  ["linux", 64, 1024, "auto", 512, 3, ["info"]],
  ["linux", 64, 256, "auto", 32, 1, ["info"]],
  ["linux", 64, 128, "auto", 128, 1, ["warn"]],
  ["linux", 64, 512, 16, 128, 16, ["warn"]],
  ["darwin", 8, 8192, "auto", 128, 1, []],
  ["win32", 8, 8192, 4, 128, 1, ["warn"]],
])(
  "%s with %d cores and %d MiB: workers = %p beside %d MiB of bodies is %d",
  (platform, cores, mib, workers, bodies, count, levels) => {
    const logged = [];
    const log = { info: () => logged.push("info"), warn: () => logged.push("warn") };
    const settings = { workers, bodyMemory: bodies * 2 ** 20 };
    expect(workerCount(settings, log, { platform, cores, memory: mib * 2 ** 20 })).toBe(count);
    expect(logged).toEqual(levels);
  },
);

describe("a reload", () => {
  const at = (port, host = "0.0.0.0") => ({ host, port });
  const tls = { listen: [at(443)], certificates: ["old"] };
  const running = { listen: [at(80)], admin: at(9901), adminToken: "old", workers: 2, headerTimeout: 1, tls };
  test.each([
    [
      "applies a timeout and a token",
      { headerTimeout: 2, adminToken: "new" },
      [],
      { headerTimeout: 2, adminToken: "new" },
    ],
    ["keeps the ports and the workers", { listen: [at(81)], workers: "auto" }, ["listen", "workers"], {}],
    ["keeps a public admin listener's token", { admin: at(9901, "127.0.0.1"), adminToken: undefined }, ["admin"], {}],
    ["keeps the token of an admin listener turned off", { admin: undefined, adminToken: undefined }, ["admin"], {}],
    ["keeps TLS that was removed", { tls: undefined }, ["tls.listen"], {}],
    [
      "takes new certificates for the old port",
      { tls: { listen: [at(444)], certificates: ["new"] } },
      ["tls.listen"],
      { tls: { ...tls, certificates: ["new"] } },
    ],
  ])("%s", (_, change, keys, applied) => {
    const wanted = { ...running, ...change };
    expect(needingRestart(running, wanted)).toEqual(keys.map((key) => `gateway.${key}`));
    expect(settingsInForce(running, wanted)).toEqual({ ...running, ...applied });
  });
});
