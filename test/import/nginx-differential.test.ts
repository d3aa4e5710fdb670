// nginx runs a whole configuration, Sluice runs its import, and both get the same requests in the same order.
import { beforeAll, describe, expect, test } from "bun:test";
import { spawn } from "node:child_process";
import { once } from "node:events";
import fs from "node:fs";
import https from "node:https";
import { folder, sluice, startGateway, writeFiles } from "../support/gateway.ts";
import { freePort, HOST, request, startOrigin, until } from "../support/http.ts";
import { findTool } from "../support/tools.ts";
import { policiesIn } from "./imported.ts";
import { siteFiles } from "./nginx-site.ts";

const NGINX = findTool("nginx");
const SIGNED_IN = { headers: { cookie: "session=good", "x-user": "forged" } };
const REPLY_HEADERS = ["location", "cache-control", "x-frame-options", "x-level", "www-authenticate"];
const REQUEST_HEADERS = ["host", "x-user", "x-tier", "x-original-uri"];
const ORDER =
  "/ /a /a/ /ab /A /a/b /a/b/ /a/x.js /x.JS /s/x.js /s /s/t/x /s/t/x.js /n/x.js /n/x /n/f/x.js /n/f/x /n/o/x.js /n/o/x /%61 /a//b/ /%C3%A9x";

const CASES = [
  ["http://shop.test/a?b=c", 301],
  ["http://www.shop.test/api/orders", 301],
  ["http://shop.test/.well-known/acme-challenge/token", 200],
  ["https://shop.test/", 200],
  ["https://shop.test/orders/7", 200],
  ["https://shop.test/orders/7", 405, { method: "POST", body: "a" }],
  ["https://shop.test/assets/app.js", 200],
  ["https://shop.test/assets/gone.js", 404],
  ["https://shop.test/docs", 301],
  ["https://shop.test/docs/", 200],
  ["https://shop.test/old/a?b", 301],
  ["https://shop.test/", 403, { headers: { "user-agent": "A Scraper" } }],
  ["https://shop.test/.env", 403],
  ["https://shop.test/api/.git/config", 403, SIGNED_IN],
  ["https://shop.test/api/.well-known/x", 200, SIGNED_IN],
  ["https://shop.test/files/a.txt", 200],
  ["https://shop.test/download/a", 200],
  ["https://shop.test/hybrid/logo.txt", 200],
  ["https://shop.test/hybrid/page?a=1", 200, { headers: { "x-tier": "gold" } }],
  ["https://shop.test/hybrid/page", 200, { method: "POST", body: "a" }],
  ["https://shop.test/api/orders", 401],
  ["https://shop.test/api/orders", 403, { headers: { cookie: "session=banned" } }],
  ["https://shop.test/api/orders?page=2", 200, SIGNED_IN],
  ["https://shop.test/api/orders", 200, { ...SIGNED_IN, method: "POST", body: "an order" }],
  ["https://shop.test/api/orders", 413, { ...SIGNED_IN, method: "POST", headers: { "content-length": 2 ** 20 + 1 } }],
  ["https://shop.test/docs/../api/orders", 401],
  ["https://shop.test/api?a=b", 301],
  ["https://shop.test/apiary", 200],
  ["https://shop.test/API/orders", 200],
  ["https://shop.test/auth", 404],
  ["https://shop.test/login", 200],
  ["https://shop.test/signup/moved", 302],
  ["https://shop.test/login", 429],
  ["https://shop.test/signup", 503],
  ["https://shop.test/login/", 200],
  ["https://shop.test/admin", 401],
  ["https://shop.test/administer", 401],
  ["https://shop.test/admin/a", 200, { headers: { authorization: `Basic ${btoa("ann:secret")}` } }],
  ["https://shop.test/admin/open", 200],
  ["https://shop.test/admin/open", 413, { method: "POST", body: "12345" }],
  ["https://shop.test/users/7/orders?a=b", 200],
  ["https://shop.test/broken/", 502],
  ["https://shop.test/50x.html", 404],
  ["http://certbot.test/a", 301],
  ["https://certbot.test/a", 200],
  ["http://unknown.test/", 410],
  ["https://unknown.test/", 200],
  ["http://www.order.test/a", 200],
  ...ORDER.split(" ").map((path) => [`http://order.test${path}`, 200]),
];

function answer({ url, headers }, res) {
  if (url.endsWith("/moved")) return res.writeHead(302, { location: "http://backend/join/there" }).end("moved");
  if (url !== "/verify") return res.end(`upstream ${url}`);
  return res
    .writeHead({ "session=good": 204, "session=banned": 403 }[headers.cookie] ?? 401, { "x-user": "ann" })
    .end();
}

const pick = (headers, names) => Object.fromEntries(names.map((name) => [name, headers[name]]));

/** What the client and the origin see of each case. */
async function observe(ports, origin) {
  const agent = new https.Agent({ rejectUnauthorized: false });
  const results = [];
  for (const [url, , options = {}] of CASES) {
    const [, scheme, host, target] = /^(\w+):\/\/([^/]+)(.*)/.exec(url);
    const port = ports[scheme];
    origin.seen.length = 0;
    const headers = { host: `${host}:${port}`, ...options.headers };
    const reply = await send(scheme === "https" && agent, port, target, { ...options, headers });
    const isOwnPage = reply.status >= 300 && reply.text !== "sorry";
    results.push({
      status: reply.status,
      text: isOwnPage ? undefined : reply.text,
      // A relative Location means the same as the absolute one that nginx makes of it.
      headers: pick(
        { ...reply.headers, location: reply.headers.location?.replace(`${scheme}://${headers.host}`, "") },
        REPLY_HEADERS,
      ),
      upstream: origin.seen.map((seen) => [seen.method, seen.url, `${seen.body}`, pick(seen.headers, REQUEST_HEADERS)]),
    });
  }
  return results;
}

function send(agent, port, path, { body, ...options }) {
  if (!agent) return request(port, path, { body, ...options });
  return new Promise((resolve, reject) => {
    const outgoing = https.request({ host: HOST, port, path, agent, ...options }, async (reply) => {
      const text = Buffer.concat(await Array.fromAsync(reply)).toString();
      resolve({ status: reply.statusCode, headers: reply.headers, text });
    });
    outgoing.on("error", reject).end(body);
  });
}

async function onNginx(dir, ports, origin) {
  const child = spawn(NGINX, ["-p", dir, "-c", `${dir}/nginx.conf`, "-e", "error.log"], { stdio: "ignore" });
  const exited = once(child, "exit");
  try {
    await until(() => {
      if (child.exitCode !== null) throw new Error(fs.readFileSync(`${dir}/error.log`, "utf8"));
      return request(ports.http, "/").catch(() => false);
    }, "nginx to listen");
    return await observe(ports, origin);
  } finally {
    child.kill("SIGKILL");
    await exited;
  }
}

describe.skipIf(!NGINX)("an imported nginx.conf", () => {
  let theirs;
  let ours;
  let imported;

  beforeAll(async () => {
    using home = folder();
    await using origin = await startOrigin(answer);
    const ports = { http: await freePort(), https: await freePort() };
    writeFiles(
      home.dir,
      siteFiles({ dir: home.dir, plain: ports.http, tls: ports.https, origin: `${HOST}:${origin.port}` }),
    );
    theirs = await onNginx(home.dir, ports, origin);

    imported = sluice(["import", "nginx", "nginx.conf", "--out", "out"], { cwd: home.dir });
    expect(imported).toMatchObject({ status: 0 });
    await using gateway = await startGateway({
      files: { "policies/case.toml": "# Unused", ...policiesIn(`${home.dir}/out`) },
    });
    ours = await observe({ ...ports, http: gateway.port }, origin);
  });

  test("lists only what it cannot do", () => {
    expect(imported.stderr.trimEnd().split("\n")).toEqual([
      expect.stringContaining("left out: access_log"),
      expect.stringContaining("Sluice has no weights"),
    ]);
  });

  test.each(CASES.map(([url, status, options], i) => [options?.method ?? "GET", url, status, i]))(
    "answers %s %s as nginx does, with %d",
    (_method, _url, status, i) => {
      expect(theirs[i].status).toBe(status);
      expect(ours[i]).toEqual(theirs[i]);
    },
  );
});
