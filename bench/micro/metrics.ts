/** What counting a request costs, beside the plainest way to count: a Map from a label string to a number. */
import { createMetricsMemory, openMetrics } from "../../src/metrics/index.ts";
import type { Exchange } from "../../src/policy/exchange.ts";
import { NO_ROUTE } from "../../src/policy/faults.ts";

const CALLS = 1_000_000;

function exchanges(apis: number, fault?: Exchange["fault"]): Exchange[] {
  const site = { redact: (text: string) => text };
  const request = { id: crypto.randomUUID(), method: "GET", host: "shop.example.com", target: "/orders/7?full=1" };
  return Array.from({ length: apis }, (_, i) => {
    const api = { name: `api-${i}`, endpoint: { file: "policies/shop.toml" } };
    const ending = { status: fault?.status ?? 200, fault, startedAt: Date.now(), durationMs: 0.3 + (i % 20) };
    return { site, api, request, clientIp: "203.0.113.9", ...ending } as unknown as Exchange;
  });
}

function nanoseconds(list: readonly Exchange[], count: (exchange: Exchange) => void): number {
  const rounds = Array.from({ length: 3 }, () => {
    const start = Bun.nanoseconds();
    for (let i = 0; i < CALLS; i++) count(list[i % list.length] as Exchange);
    return (Bun.nanoseconds() - start) / CALLS;
  });
  return Math.min(...rounds);
}

const CASES = { "10 APIs": exchanges(10), "10,000 APIs": exchanges(10_000), "a refusal": exchanges(10, NO_ROUTE) };

for (const [name, list] of Object.entries(CASES)) {
  const observer = openMetrics(createMetricsMemory(1), 0);
  const counts = new Map<string, number>();
  const ours = nanoseconds(list, (exchange) => observer.finished(exchange));
  const peer = nanoseconds(list, ({ api, status }) => {
    const labels = `${api.name},${status}`;
    counts.set(labels, (counts.get(labels) ?? 0) + 1);
  });
  console.log(`${name.padEnd(12)} ${ours.toFixed(0).padStart(5)} ns  ${(ours / peer).toFixed(2)} × a Map counter`);
}
