import { describe, expect, test } from "bun:test";
import { spawnSync } from "node:child_process";
import fs from "node:fs";
import { METRICS } from "../../src/admin/prometheus.ts";
import { folder, ROOT } from "../support/gateway.ts";
import { findTool } from "../support/tools.ts";

const PROMTOOL = findTool("promtool");
const FILE = `${ROOT}/docs/alerts.yml`;
const RULES = Bun.YAML.parse(fs.readFileSync(FILE, "utf8")).groups[0].rules;

/** Each alert, the series that sets it off, that series' values when all is well and when not, and any that it needs. */
const CASES = [
  ["SluiceReloadFailed", "sluice_last_reload_successful", "1", "0"],
  ["SluiceBusy", 'sluice_busy_total{bound="body_memory"}', "7", "0+1"],
  ["SluiceConnectionsNearLimit", "sluice_connections", "70", "90", { sluice_connections_limit: "100" }],
  ["SluiceDescriptorsNearLimit", "process_open_fds", "70", "90", { process_max_fds: "100", sluice_build_info: "1" }],
  ["SluiceBodyMemoryNearLimit", "sluice_body_memory_bytes", "70", "90", { sluice_body_memory_limit_bytes: "100" }],
  ["SluiceSpillNearLimit", "sluice_spill_bytes", "70", "90", { sluice_spill_limit_bytes: "100" }],
  ["SluiceRequestsPilingUp", "sluice_requests_in_flight", "100", "9000"],
  ["SluiceRedisDown", "sluice_redis_up", "1", "0"],
  ["SluiceLogLinesDropped", "sluice_log_lines_dropped_total", "7", "0+1"],
  ["SluiceCertificateExpiring", "sluice_certificate_expiry_timestamp_seconds", "2000000", "1000000"],
  ["SluiceUpstreamDown", "sluice_upstream_healthy", "1", "0"],
  [
    "SluiceServerErrors",
    'sluice_requests_total{code="5xx"}',
    "0+1",
    "0+9",
    { 'sluice_requests_total{code="2xx"}': "0+99" },
  ],
];

test("the example alerts use only metrics that there are", () => {
  const used = RULES.flatMap(({ expr }) => expr.match(/\b(?:sluice|process)_\w+/g));
  expect(METRICS.map(({ name }) => name)).toContainValues([...new Set(used)]);
  expect(RULES.map(({ alert }) => alert)).toEqual(CASES.map(([alert]) => alert));
});

describe.skipIf(!PROMTOOL)("promtool", () => {
  const promtool = (...args) => {
    const { status, stdout, stderr } = spawnSync(PROMTOOL, args, { encoding: "utf8" });
    expect(status, stdout + stderr).toBe(0);
  };

  test("accepts the rules", () => promtool("check", "rules", "--lint-fatal", FILE));

  test("sees each alert fire in its trouble, and stay quiet otherwise", () => {
    const tests = CASES.flatMap(([alert, name, well, unwell, others]) =>
      [well, unwell].map((values, firing) => ({
        name: `${alert} at ${values}`,
        interval: "1m",
        input_series: Object.entries({ [name]: values, ...others }).map(([series, v]) => ({
          series,
          values: `${v}x20`,
        })),
        promql_expr_test: [
          {
            expr: `count(ALERTS{alertname="${alert}",alertstate="firing"}) or vector(0)`,
            eval_time: "15m",
            exp_samples: [{ labels: "{}", value: firing }],
          },
        ],
      })),
    );
    using home = folder({ "test.yml": JSON.stringify({ rule_files: [FILE], tests }) });
    promtool("test", "rules", `${home.dir}/test.yml`);
  });
});
