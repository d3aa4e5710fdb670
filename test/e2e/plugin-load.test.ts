import { beforeAll, describe, expect, test } from "bun:test";
import fs from "node:fs";
import path from "node:path";
import { folder, sluice, writeFiles } from "../support/gateway.ts";
import { until } from "../support/http.ts";
import { startPlugins } from "../support/plugins.ts";

const HOOK = "\nexport function onRequest() {}";

// The script's name, its text, what `check` must say, and more keys for its table.
const MISTAKES = [
  ["missing.js", undefined, "plugins/missing.js does not exist"],
  ["notes.txt", HOOK, "plugins/notes.txt is not a .js or .ts file"],
  ["../outside.js", undefined, "outside.js is outside plugins/"],
  ["link.js", undefined, "plugins/link.js is a link to a file outside plugins/"],
  ["syntax.js", `\nlet = = 1;${HOOK}`, /plugins\/syntax\.js:2:\d+: SyntaxError/],
  ["syntax.ts", `type A = 1;\n\nlet a: = 1;${HOOK}`, /plugins\/syntax\.ts:3:\d+: SyntaxError/],
  ["nested.js", `import "./lib/broken.js";${HOOK}`, /plugins\/lib\/broken\.js:3:\d+: SyntaxError/],
  ["nul.js", `${HOOK}\n// \0\nthrow 1;`, /plugins\/nul\.js/],
  ["throws.ts", `interface A {\n}\nthrow new Error("no");${HOOK}`, /plugins\/throws\.ts:3:\d+: Error: no/],
  ["loop.js", `\nfor (let i = 0; ; ) i++;${HOOK}`, /plugins\/loop\.js:2:\d+: ran for more than its 1000ms of CPU time/],
  ["search.js", `\nnew Array(2 ** 32 - 1).indexOf(1);${HOOK}`, /plugins\/search\.js:2:\d+: ran for more than/],
  ["hoard.js", `\nnew ArrayBuffer(2 ** 30);${HOOK}`, /plugins\/hoard\.js:2:\d+: used more than its 32MiB of memory/],
  ["never.js", `await new Promise(() => {});${HOOK}`, "plugins/never.js: it waits for a promise that never settles"],
  ["early.js", `await fetch("http://127.0.0.1/");${HOOK}`, "fetch works only in a hook"],
  ["none.js", "function onRequest() {}", "plugins/none.js exports no hook"],
  ["default.js", "export default { onRequest() {} };", "plugins/default.js exports no hook"],
  ["common.js", "module.exports = { onRequest() {} };", "'module' is not defined"],
  ["value.js", "export const onRequest = 1;", "exports onRequest, but it is not a function"],
  ["misspelt.js", `export function onResponce() {}${HOOK}`, "exports onResponce, which is never called"],
  ["name.js", `import { nope } from "./lib/fine.js";${HOOK}`, "'nope'"],
  ["gone.js", `\nimport "./lib/gone.js";${HOOK}`, 'plugins/gone.js:2:8: cannot import "./lib/gone.js"'],
  ["up.js", `import "../outside.js";${HOOK}`, 'cannot import "../outside.js": outside.js is outside plugins/'],
  ["beside.js", `import "../plugins-old/a.js";${HOOK}`, "plugins-old/a.js is outside plugins/"],
  ["linked.js", `import "./linked/a.js";${HOOK}`, "plugins/linked/a.js is a link to a file outside plugins/"],
  ["dynamic.js", `await import("../outside" + ".js");${HOOK}`, "outside.js is outside plugins/"],
  ["node.js", `import fs from "node:fs";${HOOK}`, "a plugin imports only files under plugins/"],
  ["guest.js", `import { load } from "sluice";${HOOK}`, "a plugin imports only files under plugins/"],
  ["macro.ts", `import { run } from "./lib/macro.ts" with { type: "macro" };\nrun();${HOOK}`, "'Bun' is not defined"],
  ["net.js", HOOK, 'write "auth.internal:443"', 'allow.net = "https://auth.internal/check"'],
  ["env.js", HOOK, "SLUICE_TEST_UNSET is not set", 'allow.env = "SLUICE_TEST_UNSET"'],
  ["memory.js", HOOK, 'from "1MiB" to "1GiB"', "memory = 32"],
];

describe("check names", () => {
  let result;
  let macroRan;
  beforeAll(() => {
    using home = folder({
      "outside.js": HOOK,
      "plugins-old/a.js": HOOK,
      "plugins/lib/fine.js": "export const fine = 1;",
      "plugins/lib/broken.js": "\n\n}",
    });
    const at = (name) => path.join(home.dir, name);
    const macro = `export const run = () => Bun.write(${JSON.stringify(at("macro-ran"))}, "");`;
    writeFiles(home.dir, { "plugins/lib/macro.ts": macro });
    fs.symlinkSync(at("outside.js"), at("plugins/link.js"));
    fs.symlinkSync(at("plugins-old"), at("plugins/linked"));
    for (const [index, [name, script, , keys = ""]] of MISTAKES.entries()) {
      if (script !== undefined) writeFiles(home.dir, { [`plugins/${name}`]: script });
      const toml = `hosts = "h${index}"\nupstream = "http://127.0.0.1:3000"\n[[plugin]]\nscript = "${name}"\n${keys}`;
      writeFiles(home.dir, { [`policies/${index}.toml`]: toml });
    }
    result = sluice(["check", "--json", home.dir]);
    macroRan = fs.existsSync(at("macro-ran"));
  });

  test.each(MISTAKES.map(([name, , message], index) => [name, index, message]))(
    "what is wrong with %s",
    (_, index, message) => {
      const found = JSON.parse(result.stdout).diagnostics.filter(({ file }) => file === `policies/${index}.toml`);
      expect(found).toHaveLength(1);
      expect(found[0].message).toMatch(message);
      expect(found[0].line).toBeGreaterThanOrEqual(4);
    },
  );

  test("and fails, having run no macro on the host", () => {
    expect([result.status, macroRan]).toEqual([1, false]);
  });
});

describe("a script", () => {
  const answering = (expression) => `export const onRequest = async () => ({ status: 200, body: [${expression}] });`;

  test("has only the listed globals, no files, and nothing of another plugin or table", async () => {
    const shared = 'import { box } from "./box.js";\n';
    const writer = `${shared}box.value = globalThis.secret = Object.prototype.secret = "mine";`;
    await using gateway = await startPlugins(
      {
        writer: writer + answering("box.value"),
        reader: shared + answering("box.value, globalThis.secret, {}.secret"),
        one: { file: "count.js", script: `let n = 0; ${answering("++n")}` },
        two: { file: "count.js", keys: "config.other = true" },
        globals: answering('...Object.getOwnPropertyNames(Function("return this")())'),
        late: answering('await import("./box.js").catch(String), await import("../policies/case.toml").catch(String)'),
      },
      { files: { "plugins/box.js": "export const box = {};" }, workers: 1 },
    );
    const get = async (api) => JSON.parse((await gateway.send(`/${api}`)).text);
    expect([await get("writer"), await get("reader")]).toEqual([["mine"], [null, null, null]]);
    expect([await get("one"), await get("one"), await get("two")]).toEqual([[1], [2], [1]]);
    expect(await get("late")).toEqual(Array(2).fill(expect.stringContaining("files are read only at load")));

    const standard = new Set((await import("node:vm")).runInNewContext("Object.getOwnPropertyNames(globalThis)"));
    const extra = (await get("globals")).filter((name) => !standard.has(name) && name !== "console");
    expect(extra.sort().join(" ")).toBe(
      "InternalError TextDecoder TextEncoder URL URLSearchParams atob btoa crypto fetch",
    );
  });

  test("is reloaded in every worker when a file that it imports changes, behind a ConfigMap's links too", async () => {
    await using gateway = await startPlugins(
      { main: `import { word } from "./word.js";\n${answering("word")}` },
      { files: { "plugins/word.js": 'export const word = "old";' }, workers: 2 },
    );
    expect((await gateway.send("/main")).text).toBe('["old"]');
    const at = (name) => path.join(gateway.dir, "plugins", name);
    writeFiles(at(""), { "..2026/word.js": 'export const word = "new";' });
    fs.symlinkSync("..2026", at("..data"));
    fs.symlinkSync("..data/word.js", at("next"));
    fs.renameSync(at("next"), at("word.js"));
    await until(() => gateway.log().some(({ message }) => message === "configuration reloaded"));
    for (let i = 0; i < 10; i++) expect((await gateway.send("/main")).text).toBe('["new"]');
  });
});
