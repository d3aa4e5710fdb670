/** Each proxy, tuned alike: one worker, kept-alive upstream connections, the same five forwarding headers, no log. */
import { BINARY, type Files, HOST, type Launch, tool } from "./process.ts";

export const REPLY = '{"id":42,"name":"A small reply","tags":["a","b"],"ok":true}';

function nginxWith(port: number, top: string, http: string, location: string, files: Files = {}): Launch {
  const temp = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"].map((kind) => `${kind}_temp_path temp;`).join(" ");
  const conf = `${top}
daemon off; master_process off; pid nginx.pid; error_log stderr; worker_rlimit_nofile 20000;
events { worker_connections 16000; }
http {
  access_log off; keepalive_requests 1000000000; ${temp}
  ${http}
  server { listen ${HOST}:${port} backlog=4096; location / { ${location} } }
}`;
  return {
    files: { ...files, "nginx.conf": conf },
    command: ["sh", "-c", `exec ${tool("nginx")} -p "$PWD" -e stderr -c nginx.conf`],
  };
}

export function origin(port: number): Launch {
  return nginxWith(port, "", "", `default_type application/json; return 200 '${REPLY}';`);
}

const NGINX_PROXY = `proxy_pass http://app; proxy_http_version 1.1; proxy_set_header Connection "";
proxy_set_header X-Forwarded-For $remote_addr; proxy_set_header X-Forwarded-Host $http_host;
proxy_set_header X-Forwarded-Proto $scheme; proxy_set_header X-Real-IP $remote_addr;
proxy_set_header X-Request-Id $request_id;`;

function nginxUpstream(upstream: number): string {
  return `upstream app { server ${HOST}:${upstream}; keepalive 128; keepalive_requests 1000000000; }`;
}

export function nginx(port: number, upstream: number): Launch {
  return nginxWith(port, "", nginxUpstream(upstream), NGINX_PROXY);
}

/** Does what `HEADER_PLUGIN` does. */
export function nginxWithNjs(port: number, upstream: number): Launch {
  const script = `function tenant(r) { return (r.headersIn["x-org"] || "none").toLowerCase(); }
function greet(r) { r.headersOut["hello"] = "world"; }
export default { tenant, greet };`;
  return nginxWith(
    port,
    "load_module /usr/lib/nginx/modules/ngx_http_js_module.so;",
    `${nginxUpstream(upstream)} js_import hooks.js; js_set $tenant hooks.tenant;`,
    `${NGINX_PROXY} proxy_set_header x-tenant $tenant; js_header_filter hooks.greet;`,
    { "hooks.js": script },
  );
}

export const HEADER_PLUGIN = `export function onRequest(request) {
  request.headers.set("x-tenant", (request.headers.get("x-org") ?? "none").toLowerCase());
}
export function onResponse(response) {
  response.headers.set("hello", "world");
}`;

export function haproxy(port: number, upstream: number): Launch {
  const conf = `global
  nbthread 1
  maxconn 4000
defaults
  mode http
  timeout connect 5s
  timeout client 60s
  timeout server 60s
listen proxy
  bind ${HOST}:${port}
  http-reuse always
  http-request set-header X-Forwarded-For %[src]
  http-request set-header X-Forwarded-Host %[req.hdr(host)]
  http-request set-header X-Forwarded-Proto http
  http-request set-header X-Real-IP %[src]
  http-request set-header X-Request-Id %[uuid]
  server app ${HOST}:${upstream}
`;
  return { files: { "haproxy.cfg": conf }, command: [tool("haproxy"), "-db", "-f", "haproxy.cfg"] };
}

export function caddy(port: number, upstream: number): Launch {
  const conf = `{
  admin off
  auto_https off
}
http://:${port} {
  bind ${HOST}
  reverse_proxy ${HOST}:${upstream} {
    header_up X-Real-IP {remote_host}
    header_up X-Request-Id {http.request.uuid}
    transport http {
      compression off
      keepalive_idle_conns_per_host 128
    }
  }
}
`;
  return {
    files: { Caddyfile: conf },
    command: [tool("caddy"), "run", "--config", "Caddyfile", "--adapter", "caddyfile"],
  };
}

export interface SluiceSetup {
  /** The endpoint's file, after its `upstream` line. */
  readonly toml?: string;
  readonly accessLog?: string;
  readonly files?: Files;
}

/** The admin listener and the metrics stay on, as they are by default. */
export function sluice(
  port: number,
  upstream: number,
  { toml = "", accessLog = "off", files }: SluiceSetup = {},
): Launch {
  return {
    files: {
      "policies/gateway.toml": `[gateway]\naccess_log = "${accessLog}"\nsecret = "${"bench".repeat(8)}"\n`,
      "policies/app.toml": `upstream = "http://${HOST}:${upstream}"\n${toml}\n`,
      ...files,
    },
    command: [BINARY, "run", "--listen", `${HOST}:${port}`, "--admin", `${HOST}:0`, "--workers", "1"],
  };
}
