/** What `npm run bench` compares. */
import { runAtFixedRate, runHttp2 } from "./h2load.ts";
import type { Launch, Server } from "./process.ts";
import {
  caddy,
  HEADER_PLUGIN,
  haproxy,
  LARGE_REPLY,
  nginx,
  nginxWithNjs,
  type SluiceSetup,
  sluice,
} from "./proxies.ts";
import { API_KEYS, BROWSING, ORDER, ordering, ordersApi, PUBLIC_KEY, type Traffic, WITH_KEYS } from "./traffic.ts";
import { type Run, runWrk } from "./wrk.ts";

export { ORDER, type Traffic };

export interface Scenario {
  readonly name: string;
  launch(port: number, upstream: number): Launch;
  /** Asked once, with the proxy's URL. By default users browse. */
  traffic?(url: string): Traffic | Promise<Traffic>;
  /** By default wrk, on 64 connections. */
  load?(server: Server, traffic: Traffic, seconds: number): Promise<Run>;
  /** What its replies must be, if not the usual small one. */
  readonly reply?: string;
  /** A header that its replies must have, which shows that the work is being done. */
  readonly proof?: string;
  /** It must refuse a request that has no credential and no valid body. */
  readonly guarded?: boolean;
}

export function denyList(count: number): string {
  const ranges = Array.from(
    { length: count },
    (_, i) => `"${11 + (i % 100)}.${(i / 100) & 255}.${(i / 25_600) << 1}.0/24"`,
  );
  return `[ip]\ndeny = [\n${ranges.join(",\n")}\n]\n`;
}

export function apis(count: number): string {
  return Array.from({ length: count }, (_, i) => `[[api]]\npath = "/v1/service-${i}/orders/:id"\n`).join("");
}

/** A thousand paths, spread evenly over the APIs. */
function spread(count: number): Traffic {
  const paths = Array.from({ length: 1000 }, (_, i) => `/v1/service-${(i * 7919) % count}/orders/42`);
  return { ...BROWSING, paths };
}

const PROTECTIONS = `${denyList(10)}max_connections = 1000
rate = "1000000/s"
burst = 100000
[cors]
allow_origin = ["https://app.example.com"]
[csrf]
session_cookie = "session"
[load]
rate = "1000000/s"
max_delay = "0s"
[json_threat]
container_depth = 10
array_element_count = 20
object_entry_count = 15
object_entry_name_length = 50
string_value_length = 500`;

const using =
  (setup: SluiceSetup): Scenario["launch"] =>
  (port, upstream) =>
    sluice(port, upstream, setup);

const NGINX: Scenario = { name: "nginx", launch: nginx };
const SLUICE: Scenario = { name: "Sluice", launch: sluice };
const OVER_TLS: readonly Scenario[] = [
  { name: "nginx", launch: (port, upstream) => nginx(port, upstream, { tls: true }) },
  { name: "Sluice", launch: using({ tls: true }) },
];
/** nginx's own are 4 KiB each, with which it would spend a system call on every one. */
const LARGE_BUFFERS = "proxy_buffer_size 64k; proxy_buffers 8 64k; proxy_busy_buffers_size 256k;";
const TOKENS = '[auth.jwt]\npublic_key = "key.pem"\nissuer = "https://login.example.com"\naudience = "shop"';

const KEYS = `[auth.api_keys]\n${API_KEYS.map((key, i) => `user-${i} = "${key}"`).join("\n")}`;

function validating(name: string, query: boolean): Scenario {
  const files = { "policies/orders.json": ordersApi(query) };
  return { name, launch: using({ toml: '[openapi]\nfile = "orders.json"', files }), guarded: true };
}

function each(change: Partial<Scenario>, scenarios: readonly Scenario[] = [NGINX, SLUICE]): Scenario[] {
  return scenarios.map((scenario) => ({ ...scenario, ...change }));
}

/** Each comparison's ratios are to its first scenario. */
export const COMPARISONS: Readonly<Record<string, readonly Scenario[]>> = {
  plain: [NGINX, SLUICE, { name: "HAProxy", launch: haproxy }, { name: "Caddy", launch: caddy }],
  rate: each({ load: runAtFixedRate }),
  crowd: each({ load: (server, traffic, seconds) => runWrk(server, traffic, seconds, 800) }),
  close: each({ traffic: () => ({ ...BROWSING, headers: { ...BROWSING.headers, Connection: "close" } }) }),
  large: each({ traffic: () => ({ ...BROWSING, paths: ["/large"] }), reply: LARGE_REPLY }, [
    { name: "nginx", launch: (port, upstream) => nginx(port, upstream, { location: LARGE_BUFFERS }) },
    SLUICE,
  ]),
  // Longer, since each run starts with 64 handshakes, which cost nginx more.
  tls: each({ load: (server, traffic, seconds) => runWrk(server, traffic, 2 * seconds) }, OVER_TLS),
  http2: each({ load: runHttp2 }, OVER_TLS),
  features: [
    NGINX,
    {
      name: "Sluice, RS256 tokens",
      launch: using({ toml: TOKENS, files: { "policies/key.pem": PUBLIC_KEY } }),
      guarded: true,
    },
    {
      name: "Sluice, header plugin",
      launch: using({ toml: '[[plugin]]\nscript = "hooks.js"', files: { "plugins/hooks.js": HEADER_PLUGIN } }),
      proof: "hello",
    },
    { name: "nginx, the same in njs", launch: nginxWithNjs, proof: "hello" },
    { name: "Sluice, access log", launch: using({ accessLog: "../access.log" }) },
  ],
  quota: each({ traffic: () => WITH_KEYS, guarded: true }, [
    { name: "Sluice, API keys", launch: using({ toml: KEYS }) },
    {
      name: "Sluice, API keys and a quota",
      launch: using({ toml: `${KEYS}\n[[quota]]\nlimit = "1000000000/day"` }),
      proof: "x-ratelimit-remaining",
    },
  ]),
  policies: each({ traffic: ordering }, [
    SLUICE,
    NGINX,
    { name: "Sluice, all protections", launch: using({ toml: PROTECTIONS }), proof: "access-control-allow-origin" },
  ]),
  openapi: each({ traffic: ordering }, [
    SLUICE,
    validating("Sluice, validating the body and the path", false),
    validating("Sluice, validating two query parameters too", true),
  ]),
  scale: [
    {
      name: "Sluice, 10 APIs and 10 IP ranges",
      launch: using({ toml: denyList(10) + apis(10) }),
      traffic: () => spread(10),
    },
    {
      name: "Sluice, 10,000 APIs and 100,000 IP ranges",
      launch: using({ toml: denyList(100_000) + apis(10_000) }),
      traffic: () => spread(10_000),
    },
  ],
};
