import { expect, test } from "bun:test";
import fs from "node:fs";
import path from "node:path";
import { loadConfig } from "../../src/config/load.ts";
import { Reloader } from "../../src/server/reloader.ts";
import { folder } from "../support/gateway.ts";
import { sleep, until } from "../support/http.ts";

const UPSTREAM = 'upstream = "http://127.0.0.1:1"\n';
const api = (name) => `[[api]]\nname = "${name}"\npath = "/${name}"\n`;

/** `hooks` run inside a reload, so a test can change files at an exact moment. */
async function watched(hooks = {}) {
  const home = folder({ "policies/a.toml": UPSTREAM });
  const applied = [];
  const append = (text) => fs.appendFileSync(path.join(home.dir, "policies/a.toml"), text);
  const steps = {
    async load() {
      const loaded = await loadConfig({ dir: home.dir });
      hooks.afterLoad?.(append);
      return loaded;
    },
    async apply({ snapshot }) {
      applied.push(snapshot.apis.map(({ name }) => name).join());
      hooks.duringApply?.(append, reloader);
    },
  };
  const reloader = new Reloader((await loadConfig({ dir: home.dir })).record, steps, console);
  return {
    applied,
    append,
    reloader,
    [Symbol.dispose]() {
      reloader.stop();
      home[Symbol.dispose]();
    },
  };
}

test("a file that is still being written is not applied, though each part of it is valid", async () => {
  const rest = [api("b"), api("c")];
  using site = await watched({ afterLoad: (append) => rest.length > 0 && append(rest.shift()) });
  site.append(api("a"));
  await until(() => site.applied.length > 0);
  expect(site.applied).toEqual(["a,b,c"]);
});

test("a change during a reload brings another", async () => {
  const rest = [api("b")];
  using site = await watched({ duringApply: (append) => rest.length > 0 && append(rest.shift()) });
  site.append(api("a"));
  await until(() => site.applied.length === 2);
  expect(site.applied).toEqual(["a", "a,b"]);
});

test("signals add up to one reload, and nothing reloads without a cause", async () => {
  using site = await watched();
  for (let i = 0; i < 50; i++) site.reloader.force();
  await until(() => site.applied.length > 0);
  await sleep(600);
  expect(site.applied).toHaveLength(1);
});

test("a reload that is waiting when the gateway stops is dropped", async () => {
  using site = await watched({ afterLoad: () => site.reloader.stop() });
  site.reloader.force();
  await sleep(300);
  expect(site.applied).toEqual([]);
});
