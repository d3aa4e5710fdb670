/** The soak's gateway folder. */
import { HOST } from "../process.ts";

export const SLOTS = 40;
export const LIMITED_PATHS = ["/buffered", "/streamed", "/queued", "/plugin"];

/** Ways in which the plugin runs away while its request waits, and after it has passed. */
export const RUNAWAYS = ["loop", "memory", "recursion", "timers", "sleep", "forks", "store", "increments"];
export const LATE_RUNAWAYS = ["never", "polling", "late-loop"];

export const PLUGIN = `const sleep = (ms) => new Promise((done) => setTimeout(done, ms));
const fork = () => { setTimeout(fork); setTimeout(fork); };
export async function onRequest(request, ctx) {
  const wish = request.headers.get("x-run-away");
  if (wish === "loop") for (;;);
  if (wish === "memory") for (const hoard = []; ; ) hoard.push("x".repeat(1e6) + hoard.length);
  if (wish === "recursion") (function down() { return down() + 1; })();
  if (wish === "timers") for (;;) setTimeout(() => {}, 1000);
  if (wish === "sleep") for (;;) await sleep(0);
  if (wish === "forks") await new Promise(fork);
  if (wish === "store") for (;;) await ctx.store.set(crypto.randomUUID(), "x".repeat(60000), { ttl: 1 });
  if (wish === "increments") for (;;) await ctx.store.increment("n");
  if (wish === "never") ctx.waitUntil(new Promise(() => {}));
  if (wish === "polling") ctx.waitUntil((async () => { for (;;) await sleep(10); })());
  if (wish === "late-loop") ctx.waitUntil(sleep(5).then(() => { for (;;); }));
  ctx.state.id = request.headers.get("x-case");
  request.headers.set("x-from-plugin", ctx.state.id);
}
export function onResponse(response, ctx) {
  response.headers.set("x-from-plugin", ctx.request.headers.get("x-case") ?? "");
}`;

export function gatewayFile(tlsPort: number): string {
  return `[gateway]
access_log = "../access.log"
[gateway.tls]
listen = "${HOST}:${tlsPort}"
certificates = [{ cert = "cert.pem", key = "key.pem" }]`;
}

export function endpointFile(upstreams: readonly number[], generation: number): string {
  return `upstream = ${JSON.stringify(upstreams.map((port) => `http://${HOST}:${port}`))}
[forward]
max_body = "8MiB"
client_request_timeout = "2s"
client_response_timeout = "2s"
upstream_request_timeout = "2s"
upstream_response_timeout = "2s"
[health]
interval = "500ms"
[ip]
max_connections = ${SLOTS}
[json_threat]
container_depth = 5
status = 400
[nginx]
directives = "add_header x-generation ${generation} always;"

[[api]]
path = "/buffered"

[[api]]
path = "/streamed"
forward = { inherit = true, request_buffering = false, response_buffering = false }

[[api]]
path = "/queued"
load = { rate = "100/s", max_delay = "1s" }

[[api]]
path = "/plugin"
plugin = { script = "tag.js", cpu = "20ms", memory = "16MiB", max_wait = "2s", store_size = "256KiB" }

[[api]]
path = "/denied"
ip = { deny = "${HOST}" }

[[api]]
path = "/private"
auth = { api_keys = { someone = "a key that the soak never sends" } }
`;
}
