// What whoever holds the admin token must not be able to do through the console.
import { afterAll, beforeAll, expect, test } from "bun:test";
import fs from "node:fs";
import path from "node:path";
import { forms } from "../../src/admin/console/tables.ts";
import { startConsole } from "../admin/console-support.ts";
import { folder } from "../support/gateway.ts";

const outside = folder({ "list.txt": "hush-outside\n", "a.js": "hush hush", "known.txt": "192.0.2.1\n" });
const OUT = `${outside.dir}/list.txt`;
const SIGNING = 'proxy_set_header X-Signed "${env:SIGNED}";\n';
const MARK = 'export function onRequest({ headers }, ctx) { headers.set("x-mark", JSON.stringify(ctx.config)); }';

const SHOP = `
[[api]]
name = "plain"
path = "/"

[[api]]
name = "keyed"
path = "/keyed"
[api.auth]
# old = "hush-retired-0123456789"
api_keys = { shop = "hush-key-0123456789", both = ["hush-a-0123456789", "hush-b-0123456789"], file = "\${file:../vault/key}" }
jwt.secret = '''
hush-jwt-0123456789-0123456789-0123456789'''
jwt.algorithms = ["HS256"]

[[api]]
name = "signed"
path = "/signed"
nginx.directives = '''
${SIGNING}'''

[[api]]
name = "literal"
path = "/literal"
nginx.directives = 'proxy_set_header Authorization "Bearer hush-literal";'

[[api]]
name = "scripted"
path = "/scripted"
[[api.plugin]]
name = "login"
script = "mark.js"
config = { password = "hush-plugin-0123456789", note = "a" }
allow = { net = ["127.0.0.1:1"] }

[[api]]
name = "listed"
path = "/listed"
ip.deny_file = "${outside.dir}/known.txt"
`;

let gateway;
let original;
beforeAll(async () => {
  gateway = await startConsole({
    toml: SHOP,
    gateway: '[[gateway.plugin]]\nname = "spare"\nscript = "mark.js"\nenabled = false\nallow.env = ["SIGNED"]',
    env: { SIGNED: "hush-signed-0123456789" },
    files: (url) => ({
      "plugins/mark.js": MARK,
      "plugins/other.js": MARK,
      "vault/key": "hush-file-0123456789\n",
      "certs/old.pem": "-----BEGIN PRIVATE KEY-----\nhush-pem\n",
      users: "sam:{SHA}hushhushhushhushhushhushhus=\n",
      ".env": "KEY=hush-dotfile\n",
      "policies/login.conf": "proxy_set_header X-Api-Key hush-included;",
      "policies/old.conf": `root ${outside.dir};`,
      "policies/third.toml": `hosts = ["third.test"]\nupstream = "${url}"\nnginx.directives = "include login.conf;"`,
      "www/index.html": "welcome",
      "policies/partner.toml": `hosts = ["partner.test"]\nupstream = "${url}"\nnginx.directives = '${SIGNING.trim()}'`,
    }),
  });
  fs.symlinkSync(outside.dir, path.join(gateway.dir, "www-link"));
  original = gateway.text();
});
afterAll(async () => {
  await gateway[Symbol.asyncDispose]();
  outside[Symbol.dispose]();
});

function expectRefusal({ status, text }, reason) {
  expect([status, text]).toEqual([422, expect.stringMatching(reason)]);
  expect(text).not.toContain("hush");
  expect(gateway.text()).toBe(original);
}

const snippet = (directives) => ({ directives });
const BEARER = 'proxy_set_header Authorization "Bearer ***";';
const LOGIN = {
  name: "login",
  script: "mark.js",
  config: { password: "***", note: "a" },
  allow: { net: ["127.0.0.1:1"] },
};
const KEYS = {
  api_keys: { shop: "***", both: ["***", "***"], file: "${file:../vault/key}" },
  jwt: { secret: "***", algorithms: ["HS256"] },
};

test.each([
  ["${env:…}", "plain", "load", { rate: "1/s", response: "${env:SIGNED}" }, /cannot add/],
  ["${var:…}", "plain", "nginx", snippet('return 200 "${var:SIGNED}";'), /cannot add/],
  ["${file:…}", "", "fault_rule", { body: "${file:../vault/key}" }, /cannot add/],
  ["a reference in a table that is off", "plain", "load", { enabled: false, response: "${env:SIGNED}" }, /cannot add/],
  ["a reference in a snippet's comment", "signed", "nginx", snippet(`${SIGNING}# \${env:HOME}`), /cannot add/],
  ["a reference moved to another key", "keyed", "auth", { ...KEYS, header: KEYS.api_keys.file }, /cannot add/],
  ["a reference moved to another directive", "signed", "nginx", snippet('add_header X "${env:SIGNED}";'), /cannot add/],
  ["a reference copied to another API", "plain", "nginx", snippet(SIGNING), /cannot add/],

  ["a new allow", "plain", "plugin", { script: "mark.js", allow: { env: ["SIGNED"] } }, /plugin's allow/],
  ["a wider allow", "scripted", "plugin", { ...LOGIN, allow: { net: ["127.0.0.1"] } }, /plugin's allow/],
  ["a narrower allow", "scripted", "plugin", { ...LOGIN, allow: undefined }, /plugin's allow/],
  ["another script under an allow", "scripted", "plugin", { ...LOGIN, script: "other.js" }, /another script/],
  [
    "another script under an outer allow",
    "plain",
    "plugin",
    { name: "spare", inherit: true, script: "other.js" },
    /another script/,
  ],
  [
    "a script outside plugins/",
    "plain",
    "plugin",
    { script: `../../${path.basename(outside.dir)}/a.js` },
    /plugins|outside/,
  ],

  ["a mask moved to another key", "scripted", "plugin", { ...LOGIN, config: { note: "***" } }, /stands for a secret/],
  ["a mask moved to another consumer", "keyed", "auth", { api_keys: { thief: "***" } }, /stands for a secret/],
  ["a mask moved to another API", "plain", "auth", { api_keys: { shop: "***" } }, /stands for a secret/],
  [
    "a mask moved to another plugin",
    "scripted",
    "plugin",
    { script: "other.js", config: LOGIN.config },
    /stands for a secret/,
  ],
  ["a masked line put in quotes", "literal", "nginx", snippet(`return 200 '\n${BEARER}\n';`), /stands for a secret/],
  [
    "a line that echoes a masked one",
    "literal",
    "nginx",
    snippet(`${BEARER}\nadd_header X $http_authorization;`),
    /could be read/,
  ],
  ["one of two masks", "keyed", "auth", { api_keys: { both: ["***"] } }, /stands for a secret/],
  [
    "a line that echoes a secret header",
    "signed",
    "nginx",
    snippet(`${SIGNING}add_header X $http_x_signed;`),
    /could be read/,
  ],
  ["a global line that echoes a plugin's", "", "nginx", snippet("add_header X $http_x_mark;"), /could be read/],

  ["a relative path out", "plain", "ip", { deny_file: `../../${path.basename(outside.dir)}/list.txt` }, /outside/],
  ["a symlink out", "plain", "files", { root: "../www-link" }, /outside/],
  ["a path that climbs from a symlink", "plain", "files", { root: "../www-link/../www" }, /after a folder/],
  ["an outside file moved to another key", "listed", "ip", { allow_file: `${outside.dir}/known.txt` }, /outside/],
  ...["include", "root", "alias", "auth_basic_user_file", "proxy_ssl_certificate_key"].map((name) => [
    `${name} of an outside file`,
    "plain",
    "nginx",
    snippet(`${name} ${OUT};`),
    /outside/,
  ]),
  ["an include within a block", "plain", "nginx", snippet(`map $host $a { "include" ${OUT}; }`), /outside/],
  ["an include that names an outside folder", "plain", "nginx", snippet("include old.conf;"), /outside/],
  ["a glob through a symlink", "plain", "nginx", snippet("include ../www-*/*.txt;"), /outside/],
  ["a root from a variable", "plain", "nginx", snippet("root $arg_dir;"), /not a plain path/],
  ["a Unix socket", "plain", "nginx", snippet(`proxy_pass http://unix:${outside.dir}/a.sock;`), /Unix socket/],
  ...[
    "gateway.toml",
    "../vault/key",
    "../certs/old.pem",
    "../users",
    "../.env",
    "login.conf",
    "../plugins/mark.js",
    "../state/console/1.before",
  ].map((body_file) => [`${body_file} as a body`, "plain", "fault_rule", { body_file }, /may hold secrets/]),
  ...[".", "..", "../vault", "../state"].map((root) => [
    `${root} as a root`,
    "plain",
    "files",
    { root },
    /may hold secrets/,
  ]),
  ["policy files as includes", "plain", "nginx", snippet("include *;"), /may hold secrets/],
])("%s is refused", async (_, api, policy, body, reason) => {
  expectRefusal(await gateway.put(api, policy, body), reason);
  expectRefusal(await gateway.put(api, `${policy}?preview=true`, body), reason);
});

test("no option that names a file can name one outside the folder", async () => {
  const naming = (shape) => {
    if ((shape.items ?? shape).unit === "path") return [OUT];
    return Object.entries(shape.properties ?? {}).flatMap(([key, inner]) =>
      naming(inner).map((value) => ({ [key]: value })),
    );
  };
  const { policies, api } = forms();
  const bodies = naming({
    properties: { ...api.properties, ...Object.fromEntries(policies.map(({ key, schema }) => [key, schema])) },
  });
  expect(bodies.length).toBeGreaterThan(8);
  const route = `${await gateway.routeOf()}/apis`;
  for (const body of bodies)
    expectRefusal(await gateway.call("POST", route, { path: "/new", ...body }), /outside the gateway folder/);
});

test("[gateway]'s keys are out of reach", async () => {
  for (const key of ["gateway", "admin_token", "upstream", "api", "__proto__"]) {
    expect((await gateway.put("", key, { admin_edit: false })).status).toBe(404);
  }
  const route = `${await gateway.routeOf()}/apis`;
  expectRefusal(await gateway.call("POST", route, { path: "/new", gateway: { admin_token: "x" } }), /unknown key/);
  expectRefusal(await gateway.put("plain", "cors", { "a = 1\n[gateway]\nb": 1 }), /unknown key/);
});

test.each(["partner", "third"])(
  "a new API of %s cannot take its secret to another upstream, or use a Unix socket",
  async (name) => {
    const { id } = (await gateway.call("GET", `endpoints?q=${name}`)).json.items[0];
    const add = (keys) => gateway.call("POST", `endpoints/${id}/apis?preview=true`, { path: "/new", ...keys });
    expectRefusal(await add({ upstream: "http://127.0.0.1:1" }), /could be sent to another upstream/);
    expectRefusal(await add({ upstream: `unix:${outside.dir}/a.sock` }), /Unix socket/);
    expect((await add({})).status).toBe(200);
    expect((await add({ upstream: "http://127.0.0.1:1", nginx: { enabled: false } })).status).toBe(200);
  },
);

test("what is within the limits is written, masked values stay as they were, and no reply has a secret", async () => {
  const replies = [];
  const own = async (api, policy) => {
    replies.push(await gateway.call("GET", `${await gateway.routeOf(api)}/policies/${policy}`));
    return replies.at(-1).json.own;
  };
  const put = async (...request) => {
    replies.push(await gateway.put(...request));
    expect(replies.at(-1).status, replies.at(-1).text).toBe(200);
  };
  expect([await own("keyed", "auth"), await own("scripted", "plugin")]).toEqual([KEYS, [LOGIN]]);
  await put("keyed", "auth", KEYS);
  expect([replies.at(-1).json.change, gateway.text()]).toEqual([null, original]);

  await put("keyed", "auth", {
    ...KEYS,
    api_keys: { ...KEYS.api_keys, fresh: "hush-fresh-0123456789" },
    header: "x-key",
  });
  for (const key of ["key", "b", "file", "fresh"]) {
    expect((await gateway.send("/keyed", { headers: { "x-key": `hush-${key}-0123456789` } })).status).toBe(200);
  }
  await put("scripted", "plugin", { ...LOGIN, enabled: false });
  await put("scripted", "plugin", [{ script: "other.js" }, { ...LOGIN, config: { password: "***", note: "b" } }]);
  await gateway.send("/scripted");
  expect(JSON.parse(gateway.seen.at(-1).headers["x-mark"])).toEqual({ password: "hush-plugin-0123456789", note: "b" });
  await put("signed", "nginx", snippet(`expires 1h;\n${SIGNING}`));
  expect(await own("literal", "nginx")).toEqual(snippet(BEARER));
  await put("literal", "nginx", snippet(`expires 1h;\n${BEARER}\n`));
  await gateway.send("/literal");
  expect(gateway.seen.at(-1).headers.authorization).toBe("Bearer hush-literal");
  await put("scripted", "nginx", snippet("if ($http_user_agent ~ bot) { return 403; }"));
  await put("listed", "ip", { ...(await own("listed", "ip")), rate: "900/s" });
  await put("plain", "files", { root: "../www" });
  expect((await gateway.send("/")).text).toBe("welcome");

  await put("keyed", "auth", { enabled: false });
  const once = await gateway.put("plain", "fault_rule", { body_file: "../vault/key" });
  expect([once.status, once.json.error]).toEqual([422, expect.stringContaining("may hold secrets")]);
  replies.push(await gateway.call("GET", "changes"));
  expect(
    replies
      .map(({ text }) => text)
      .join("\n")
      .match(/.{0,40}hush.{0,20}/g),
  ).toBeNull();
  expect(gateway.stderr()).not.toContain("hush");
});
