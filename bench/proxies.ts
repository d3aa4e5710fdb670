/** Each proxy, tuned alike: one worker, kept-alive upstream connections, the same five forwarding headers, no log. */
import { BINARY, type Files, HOST, type Launch, tool } from "./process.ts";
import { makeCertificate } from "./soak/certificate.ts";

export const REPLY = '{"id":42,"name":"A small reply","tags":["a","b"],"ok":true}';

export const LARGE_REPLY = "0123456789abcdef".repeat(16 * 1024);

interface NginxSetup {
  readonly top?: string;
  readonly http?: string;
  readonly location?: string;
  readonly files?: Files;
  readonly tls?: boolean;
}

const { cert, key } = await makeCertificate();

function certificateFiles(folder: string): Files {
  return { [`${folder}cert.pem`]: cert, [`${folder}key.pem`]: key };
}

function nginxWith(port: number, { top = "", http = "", location = "", files, tls = false }: NginxSetup): Launch {
  const temp = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"].map((kind) => `${kind}_temp_path temp;`).join(" ");
  const secure = "ssl http2; ssl_certificate cert.pem; ssl_certificate_key key.pem; ssl_protocols TLSv1.3";
  const conf = `${top}
daemon off; master_process off; pid nginx.pid; error_log stderr; worker_rlimit_nofile 20000;
events { worker_connections 16000; }
http {
  access_log off; keepalive_requests 1000000000; ${temp}
  ${http}
  server { listen ${HOST}:${port} backlog=4096 ${tls ? secure : ""}; location / { ${location} } }
}`;
  // Without the threshold a fresh nginx gives its buffers back after each large reply, and looks slower than it is.
  const command = `MALLOC_TRIM_THRESHOLD_=268435456 exec ${tool("nginx")} -p "$PWD" -e stderr -c nginx.conf`;
  return {
    files: { ...files, ...(tls && certificateFiles("")), "nginx.conf": conf },
    command: ["sh", "-c", command],
    tls,
  };
}

export function origin(port: number): Launch {
  const large = "location = /large { root .; sendfile on; }";
  const location = `default_type application/json; return 200 '${REPLY}'; ${large}`;
  return nginxWith(port, { location, files: { large: LARGE_REPLY } });
}

const NGINX_PROXY = `proxy_pass http://app; proxy_http_version 1.1; proxy_set_header Connection "";
proxy_set_header X-Forwarded-For $remote_addr; proxy_set_header X-Forwarded-Host $http_host;
proxy_set_header X-Forwarded-Proto $scheme; proxy_set_header X-Real-IP $remote_addr;
proxy_set_header X-Request-Id $request_id;`;

function nginxUpstream(upstream: number): string {
  return `upstream app { server ${HOST}:${upstream}; keepalive 1024; keepalive_requests 1000000000; }`;
}

export function nginx(port: number, upstream: number, setup: NginxSetup = {}): Launch {
  const http = `${nginxUpstream(upstream)} ${setup.http ?? ""}`;
  return nginxWith(port, { ...setup, http, location: `${NGINX_PROXY} ${setup.location ?? ""}` });
}

/** Does what `HEADER_PLUGIN` does. */
export function nginxWithNjs(port: number, upstream: number): Launch {
  const script = `function tenant(r) { return (r.headersIn["x-org"] || "none").toLowerCase(); }
function greet(r) { r.headersOut["hello"] = "world"; }
export default { tenant, greet };`;
  return nginx(port, upstream, {
    top: "load_module /usr/lib/nginx/modules/ngx_http_js_module.so;",
    http: "js_import hooks.js; js_set $tenant hooks.tenant;",
    location: "proxy_set_header x-tenant $tenant; js_header_filter hooks.greet;",
    files: { "hooks.js": script },
  });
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
  /** Further keys of `[gateway]`. */
  readonly gateway?: string;
  readonly accessLog?: string;
  readonly files?: Files;
  readonly tls?: boolean;
}

/** The admin listener and the metrics stay on, as they are by default. */
export function sluice(
  port: number,
  upstream: number,
  { toml = "", gateway = "", accessLog = "off", files, tls = false }: SluiceSetup = {},
): Launch {
  const secure = `listen = []
[gateway.tls]
listen = "${HOST}:${port}"
certificates = [{ cert = "cert.pem", key = "key.pem" }]`;
  const listen = tls ? secure : `listen = "${HOST}:${port}"`;
  return {
    files: {
      "policies/gateway.toml": `[gateway]\naccess_log = "${accessLog}"\nsecret = "${"bench".repeat(8)}"\n${gateway}\n${listen}\n`,
      "policies/app.toml": `upstream = "http://${HOST}:${upstream}"\n${toml}\n`,
      ...(tls && certificateFiles("policies/")),
      ...files,
    },
    command: [BINARY, "run", "--admin", `${HOST}:0`, "--workers", "1"],
    tls,
  };
}
