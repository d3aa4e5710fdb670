import { afterAll, beforeAll, describe, expect, test } from "bun:test";
import { spawnSync } from "node:child_process";
import fs from "node:fs";
import path from "node:path";
import { exportJWK, generateKeyPair, SignJWT } from "jose";
import { loadConfig } from "../../src/config/load.ts";
import { explain } from "../../src/offline/explain.ts";
import { folder, ROOT, sluice } from "../support/gateway.ts";
import { startOrigin } from "../support/http.ts";
import { startPlugins } from "../support/plugins.ts";

const ORDERS = `import { createRemoteJWKSet, EncryptJWT, jwtDecrypt, jwtVerify } from "jose";
import { z } from "zod";

const Order = z.object({ sku: z.string().min(1), email: z.email(), count: z.number().int().positive().default(1) });
const key = crypto.getRandomValues(new Uint8Array(32));
let keys: ReturnType<typeof createRemoteJWKSet> | undefined;

export const onRequest: Sluice.OnRequest<{ jwks: string }> = async (request, ctx) => {
  keys ??= createRemoteJWKSet(new URL(ctx.config.jwks));
  const verified = await jwtVerify(request.headers.get("x-token") ?? "", keys).catch((error) => String(error.code));
  if (typeof verified === "string") return new Response(verified, { status: 401 });
  const order = Order.safeParse(request.json());
  if (!order.success) return Response.json(order.error.issues.map((issue) => issue.path[0]), { status: 400 });
  const sealed = await new EncryptJWT(verified.payload).setProtectedHeader({ alg: "dir", enc: "A256GCM" }).encrypt(key);
  return Response.json([(await jwtDecrypt(sealed, key)).payload.sub, order.data.count]);
};`;

/** What `npm install` leaves of a package that has no dependencies. */
function installed(name) {
  const from = path.join(ROOT, "node_modules", name);
  const files = fs.globSync(["package.json", "**/*.{js,d.ts,d.cts}"], { cwd: from });
  return files.map((file) => [`plugins/node_modules/${name}/${file}`, fs.readFileSync(path.join(from, file))]);
}

describe("a TypeScript plugin that imports jose and zod", () => {
  const ALGORITHMS = ["RS256", "PS256", "ES256", "EdDSA"];
  const tokens = {};
  let gateway;
  let issuer;
  beforeAll(async () => {
    const keys = [];
    for (const alg of ALGORITHMS) {
      const { publicKey, privateKey } = await generateKeyPair(alg);
      keys.push({ ...(await exportJWK(publicKey)), kid: alg });
      tokens[alg] = await new SignJWT({ sub: "ada" }).setProtectedHeader({ alg, kid: alg }).sign(privateKey);
    }
    issuer = await startOrigin((_, res) => res.end(JSON.stringify({ keys })));
    const table = `body = "request"\ncpu = "5s"\nconfig.jwks = "${issuer.url}"\nallow.net = "127.0.0.1:${issuer.port}"`;
    const files = {
      ...Object.fromEntries(["jose", "zod"].flatMap(installed)),
      "plugins/sluice.d.ts": sluice(["types"]).stdout,
      "plugins/tsconfig.json": fs.readFileSync(path.join(ROOT, "plugins/tsconfig.json")),
    };
    gateway = await startPlugins({ orders: { file: "orders.ts", script: ORDERS, keys: table } }, { files });
  });
  afterAll(() => Promise.all([gateway, issuer].map((server) => server[Symbol.asyncDispose]())));

  const order = async (token, body = { sku: "hat", email: "a@example.com" }) => {
    const reply = await gateway.send("/orders", {
      method: "POST",
      headers: { "x-token": token },
      body: JSON.stringify(body),
    });
    return `${reply.status} ${reply.text}`;
  };

  test("verifies tokens, with one fetch of the keys for all", async () => {
    expect(await Promise.all(ALGORITHMS.map((alg) => order(tokens[alg])))).toEqual(
      ALGORITHMS.map(() => '200 ["ada",1]'),
    );
    expect(await order(tokens.RS256.replace(/\.[^.]+\./, ".e30."))).toBe("401 ERR_JWS_SIGNATURE_VERIFICATION_FAILED");
    expect(issuer.seen).toHaveLength(1);
  });

  test("checks a body, and logs no mistake", async () => {
    expect(await order(tokens.ES256, { sku: "", email: "a" })).toBe('400 ["sku","email"]');
    expect(gateway.log().filter(({ plugin }) => plugin)).toEqual([]);
  });

  test("passes tsc against `sluice types`", () => {
    const tsc = path.join(ROOT, "node_modules/typescript/bin/tsc");
    const { stdout, status } = spawnSync(process.execPath, [tsc, "-p", "plugins"], {
      cwd: gateway.dir,
      encoding: "utf8",
    });
    expect([stdout, status]).toEqual(["", 0]);
  });
});

describe("a package", () => {
  /** What the script's `value` is, or why it does not load. `files` are under plugins/node_modules. */
  async function imported(script, files, links = {}) {
    const written = Object.entries(files).map(([name, content]) => [
      `plugins/node_modules/${name}`,
      typeof content === "string" ? content : JSON.stringify(content),
    ]);
    using home = folder({
      ...Object.fromEntries(written),
      "outside/package.json": "{}",
      "outside/index.js": "module.exports = 'outside'",
      "plugins/a.js": `${script}\nexport const onRequest = () => Response.json(value);`,
      "policies/a.toml": 'upstream = "http://127.0.0.1:3000"\nplugin = { script = "a.js" }',
    });
    for (const [link, target] of Object.entries(links))
      fs.symlinkSync(target, path.join(home.dir, "plugins/node_modules", link));
    const { snapshot, diagnostics } = await loadConfig({ dir: home.dir });
    if (snapshot === undefined) return diagnostics[0].message;
    return JSON.parse((await explain(snapshot, { method: "GET", url: "/", headers: [] })).response.body);
  }
  const DEFAULT = 'import value from "p";';
  const cjs = (code, more) => ({ "p/package.json": {}, "p/index.js": code, ...more });

  test.each([
    [
      "by its exports, as for a browser",
      'import value from "@s/p/x/a";',
      {
        "@s/p/package.json": {
          exports: { "./x/*": { node: "./no.js", import: "./lib/*.mjs" } },
          imports: { "#b": "./b.mjs" },
        },
        "@s/p/lib/a.mjs": 'export { default } from "#b";',
        "@s/p/b.mjs": "export default 1;",
      },
      1,
    ],
    [
      "by its module field",
      DEFAULT,
      { "p/package.json": { main: "no.js", module: "m" }, "p/m.js": "let a=2;export{a as default}" },
      2,
    ],
    [
      "in CommonJS, with named exports that only running it shows",
      'import all, { b } from "p"; const value = [all, b];',
      cjs("#!/usr/bin/env node\n// import x from 'y'\nfor (const name of 'ab') this[name] = require('./data').n;", {
        "p/data.json": { n: 3 },
      }),
      [{ a: 3, b: 3 }, 3],
    ],
    ["compiled from an ES module", DEFAULT, cjs("exports.__esModule = true; exports.default = 4;"), 4],
    [
      "with a cycle, and the nearest of two versions",
      DEFAULT,
      cjs("exports.a = 5; exports.b = require('./b');", {
        "p/b/index.js": "module.exports = [require('..').a, require('q')];",
        "p/node_modules/q/package.json": {},
        "p/node_modules/q/index.js": "module.exports = 'near';",
        "q/package.json": {},
        "q/index.js": "module.exports = 'far';",
      }),
      { a: 5, b: [5, "near"] },
    ],
    [
      "that does without Node's modules",
      DEFAULT,
      cjs("try { require('fs'); } catch {} module.exports = [require('util'), require('./node')];", {
        "p/package.json": { browser: { util: false, "./node.js": "./web.js" } },
        "p/node.js": "throw 1;",
        "p/web.js": "module.exports = 'web';",
      }),
      [{}, "web"],
    ],
  ])("is found %s", async (_, script, files, expected) => {
    expect(await imported(script, files)).toEqual(expected);
  });

  test("that is a link finds its dependencies from where it really is", async () => {
    const at = ".pnpm/p@1/node_modules";
    const files = {
      [`${at}/p/package.json`]: {},
      [`${at}/p/index.js`]: "module.exports = require('q');",
      [`${at}/q/package.json`]: {},
      [`${at}/q/index.js`]: "module.exports = 6;",
    };
    expect(await imported(DEFAULT, files, { p: `${at}/p` })).toBe(6);
  });

  test.each([
    ["is not installed", { "q/package.json": {} }, 'run "npm install p" in plugins/'],
    [
      "needs Node",
      cjs("\nrequire('node:fs');"),
      /p\/index\.js:2:9: cannot require "node:fs": .* Node's modules are not/,
    ],
    [
      "needs a global of Node's",
      cjs("\n\nprocess.env;"),
      /p\/index\.js:3:\d+: .*'process' is not defined: read variables from/,
    ],
    ["has a syntax error", cjs("\nlet = = 1;"), /p\/index\.js:2:\d+: SyntaxError/],
    ["has a broken manifest", { "p/package.json": "{" }, "p/package.json is not valid JSON"],
    [
      "does not export that",
      { "p/package.json": { exports: { "./a": "./a.js" } } },
      'Missing "." specifier in "p" package',
    ],
    ["requires an ES module", cjs("require('./m.mjs');", { "p/m.mjs": "" }), "m.mjs is an ES module"],
    ["points outside", { "p/package.json": { main: "../../../outside/index.js" } }, "is outside plugins/"],
    ["requires what is outside", cjs("require('../../../outside');"), "is outside plugins/"],
    [
      "is a link to the outside",
      { "q/package.json": {} },
      "is a link to a file outside plugins/",
      { p: "../../outside" },
    ],
    ["never ends", cjs("for (;;);"), "of CPU time"],
  ])("that %s is an error at load", async (...[, files, message, links]) => {
    expect(await imported(DEFAULT, files, links)).toMatch(message);
  });
});
