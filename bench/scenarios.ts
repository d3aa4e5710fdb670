/** What `npm run bench` compares. */
import type { Launch } from "./process.ts";
import { caddy, HEADER_PLUGIN, haproxy, nginx, nginxWithNjs, type SluiceSetup, sluice } from "./proxies.ts";

export interface Traffic {
  readonly method: "GET" | "POST";
  /** Requested in turn. */
  readonly paths: readonly string[];
  readonly headers: Readonly<Record<string, string>>;
  readonly body?: string;
}

export interface Scenario {
  readonly name: string;
  launch(port: number, upstream: number): Launch;
  /** Asked before each run, with the proxy's URL. */
  traffic(url: string): Traffic | Promise<Traffic>;
  /** A header that its replies must have, which shows that the work is being done. */
  readonly proof?: string;
}

const HEADERS = { "User-Agent": "wrk", Accept: "application/json", "X-Org": "Acme" };
const get = (): Traffic => ({ method: "GET", paths: ["/v1/orders/42"], headers: HEADERS });

/** About 1 KB. */
export const ORDER = JSON.stringify({
  customer: { id: 1842, name: "Ada Lovelace", email: "ada@example.com", newsletter: false },
  lines: Array.from({ length: 10 }, (_, i) => ({
    sku: `SKU-10${i}7`,
    title: "Brass gear, 48 teeth",
    quantity: i + 1,
    price: 12.5,
    gift: null,
  })),
  note: "Please leave the parcel with the neighbour at number 12.",
});

function post(token: string): Traffic {
  const session = { Cookie: `session=8f14e45fceea167a5a36dedd4bea2543; x-csrf-token=${token}`, "X-Csrf-Token": token };
  const headers = { ...HEADERS, Origin: "https://app.example.com", "Content-Type": "application/json", ...session };
  return { method: "POST", paths: ["/v1/orders"], headers, body: ORDER };
}

async function postWithToken(url: string): Promise<Traffic> {
  const reply = await fetch(url, { headers: { cookie: "session=8f14e45fceea167a5a36dedd4bea2543" } });
  return post(/x-csrf-token=([^;]+)/.exec(reply.headers.get("set-cookie") ?? "")?.[1] ?? "");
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
  return { ...get(), paths };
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

const PLAIN: Scenario = { name: "Sluice", launch: sluice, traffic: get };
const withoutToken = (): Traffic => post("t".repeat(52));

/** Each comparison's ratios are to its first scenario. */
export const COMPARISONS: Readonly<Record<string, readonly Scenario[]>> = {
  plain: [
    { name: "nginx", launch: nginx, traffic: get },
    PLAIN,
    { name: "HAProxy", launch: haproxy, traffic: get },
    { name: "Caddy", launch: caddy, traffic: get },
  ],
  log: [PLAIN, { name: "Sluice, access log", launch: using({ accessLog: "../access.log" }), traffic: get }],
  plugin: [
    PLAIN,
    {
      name: "Sluice, header plugin",
      launch: using({ toml: '[[plugin]]\nscript = "hooks.js"', files: { "plugins/hooks.js": HEADER_PLUGIN } }),
      traffic: get,
      proof: "hello",
    },
    { name: "nginx, the same in njs", launch: nginxWithNjs, traffic: get, proof: "hello" },
  ],
  policies: [
    { name: "Sluice, POST", launch: sluice, traffic: withoutToken },
    {
      name: "Sluice, POST, all protections",
      launch: using({ toml: PROTECTIONS }),
      traffic: postWithToken,
      proof: "access-control-allow-origin",
    },
    { name: "nginx, POST", launch: nginx, traffic: withoutToken },
  ],
  apis: [
    { name: "Sluice, 10 APIs", launch: using({ toml: apis(10) }), traffic: () => spread(10) },
    { name: "Sluice, 10,000 APIs", launch: using({ toml: apis(10_000) }), traffic: () => spread(10_000) },
  ],
  ranges: [
    { name: "Sluice, 10 IP ranges", launch: using({ toml: denyList(10) }), traffic: get },
    { name: "Sluice, 100,000 IP ranges", launch: using({ toml: denyList(100_000) }), traffic: get },
  ],
};
