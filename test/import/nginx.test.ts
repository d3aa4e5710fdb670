import { afterAll, beforeAll, describe, expect, test } from "bun:test";
import { folder, sluice, startGateway } from "../support/gateway.ts";
import { policiesIn, runImport } from "./imported.ts";

const PROXY = "proxy_pass http://ORIGIN;";
const server = (name, ...content) => `server { listen 127.0.0.1:8080; server_name ${name}; ${content.join("\n")} }`;

/** By host name: a server's directives, the status of a request for /a/b, and a part of what the import says. */
const LOSSES = {
  lua: [`location / { access_by_lua_block { a = "}" } ${PROXY} }`, 403, "access_by_lua_block"],
  inherited: [`waf on; location / { ${PROXY} }`, 403, "`waf on;`"],
  include: [`include gone.conf; location / { ${PROXY} }`, 403, "gone.conf: it does not exist"],
  users: [`location / { auth_basic a; auth_basic_user_file gone; ${PROXY} }`, 403, "auth_basic_user_file"],
  map: [`location / { if ($blocked) { return 404; } ${PROXY} }`, 403, "$blocked"],
  mtls: [`ssl_verify_client on; location / { ${PROXY} }`, 403, "clients for certificates"],
  php: ["root www; location /a { fastcgi_pass 127.0.0.1:9000; }", 403, "speaks only HTTP"],
  grpc: ["location / { grpc_pass 127.0.0.1:9000; }", 403, "does not forward gRPC"],
  dynamic: ["location / { proxy_pass http://$arg_to; }", 403, "not known until a request comes"],
  regex: [`location / { ${PROXY} } location ~ ^/(a)/(?!c)\\1? { return 401; }`, 403, "RE2 has no spelling"],
  nested: [`location ~ /a { location ~ b$ { deny all; } ${PROXY} }`, 403, "locations inside it"],
  rewrite: [
    `location /a { rewrite ^/a(.*) /c$1 last; ${PROXY} } location /c { deny all; }`,
    403,
    "choose a location again",
  ],
  skip: [`if ($arg_a) { break; } location / { return 404; ${PROXY} }`, 403, "`break;`"],
  index: ["root www; index index.php; location ~ \\.php$ { fastcgi_pass a:1; }", 404, "the index index.php belongs"],
  sticky: ["location / { brotli on; proxy_pass http://pool; }", 200, "no sticky sessions"],
};

describe("what cannot be carried over", () => {
  let home;
  let result;
  let gateway;
  beforeAll(async () => {
    gateway = await startGateway({
      files(url) {
        const conf = `
          # Caf\xe9
          upstream pool { ip_hash; server ORIGIN; server 127.0.0.1:1 backup; }
          map $geoip_country $blocked { default 0; XX 1; }
          ${server("_", `location / { ${PROXY} }`)}
          ${server("admin.*", "deny all;")}
          ${Object.entries(LOSSES)
            .map(([name, [content]]) => server(`${name}.test`, content))
            .join("\n")}
          server { listen 127.0.0.1:8443 ssl; server_name tls.test; ssl_certificate /etc/nginx/letsencrypt/gone.pem;
            location / { ${PROXY} } }
          server { listen 127.0.0.1:8080; server_name tls.test; location / { ${PROXY} } }`;
        const text = conf.replaceAll("ORIGIN", new URL(url).host);
        home = folder({ "site.conf": Buffer.from(text, "latin1"), "www/a/b/index.php": "source" });
        result = sluice(["import", "nginx", "site.conf", "--out", "out"], { cwd: home.dir });
        expect(result).toMatchObject({ status: 0 });
        return { "policies/case.toml": "# Unused", ...policiesIn(`${home.dir}/out`) };
      },
    });
  });
  afterAll(async () => {
    await gateway?.[Symbol.asyncDispose]();
    home[Symbol.dispose]();
  });

  const statusOf = async (host) => (await gateway.send("/a/b/", { headers: { host } })).status;

  test.each(Object.entries(LOSSES))("%s", async (name, [, status, said]) => {
    expect(result.stderr).toContain(said);
    expect(await statusOf(`${name}.test`)).toBe(status);
  });

  test("a name that hosts cannot hold does not fall to the default server", async () => {
    expect([await statusOf("admin.example"), await statusOf("other.example")]).toEqual([421, 200]);
  });

  test("a server without its certificate is not served in plain HTTP", async () => {
    expect(result.stderr).toContain("Sluice has no ACME client");
    expect(await statusOf("tls.test")).toBe(421);
  });
});

test("a server on a port of its own is served on no other", () => {
  const conf = `server { listen 80; return 301 https://$host; } server { listen 127.0.0.1:9000; location / { proxy_pass http://a; } }`;
  using home = folder({ "nginx.conf": conf });
  sluice(["import", "nginx", "nginx.conf", "--out", "."], { cwd: home.dir });
  expect(Bun.TOML.parse(policiesIn(home.dir)["policies/default.toml"]).api[0].nginx.directives.split("\n")).toEqual([
    "if ($server_port = 80) { return 301 https://$host; }",
    "if ($server_port != 9000) { return 421; }",
    "",
  ]);
});

test.each([
  ["events {}\nhttp { include conf.d/*.conf; }", "no file matches"],
  ["http {\n  server {\n    listen 80\n  }\n}", 'nginx.conf:3: "listen" does not end in a semicolon'],
  ["include nginx.conf;", "includes are nested more than 16 deep"],
  ["server { location /a {}\nlocation /a {} }", "nginx.conf:2: this location is already at nginx.conf:1"],
])("%j is refused", (conf, message) => {
  const result = runImport({ "nginx.conf": conf }, "nginx", "nginx.conf", "--out", "out");
  expect(result).toEqual({ status: 1, stdout: "", stderr: expect.stringContaining(message) });
});
