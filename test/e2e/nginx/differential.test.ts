// Runs each snippet on nginx and on Sluice, before one origin, and compares what the client and the origin see.
import { afterAll, beforeAll, describe, expect, test } from "bun:test";
import { spawn } from "node:child_process";
import { once } from "node:events";
import fs from "node:fs";
import { folder, startGateway } from "../../support/gateway.ts";
import { freePort, HOST, request, until } from "../../support/http.ts";
import { findTool } from "../../support/tools.ts";
import { SNIPPETS } from "./snippets.ts";

const HEADERS_MORE = "/usr/lib/nginx/modules/ngx_http_headers_more_filter_module.so";
const NGINX = findTool("nginx");
const OF_THE_CONNECTION = ["connection", "keep-alive", "content-length", "transfer-encoding", "date"];
/** Sluice always sends these, and nginx only when told to. */
const FORWARDING = ["x-forwarded-for", "x-forwarded-host", "x-forwarded-proto", "x-real-ip", "x-request-id"];

const hostOf = (index) => `site${index}.test`;

async function startNginx(upstream) {
  const port = await freePort();
  const servers = SNIPPETS.map(
    ([, directives], index) =>
      `server { listen ${HOST}:${port}; server_name ${hostOf(index)}; location / { ${directives}\n proxy_pass ${upstream}; } }`,
  );
  const temporary = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"].map((kind) => `${kind}_temp_path ${kind};`);
  const home = folder({
    "nginx.conf": `load_module ${HEADERS_MORE}; daemon off; master_process off; pid nginx.pid; events {}
      http { access_log off; ${temporary.join(" ")} proxy_http_version 1.1; proxy_pass_header Server; ${servers.join("\n")} }`,
  });
  const child = spawn(NGINX, ["-p", home.dir, "-c", "nginx.conf", "-e", "error.log"], { stdio: "ignore" });
  const exited = once(child, "exit");
  await until(() => {
    if (child.exitCode !== null) throw new Error(fs.readFileSync(`${home.dir}/error.log`, "utf8"));
    return request(port, "/").catch(() => false);
  }, "nginx to listen");
  return {
    port,
    async stop() {
      child.kill("SIGKILL");
      await exited;
      home[Symbol.dispose]();
    },
  };
}

/** Each header's lines in order, with the proxy's own port made anonymous. */
function linesOf(rawHeaders, port, ignored) {
  const lines = {};
  for (let i = 0; i < rawHeaders.length; i += 2) {
    const name = rawHeaders[i].toLowerCase();
    const value = rawHeaders[i + 1].replace(new RegExp(`(?<=^|:)${port}\\b`), "PORT");
    if (ignored.includes(name) || (name === "server" && value.startsWith("nginx"))) continue;
    lines[name] = [...(lines[name] ?? []), value];
  }
  return lines;
}

/** Copies nginx's times over Sluice's where they differ by no more than the time between the two requests. */
function alignClocks(ours, theirs, seconds) {
  const readers = { expires: (text) => Date.parse(text) / 1000, "cache-control": (text) => text?.split("max-age=")[1] };
  for (const [name, read] of Object.entries(readers)) {
    if (Math.abs(read(ours[name]?.[0]) - read(theirs[name]?.[0])) <= seconds) ours[name][0] = theirs[name][0];
  }
}

describe.skipIf(!NGINX || (!fs.existsSync(HEADERS_MORE) && !process.env.SLUICE_NO_SKIP))("beside nginx", () => {
  let gateway;
  let nginx;
  let canned = [200, []];

  beforeAll(async () => {
    const policy = (url, directives, index) =>
      `hosts = ["${hostOf(index)}"]\nupstream = "${url}"\n[nginx]\ndirectives = ${JSON.stringify(directives)}\n`;
    gateway = await startGateway({
      origin: (_req, res) => res.writeHead(...canned).end("from the origin"),
      files: (url) =>
        Object.fromEntries(SNIPPETS.map(([, text], index) => [`policies/site${index}.toml`, policy(url, text, index)])),
    });
    nginx = await startNginx(gateway.origin.url);
  });

  afterAll(async () => {
    await nginx?.stop();
    await gateway?.[Symbol.asyncDispose]();
  });

  async function observe(port, index, { target = "/", headers, from, reply = [200, []], ...rest }) {
    canned = reply;
    gateway.seen.length = 0;
    const options = { ...rest, localAddress: from, headers: { host: `${hostOf(index)}:${port}`, ...headers } };
    const { status, rawHeaders, text } = await request(port, target, options);
    const unnamed = FORWARDING.filter((name) => !SNIPPETS[index][1].toLowerCase().includes(name));
    return {
      status,
      body: text,
      headers: linesOf(rawHeaders, port, [...OF_THE_CONNECTION, "x-request-id"]),
      upstream: gateway.seen.map((entry) => ({
        line: `${entry.method} ${entry.url}`,
        headers: linesOf(entry.rawHeaders, port, [...OF_THE_CONNECTION, ...unnamed]),
      })),
    };
  }

  test.each(SNIPPETS.map(([name, , requests], index) => [name, requests, index]))("%s", async (_, requests, index) => {
    for (const written of requests) {
      const sent = typeof written === "string" ? { target: written } : written;
      const start = Date.now();
      const [theirs, ours] = [await observe(nginx.port, index, sent), await observe(gateway.port, index, sent)];
      alignClocks(ours.headers, theirs.headers, Math.ceil((Date.now() - start) / 1000) + 1);
      if (theirs.body.includes("<center>nginx")) {
        // nginx's own pages are HTML, and Sluice's are JSON faults or empty.
        for (const seen of [ours, theirs]) seen.body = seen.headers["content-type"] = undefined;
      }
      expect({ sent, ...ours }).toEqual({ sent, ...theirs });
    }
  });
});
