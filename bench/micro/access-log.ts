/** What logging a request costs, up to the bytes for the system, beside the same fields with nothing cached. */
import { Secrets } from "../../src/config/diagnostics/secrets.ts";
import { AccessLog } from "../../src/log/access-log.ts";
import type { Exchange } from "../../src/policy/exchange.ts";

const CALLS = 200_000;

function exchanges(secrets: readonly string[]): Exchange[] {
  const hidden = new Secrets();
  for (const secret of secrets) hidden.hide(secret);
  const shared = { site: { redact: hidden.redactor() }, api: { name: "orders" }, upstream: "http://10.0.0.5:3000" };
  return Array.from({ length: 1000 }, (_, i) => {
    const request = { id: crypto.randomUUID(), method: "GET", host: "shop.example.com", target: `/orders/${i}?full=1` };
    const times = { startedAt: 2e12 + i / 30, durationMs: 1 + i / 77, upstreamMs: i / 91 };
    const ending = { status: 200, completed: true, bytesIn: 0, bytesOut: 58 + i };
    return { ...shared, request, clientIp: "203.0.113.9", ...times, ...ending } as unknown as Exchange;
  });
}

/** CPU time, which counts the garbage collector's threads too. */
function nanoseconds(list: readonly Exchange[], log: (exchange: Exchange) => void): number {
  const rounds = Array.from({ length: 7 }, () => {
    const start = process.cpuUsage();
    for (let i = 0; i < CALLS; i++) log(list[i % list.length] as Exchange);
    const { user, system } = process.cpuUsage(start);
    return (1000 * (user + system)) / CALLS;
  });
  return Math.min(...rounds);
}

let batch = "";
function stringify(exchange: Exchange): void {
  const { request } = exchange;
  batch += `${JSON.stringify({
    time: new Date(exchange.startedAt).toISOString(),
    id: request.id,
    client: exchange.clientIp,
    method: request.method,
    host: exchange.site.redact(request.host),
    path: exchange.site.redact(request.target.slice(0, request.target.indexOf("?"))),
    api: exchange.api.name,
    status: exchange.status,
    bytes_in: exchange.bytesIn,
    bytes_out: exchange.bytesOut,
    duration_ms: Math.round(exchange.durationMs * 1000) / 1000,
    upstream: exchange.upstream,
    upstream_ms: Math.round((exchange.upstreamMs ?? 0) * 1000) / 1000,
  })}\n`;
  if (batch.length < 64 * 1024) return;
  Buffer.from(batch);
  batch = "";
}

for (const [name, secrets] of Object.entries({ "no secrets": [], "two secrets": ["hunter2", crypto.randomUUID()] })) {
  const list = exchanges(secrets);
  const log = new AccessLog((text) => Buffer.from(text));
  const ours = nanoseconds(list, (exchange) => log.add(exchange));
  const peer = nanoseconds(list, stringify);
  console.log(`${name.padEnd(12)} ${ours.toFixed(0).padStart(5)} ns  ${(ours / peer).toFixed(2)} × uncached`);
}
