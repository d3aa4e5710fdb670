// Snippets at several levels, through reloads, and with several workers.
import { afterAll, beforeAll, expect, test } from "bun:test";
import { faultName, startGateway, writeFiles } from "../../support/gateway.ts";
import { until } from "../../support/http.ts";

const api = (path, directives, more = "inherit = false") =>
  `[[api]]\npath = "${path}"\n[api.nginx]\ndirectives = ${JSON.stringify(directives)}\n${more}\n`;
const endpoint = (host, url, directives, ...apis) =>
  `hosts = "${host}"\nupstream = "${url}"\n[nginx]\ninherit = false\ndirectives = ${JSON.stringify(directives)}\n${apis.join("")}`;
const ADA = { authorization: `Basic ${btoa("ada:x")}` };
const BASIC = "auth_basic staff; auth_basic_user_file users;";
const ADD = 'inherit = "add"';

let gateway;
const send = (host, target, { headers, ...rest } = {}) =>
  gateway.send(target, { ...rest, headers: { host, ...headers } });

beforeAll(async () => {
  const shared = `limit_req_zone $arg_k zone=few:1m rate=1r/m; map $http_x_text $odd { ~^(a+)+$ 1; }
    map $plan $price { gold 9; default 1; }`;
  gateway = await startGateway({
    workers: 2,
    gateway: `nginx.directives = ${JSON.stringify(shared)}`,
    origin(req, res) {
      if (req.url.endsWith("/events"))
        res.writeHead(200, { "content-type": "text/event-stream" }).write("data: old\n\n");
      else if (req.url.endsWith("/packed"))
        res.writeHead(200, { "content-type": "text/html", "content-encoding": "br", etag: '"1"' }).end("old");
      else if (req.url.endsWith("/moved")) res.writeHead(302, { location: `http://${req.headers.host}/new` }).end();
      else res.end("ok");
    },
    files: (url) => ({
      "policies/users": "ada:{PLAIN}x\n",
      "policies/lists/a.conf": "deny 127.0.0.2;",
      "policies/staff.toml": endpoint(
        "staff.test",
        url,
        `${BASIC} set $plan gold; limit_req zone=few burst=1 nodelay; add_header X-Outer 1;`,
        api("/replaced", "add_header X-Price $arg_p;"),
        api("/public", "auth_basic off;"),
        api("/added", "add_header X-Price $price;", ADD),
      ),
      "policies/trial.toml": endpoint("trial.test", url, BASIC, api("/", "expires 1h;")).replace(
        "[nginx]",
        "[nginx]\ndry_run = true",
      ),
      "policies/open.toml": endpoint(
        "open.test",
        url,
        "",
        api("/limited", "limit_req zone=few burst=9 nodelay;"),
        api("/listed", "include lists/*.conf;"),
        api("/both", BASIC, 'inherit = false\n[api.auth]\napi_keys = { bob = "key-of-bob-0123456789" }'),
        api("/odd", "if ($odd) { return 403; }"),
        api("/filtered", "sub_filter_types *; sub_filter old new; proxy_redirect http:// https://;"),
        api("/lost", "auth_request /nowhere;"),
        api("/loop", "error_page 403 /loop; deny all;"),
        api("/pageless", "error_page 403 /nowhere; error_page 410 = @none; if ($args) { return 410; } deny all;"),
        api("/detour", "error_page 418 = @other; return 418;"),
        api("/@other", "internal;"),
        api("/chosen", "error_page 403 = /pages/$arg_p; deny all;"),
        api("/pages", "internal;"),
        api("/secret", "internal;"),
      ),
      "policies/case.toml": `hosts = "unused.test"\nupstream = "${url}"`,
    }),
  });
});

afterAll(() => gateway?.[Symbol.asyncDispose]());

test.each([
  ["a nearer snippet keeps the outer password", "staff.test", "/replaced", {}, [401]],
  ["and the outer limit", "staff.test", "/replaced?k=1", { headers: ADA }, [200, 200, 503]],
  ["unless it turns the password off", "staff.test", "/public", {}, [200]],
  ['under "add" a request is counted once', "staff.test", "/added?k=2", { headers: ADA }, [200, 200, 503]],
  ["a password on trial is not handed down", "trial.test", "/", {}, [200]],
  ["a password does not stand in for [auth]", "open.test", "/both", { headers: ADA }, [401]],
  ["nor [auth] for a password", "open.test", "/both", { headers: { "x-api-key": "key-of-bob-0123456789" } }, [401]],
  ["both together pass", "open.test", "/both", { headers: { ...ADA, "x-api-key": "key-of-bob-0123456789" } }, [200]],
  ["a map too dear to read refuses", "open.test", "/odd", { headers: { "x-text": "a".repeat(40_000) } }, [400]],
  ["a check that has no API refuses", "open.test", "/lost", {}, [503]],
  ["an error page that is itself refused ends", "open.test", "/loop", {}, [403]],
  ["a missing page leaves the fault", "open.test", "/pageless", {}, [403]],
  ["a missing named location is not found", "open.test", "/pageless?a", {}, [404]],
  ["a variable may choose the page", "open.test", "/chosen?p=a", {}, [200]],
  ["but not climb to another", "open.test", "/chosen?p=../secret", {}, [403]],
  ["a named location takes a GET", "open.test", "/detour", {}, [200]],
  ["but passes no POST on without its body", "open.test", "/detour", { method: "POST", body: "order" }, [500]],
  ["and no client reaches it", "open.test", "/@other", {}, [404]],
])("%s", async (_, host, target, options, statuses) => {
  for (const status of statuses) expect((await send(host, target, options)).status).toBe(status);
});

test('under "add" both snippets run, and an outer map reads the variables of either', async () => {
  expect((await send("staff.test", "/added", { headers: ADA })).headers).toMatchObject({
    "x-outer": "1",
    "x-price": "9",
  });
});

test("a zone is exact across workers", async () => {
  const replies = await Promise.all(Array.from({ length: 60 }, () => send("open.test", "/limited?k=many")));
  const refused = replies.filter(({ status }) => status !== 200);
  expect(refused.map(faultName)).toEqual(Array(50).fill("RateExceeded"));
});

test("a new file that an include matches, and a changed one, are reloaded", async () => {
  const status = async (host) => (await send("open.test", "/listed", { localAddress: `127.0.0.${host}` })).status;
  expect([await status(2), await status(3)]).toEqual([403, 200]);
  writeFiles(gateway.dir, { "policies/lists/b.conf": "deny 127.0.0.3;" });
  await until(async () => (await status(3)) === 403);
  writeFiles(gateway.dir, { "policies/lists/a.conf": "# nobody" });
  await until(async () => (await status(2)) === 200);
});

test("sub_filter changes a stream that has not ended", async () => {
  const socket = gateway.connect();
  socket.write("GET /filtered/events HTTP/1.1\r\nHost: open.test\r\n\r\n");
  await until(() => socket.text.includes("\n\n"));
  socket.destroy();
  expect(socket.text).toContain("data: new\n\n");
});

test("sub_filter leaves a compressed reply alone", async () => {
  expect(await send("open.test", "/filtered/packed")).toMatchObject({ text: "old", headers: { etag: '"1"' } });
});

test("proxy_redirect never shows the upstream's address", async () => {
  expect((await send("open.test", "/filtered/moved")).headers.location).toBe("http://open.test/new");
});
