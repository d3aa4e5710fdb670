// Runs each snippet on nginx and on Sluice, before one origin, and compares what the client and the origin see.
import { afterAll, beforeAll, describe, expect, test } from "bun:test";
import { spawn } from "node:child_process";
import { once } from "node:events";
import fs from "node:fs";
import https from "node:https";
import { gunzipSync } from "node:zlib";
import { DIRECTIVES } from "../../../src/policies/nginx/directives/index.ts";
import { parseSnippet } from "../../../src/policies/nginx/syntax.ts";
import { makeCertificate } from "../../support/certificates.ts";
import { folder, startGateway } from "../../support/gateway.ts";
import { connect, freePort, HOST, request, until } from "../../support/http.ts";
import { findTool } from "../../support/tools.ts";
import { FILES, SITES } from "./sites.ts";
import { SNIPPETS } from "./snippets.ts";

const CASES = [...SNIPPETS, ...SITES].map(([name, directives, requests, site], index) => ({
  ...{ name, directives, requests, host: `site${index}.test`, path: "/", http: "", locations: {}, upstream: "one" },
  ...site,
}));

const HEADERS_MORE = "/usr/lib/nginx/modules/ngx_http_headers_more_filter_module.so";
const NGINX = findTool("nginx");
const OF_THE_CONNECTION = ["connection", "keep-alive", "content-length", "transfer-encoding", "date"];
/** Sluice always sends these, and nginx only when told to. */
const FORWARDING = ["x-forwarded-for", "x-forwarded-host", "x-forwarded-proto", "x-real-ip", "x-request-id"];

const servesFiles = (directives) => /\b(root|alias) /.test(directives);

/** `urls` has the members of each upstream that a case can name. */
function serverBlock({ host, path, directives, locations, upstream }, port, urls) {
  const target = urls[upstream]?.length > 1 ? `http://${host}` : urls[upstream]?.[0];
  const location = (at, text, url) => `location ${at} { ${text}\n ${servesFiles(text) ? "" : `proxy_pass ${url};`} }`;
  const members = urls[upstream].map((url) => `server ${new URL(url).host} max_fails=0;`).join(" ");
  const others = Object.entries(locations).map(([at, text]) => location(at, text, urls.one[0]));
  return `upstream ${host} { ${members} }
    server { listen ${HOST}:${port}; server_name ${host}; ${location(path, directives, target)} ${others.join(" ")} }`;
}

function policyFile({ host, path, directives, http, locations, upstream }, urls) {
  const api = (at, text, members) =>
    `[[api]]\npath = "${at.replace(/^@/, "/@")}"\n${servesFiles(text) ? "" : `upstream = ${JSON.stringify(members)}`}\nnginx.directives = ${JSON.stringify(text)}\n`;
  const others = Object.entries(locations).map(([at, text]) =>
    api(at, at.startsWith("@") ? `internal; ${text}` : text, urls.one),
  );
  return [
    `hosts = ["${host}"]\nnginx.directives = ${JSON.stringify(http)}`,
    api(path, directives, urls[upstream]),
    ...others,
  ].join("\n");
}

/** Both read the same files: nginx's prefix is the folder of Sluice's policies. */
async function startNginx(dir, urls) {
  const port = await freePort();
  const servers = CASES.map((each) => `${each.http}\n${serverBlock(each, port, urls)}`);
  const home = folder();
  const temporary = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"].map(
    (kind) => `${kind}_temp_path ${home.dir}/${kind};`,
  );
  const types = "types { text/html html; text/css css; }";
  fs.writeFileSync(
    `${dir}/nginx.conf`,
    `load_module ${HEADERS_MORE}; daemon off; master_process off; pid ${home.dir}/nginx.pid; events {}
      http { access_log off; ${temporary.join(" ")} ${types} proxy_http_version 1.1; proxy_pass_header Server; ${servers.join("\n")} }`,
  );
  const child = spawn(NGINX, ["-p", dir, "-c", "nginx.conf", "-e", `${home.dir}/error.log`], { stdio: "ignore" });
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

test("every directive that works is compared with nginx", () => {
  const names = (directives) => directives.flatMap(({ name, block = [] }) => [name.text, ...names(block)]);
  const texts = CASES.flatMap(({ directives, http, locations }) => [directives, http, ...Object.values(locations)]);
  const compared = new Set(texts.flatMap((text) => names(parseSnippet(text))));
  expect([...DIRECTIVES.keys()].filter((name) => !compared.has(name))).toEqual([]);
});

describe.skipIf(!NGINX || (!fs.existsSync(HEADERS_MORE) && !process.env.SLUICE_NO_SKIP))("beside nginx", () => {
  let gateway;
  let nginx;
  let secure;
  let replies = [[200, []]];

  /** Gives the replies in turn, and the last one from then on. */
  function origin(req, res) {
    const reply = replies.length > 1 ? replies.shift() : replies[0];
    if (reply === "never") return;
    const [status, headers, pieces = ["from the origin"]] = reply;
    res.writeHead(status, headers);
    for (const piece of pieces) res.write(piece);
    res.end(req.socket.authorized ? ` as ${req.socket.servername}, to a known client` : undefined);
  }

  beforeAll(async () => {
    const [server, client] = [makeCertificate("DNS:inner.test"), makeCertificate("DNS:gateway.test")];
    secure = https.createServer({ ...server, ca: client.cert, requestCert: true }, origin).listen(0, HOST);
    await once(secure, "listening");
    const urlsFor = (url) => ({
      one: [url],
      three: [url, url, url],
      tls: [`https://${HOST}:${secure.address().port}`],
    });
    const named = { ...FILES, "inner.pem": server.cert, "client.pem": client.cert, "client.key": client.key };
    gateway = await startGateway({
      origin,
      files: (url) =>
        Object.fromEntries([
          ...CASES.map((each, index) => [`policies/site${index}.toml`, policyFile(each, urlsFor(url))]),
          ...Object.entries(named).map(([name, text]) => [`policies/${name}`, text]),
        ]),
    });
    nginx = await startNginx(`${gateway.dir}/policies`, urlsFor(gateway.origin.url));
  });

  afterAll(async () => {
    await nginx?.stop();
    await gateway?.[Symbol.asyncDispose]();
    secure?.close();
  });

  /** Keeps one request at the origin, until it is disposed of. */
  async function hold(port, host) {
    replies = ["never"];
    gateway.seen.length = 0;
    const socket = connect(port);
    socket.write(`GET / HTTP/1.1\r\nHost: ${host}\r\n\r\n`);
    const entry = await until(() => gateway.seen[0]);
    return { [Symbol.asyncDispose]: () => socket.destroy() && until(() => entry.closed) };
  }

  async function observe(port, each, { target = "/", headers, from, reply = [200, []], later = [], busy, ...rest }) {
    await using _other = busy ? await hold(port, each.host) : undefined;
    replies = [reply, ...later];
    gateway.seen.length = 0;
    const options = { ...rest, localAddress: from, headers: { host: `${each.host}:${port}`, ...headers } };
    const answer = await request(port, target, options);
    // On a busy machine, the timeout may come before the origin has read the request.
    if (reply === "never") await until(() => gateway.seen.length > 0);
    const texts = [each.directives, ...Object.values(each.locations)].join().toLowerCase();
    const ignored = [...OF_THE_CONNECTION, ...(each.ignored ?? [])];
    const unnamed = FORWARDING.filter((name) => !texts.includes(name));
    const isGzip = answer.headers["content-encoding"] === "gzip" && !reply[1].includes("gzip");
    return {
      status: answer.status,
      body: (isGzip ? gunzipSync(answer.bytes) : answer.bytes).toString(),
      headers: linesOf(answer.rawHeaders, port, [...ignored, "x-request-id"]),
      upstream: gateway.seen.map((entry) => ({
        line: `${entry.method} ${entry.url}`,
        headers: linesOf(entry.rawHeaders, port, [...ignored, ...unnamed]),
        body: entry.body.toString(),
      })),
    };
  }

  test.each(CASES.map((each) => [each.name, each]))("%s", async (_, each) => {
    for (const written of each.requests) {
      const sent = typeof written === "string" ? { target: written } : written;
      const start = Date.now();
      const [theirs, ours] = [await observe(nginx.port, each, sent), await observe(gateway.port, each, sent)];
      alignClocks(ours.headers, theirs.headers, Math.ceil((Date.now() - start) / 1000) + 1);
      if (theirs.body.includes("<center>nginx") || (sent.method === "HEAD" && theirs.status >= 400)) {
        // nginx's own pages are HTML, and Sluice's are JSON faults or empty.
        for (const seen of [ours, theirs]) seen.body = seen.headers["content-type"] = undefined;
      }
      expect({ sent, ...ours }).toEqual({ sent, ...theirs });
      if (sent.gives) expect(ours.status).toBe(sent.gives);
    }
  });
});
