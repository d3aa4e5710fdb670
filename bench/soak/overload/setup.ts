/** The overloaded gateway's folder. Every bound is at its default. */
import { type Files, HOST } from "../../process.ts";

export interface Ports {
  /** It answers at once. */
  readonly healthy: number;
  /** It answers after a second. */
  readonly slow: number;
  /** It accepts, and then neither reads nor writes. */
  readonly stalled: number;
  readonly tls: number;
}

const PLUGINS = {
  "plugins/rewrite.js": "export function onRequest(request) { request.setBody(request.text()); }",
  "plugins/call.js": "export async function onRequest(_, ctx) { await (await fetch(ctx.config.url)).text(); }",
  "plugins/spin.js": "export function onRequest() { for (const end = Date.now() + 45; Date.now() < end; ); }",
  "plugins/hoard.js": `export function onRequest(_, ctx) { ctx.state.kept = crypto.randomUUID().repeat(2800); }
export function onResponse(response, ctx) {
  if (response.status === 200) response.headers.set("x-kept", String(ctx.state.kept.length));
}`,
};

/** Each `generation` names a new key set, which the gateway must fetch in the midst of the trouble. */
export function policyFile({ healthy, slow, stalled }: Ports, generation: number): string {
  const caller = (name: string, port: number): string =>
    `{ name = "${name}", script = "call.js", config = { url = "http://${HOST}:${port}/" }, allow = { net = ["${HOST}:${port}"] } }`;
  return `upstream = "http://${HOST}:${healthy}"

[[api]]
path = "/plain"

[[api]]
path = "/token"
auth.jwt = { jwks_url = "http://${HOST}:${healthy}/keys?${generation}", audience = "soak" }

[[api]]
path = "/calling"
plugin = ${caller("calling", healthy)}

[[api]]
path = "/rewritten"
upstream = "http://${HOST}:${stalled}"
plugin = { script = "rewrite.js", body = "request", cpu = "1s" }

[[api]]
path = "/inflated"
json_threat = { container_depth = 10 }

[[api]]
path = "/stalled"
upstream = "http://${HOST}:${stalled}"

[[api]]
path = "/calling-stalled"
plugin = ${caller("calling-stalled", stalled)}

[[api]]
path = "/spinning"
plugin = { script = "spin.js", cpu = "500ms" }

[[api]]
path = "/hoarding"
upstream = "http://${HOST}:${slow}"
plugin = { script = "hoard.js", memory = "8MiB" }
`;
}

export function folder(ports: Ports, { cert, key }: { cert: string; key: string }): Files {
  return {
    "policies/gateway.toml": `[gateway]
access_log = "../access.log"
[gateway.tls]
listen = "${HOST}:${ports.tls}"
certificates = [{ cert = "cert.pem", key = "key.pem" }]`,
    "policies/app.toml": policyFile(ports, 0),
    "policies/cert.pem": cert,
    "policies/key.pem": key,
    ...PLUGINS,
  };
}
