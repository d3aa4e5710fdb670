import { describe, expect, test } from "bun:test";
import { cgroupQuota, workerCount } from "../../src/server/cores.ts";
import { needingRestart, settingsInForce } from "../../src/server/restart-settings.ts";
import { folder } from "../support/gateway.ts";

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
    const mounted = Object.entries(files).map(([name, text]) => [`sys/fs/cgroup/${name}`, text]);
    using root = folder({ "proc/self/cgroup": `${membership}\n`, ...Object.fromEntries(mounted) });
    expect(cgroupQuota(root.dir)).toBe(cores);
  });
});

test.each([
  ["linux", 5, 5, 0],
  ["darwin", "auto", 1, 0],
  ["win32", 4, 1, 1],
])("on %s, workers = %p is %d, with %d warnings", (platform, setting, count, warnings) => {
  const warned = [];
  expect(workerCount(setting, { warn: (message) => warned.push(message) }, platform)).toBe(count);
  expect(warned).toHaveLength(warnings);
});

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
