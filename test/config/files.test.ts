import { describe, expect, test } from "bun:test";
import { execFileSync } from "node:child_process";
import fs from "node:fs";
import path from "node:path";
import { loadConfig } from "../../src/config/load.ts";
import { recordIsCurrent } from "../../src/config/read/files.ts";
import { folder, writeFiles } from "../support/gateway.ts";
import { applied, describeLoad, load, loadClean, UPSTREAM } from "./support.ts";

const api = (at) => `${UPSTREAM}[[api]]\npath = "${at}"\n`;
const link = (dir, name, target) => fs.symlinkSync(target, path.join(dir, name));
const loadAt = async (dir, options) => describeLoad(await loadConfig({ dir, ...options }));
const keys = ({ snapshot }) => snapshot.apis.map(({ key }) => key);

/** As the kubelet does it: a new hidden folder, then one symlink renamed over the old. */
function publishConfigMap(dir, version, toml) {
  writeFiles(dir, { [`policies/..${version}/a.toml`]: toml });
  link(dir, "policies/..next", `..${version}`);
  fs.renameSync(path.join(dir, "policies/..next"), path.join(dir, "policies/..data"));
}

describe("finding policy files", () => {
  test("takes subfolders and any-case extensions, and leaves tests, dot names and other files", async () => {
    const loaded = await load({
      "policies/a.toml": api("/a"),
      "policies/deep/er/B.TOML": api("/b"),
      "policies/folder.toml/c.toml": api("/c"),
      "policies/a.test.toml": "broken",
      "policies/B.Test.TOML": "broken",
      "policies/.a.toml": "broken",
      "policies/.git/a.toml": "broken",
      "policies/a.toml~": "broken",
    });
    expect(keys(loaded)).toEqual(["a.toml#/a", "deep/er/B.TOML#/b", "folder.toml/c.toml#/c"]);
  });

  test("follows symlinks, ends loops, and loads a file once by its own name", async () => {
    using home = folder({ "policies/z.toml": api("/z"), "out/b.toml": api("/b"), "out/more/c.toml": api("/c") });
    link(home.dir, "policies/b.toml", "../out/b.toml");
    link(home.dir, "policies/more", "../out/more");
    link(home.dir, "policies/again.toml", "z.toml");
    link(home.dir, "policies/self", ".");
    link(home.dir, "out/more/back", "../../policies");
    expect(keys(await loadAt(home.dir))).toEqual(["b.toml#/b", "more/c.toml#/c", "z.toml#/z"]);
  });

  test("a symlink that is named like a test does not hide a policy", async () => {
    using home = folder({ "policies/z.toml": api("/z") });
    link(home.dir, "policies/a.test.toml", "z.toml");
    expect(keys(await loadAt(home.dir))).toEqual(["z.toml#/z"]);
  });

  test("a symlink that leads nowhere is never passed over in silence", async () => {
    using home = folder({ "policies/a.toml": api("/") });
    link(home.dir, "policies/gone.toml", "nowhere");
    link(home.dir, "policies/loop.toml", "loop.toml");
    link(home.dir, "policies/team", "nowhere");
    const { diagnostics } = await loadAt(home.dir);
    expect(diagnostics.map(({ severity }) => severity)).toEqual(["error", "error", "warning"]);
  });

  test("the two folders can be named separately", async () => {
    using home = folder({
      "p/a.toml": `${UPSTREAM}[[plugin]]\nscript = "x.js"`,
      "q/x.js": "export function onRequest() {}",
    });
    const loaded = await loadAt(home.dir, { policiesDir: `${home.dir}/p`, pluginsDir: `${home.dir}/q` });
    expect(loaded.snapshot.endpoints[0].file).toBe("p/a.toml");
  });

  test.each([
    ["no policies folder", {}, "this folder does not exist"],
    ["a file in its place", { policies: "x" }, "a file is where a folder should be"],
    ["no policy file", { "policies/README.md": "x" }, "there is no endpoint"],
    [
      "only [gateway] and comments",
      { "policies/g.toml": "[gateway]", "policies/a.toml": "# x" },
      "there is no endpoint",
    ],
    ["an empty file", { "policies/a.toml": api("/"), "policies/b.toml": "" }, "b.toml: this file is empty"],
    ["a file over the limit", { "policies/a.toml": "#".repeat(2 ** 24 + 1) }, "over the limit of 16 MiB"],
    ["policies without an endpoint", { "policies/a.toml": "[cors]" }, "nothing in it would apply"],
    ["an API without an upstream", { "policies/a.toml": '[[api]]\npath = "/"' }, "this API has no upstream"],
    ["a plugin without its folder", { "policies/a.toml": `${UPSTREAM}[[plugin]]\nscript = "x.js"` }, "x.js"],
  ])("%s is an error", async (_name, files, message) => {
    const { snapshot, problems } = await load(files);
    expect(snapshot).toBeUndefined();
    expect(problems).toEqual([expect.stringContaining(message)]);
  });

  test.skipIf(process.platform === "win32")("a pipe is refused, not waited on", async () => {
    using home = folder({ "policies/a.toml": api("/") });
    execFileSync("mkfifo", [path.join(home.dir, "policies/pipe.toml")]);
    expect((await loadAt(home.dir)).problems).toEqual([expect.stringContaining("not a regular file")]);
  });
});

describe("encodings", () => {
  const text = `# 中文 café\n${UPSTREAM}[[fault_rule]]\nbody = '''\né\n😀'''\n`;
  const utf16 = (value) => Buffer.from(value, "utf16le");

  test.each([
    ["a byte-order mark", Buffer.from(`\ufeff${text}`)],
    ["CRLF", Buffer.from(text.replaceAll("\n", "\r\n"))],
    ["CR", Buffer.from(text.replaceAll("\n", "\r"))],
    ["UTF-16LE with a mark and CRLF", utf16(`\ufeff${text.replaceAll("\n", "\r\n")}`)],
    ["UTF-16BE with a mark", utf16(`\ufeff${text}`).swap16()],
    ["UTF-16LE", utf16(text)],
    ["UTF-16BE", utf16(text).swap16()],
    ["UTF-16 that starts with a long Chinese comment", utf16(`#${"中".repeat(900)}${text}`)],
  ])("%s loads like the clean file", async (_name, bytes) => {
    const [rule] = applied((await loadClean(bytes)).apis[0], "fault_rule");
    expect([rule.written.body, rule.source.line]).toEqual(["é\n😀", 3]);
  });

  test.each([
    ["Latin-1", Buffer.from(`${UPSTREAM}# café au lait`, "latin1"), "2:6: these bytes are not valid UTF-8 text"],
    ["a cut character", Buffer.from(`${UPSTREAM}# é`).subarray(0, -1), "2:3: these bytes are not valid UTF-8 text"],
    ["half a UTF-16 unit", utf16(`\ufeff${UPSTREAM}#a`).subarray(0, -1), "2:2: these bytes are not valid UTF-16 text"],
    ["a zero byte", Buffer.from(`${UPSTREAM}\0\0`), "2:1: a zero byte is not valid UTF-8 or UTF-16 text"],
  ])("%s is an error at its place", async (_name, bytes, problem) => {
    const { problems, printed } = await load(bytes);
    expect(problems).toEqual([`a.toml:${problem}`]);
    expect(printed).toContain("save the file as UTF-8");
  });
});

describe("the record of a load", () => {
  const files = {
    "policies/a.toml": `${api("/a")}[[plugin]]\nscript = "x.js"`,
    "policies/sub/b.toml": api("/b"),
    "plugins/x.js": "export function onRequest() {}",
  };

  test("replays to the same configuration after the folder is gone", async () => {
    const first = await load(files);
    const again = await loadAt(first.dir, { replay: structuredClone(first.record) });
    expect(keys(again)).toEqual(["a.toml#/a", "sub/b.toml#/b"]);
  });

  test.each([
    ["nothing", true, () => {}],
    [
      "a log and an editor's swap file",
      true,
      (dir) => writeFiles(dir, { "policies/a.log": "", "policies/.a.swp": "" }),
    ],
    ["an edit of the same size", false, (dir) => writeFiles(dir, { "policies/sub/b.toml": api("/c") })],
    ["an edited plugin", false, (dir) => writeFiles(dir, { "plugins/x.js": "" })],
    ["a new file in a subfolder", false, (dir) => writeFiles(dir, { "policies/sub/c.toml": "" })],
    ["a removed file", false, (dir) => fs.rmSync(`${dir}/policies/a.toml`)],
    ["a removed folder", false, (dir) => fs.rmSync(`${dir}/policies`, { recursive: true })],
  ])("after %s, being current is %p", async (_name, current, change) => {
    using home = folder(files);
    const { record } = await loadAt(home.dir);
    change(home.dir);
    expect(recordIsCurrent(record)).toBe(current);
  });

  test.each([
    ["the policies folder", {}, "policies/a.toml"],
    ["a named file", { "policies/a.toml": `${UPSTREAM}upstream_ca = "../ca.pem"` }, "ca.pem"],
  ])("of a failure goes stale when %s appears", async (_name, before, missing) => {
    using home = folder(before);
    const { record } = await loadAt(home.dir);
    expect(recordIsCurrent(record)).toBe(true);
    writeFiles(home.dir, { [missing]: "x" });
    expect(recordIsCurrent(record)).toBe(false);
  });

  test("follows a ConfigMap's swap, under the same keys", async () => {
    using home = folder();
    publishConfigMap(home.dir, "v1", api("/a"));
    link(home.dir, "policies/a.toml", "..data/a.toml");
    const first = await loadAt(home.dir);
    publishConfigMap(home.dir, "v2", `${api("/a")}[[api]]\npath = "/b"`);
    expect(recordIsCurrent(first.record)).toBe(false);
    expect([keys(first), keys(await loadAt(home.dir))]).toEqual([["a.toml#/a"], ["a.toml#/a", "a.toml#/b"]]);
  });
});
