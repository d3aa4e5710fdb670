import { afterAll, beforeAll, describe, expect, test } from "bun:test";
import { faultName } from "../support/gateway.ts";
import { startOrigin, until } from "../support/http.ts";
import { startPlugins } from "../support/plugins.ts";

const CPU = "ran for more than its 50ms of CPU time";
const MEMORY = "used more than its 4MiB of memory";
const STACK = "stack overflow";
const SMALL = 'memory = "4MiB"\ncpu = "20s"';
const PATIENT = 'cpu = "20s"';

// Each runs on line 3. A failure with no statement of its own is put at the hook, on line 1.
const RUNAWAYS = [
  ["a throw", 'throw new Error("boom")', "Error: boom", 3],
  ["a rejection", 'return Promise.reject(new RangeError("boom"))', "RangeError: boom", 3],
  ["a thrown value that is no Error", "throw { code: 7 }", "threw { code: 7 }", 1],
  ["a thrown value that loops when shown", "throw { toJSON() { for (let i = 0; ; ) i++; } }", CPU, 1],
  ["an endless loop", "for (let i = 0; ; ) i++", CPU, 3],
  ["an endless loop that catches", "for (let i = 0; ; ) try { while (true) i++; } catch {} finally { i++; }", CPU, 3],
  ["a slow string search", '"a".repeat(4e5).indexOf("a".repeat(4e4) + "b")', CPU, 3],
  ["a slow array search", "new Array(2 ** 31).indexOf(1)", CPU, 3],
  ["a backtracking pattern", '/(a+)+$/.test("a".repeat(50) + "b")', CPU, 3],
  ["big integer arithmetic", "for (;;) (7n ** 300000n).toString()", CPU, 3],
  ["endless large copies", "const a = new Uint8Array(8e6), b = a.slice(); for (;;) a.set(b)", CPU, 3],
  ["endless work in the host", "const a = new Uint8Array(4e6); for (;;) crypto.sha256(a)", CPU, 3],
  ["recursion that branches", "const f = (n) => n && f(n - 1) + f(n - 1); f(99)", CPU, 3],
  ["recursion that catches its overflow", "const f = () => { try { f(); } catch { f(); } }; f()", CPU],
  ["endless promise jobs", "const f = () => { Promise.resolve().then(f); }; f()", CPU],
  ["endless awaits", "return (async () => { for (let i = 0; ; ) await i++; })()", CPU],
  ["a promise that never settles", "return new Promise(() => {})", "a promise that never settles", 1],
  ["a thenable that never settles", "return { then() {} }", "a promise that never settles", 1],
  ["deep recursion", "const f = () => f() + 1; f()", STACK, 3, PATIENT],
  ["deep recursion in the JSON parser", 'JSON.parse("[".repeat(1e6))', STACK, 3, PATIENT],
  ["deep recursion in the compiler", 'eval("(".repeat(1e5))', STACK, 3, PATIENT],
  ["hoarded buffers", "globalThis.all = []; for (;;) all.push(new Uint8Array(1e5))", MEMORY, 3, SMALL],
  ["hoarded objects", "globalThis.all = new Set(); for (;;) all.add({})", MEMORY, 3, SMALL],
  ["hoarding that catches", 'const a = []; for (;;) try { a.push("x".repeat(1e5)); } catch {}', MEMORY, 3, SMALL],
  ["one huge allocation", "new ArrayBuffer(2 ** 30)", MEMORY, 3, SMALL],
].map(([name, code, message, line, keys], index) => ({ name, code, message, line, keys, api: `runaway${index}` }));

const runaway = (code) => `export function onRequest(request) {
  if (request.path.endsWith("/good")) return;
  ${code};
}`;

/** Waits in its hook on /wait, keeps state on /state, and breaks a limit on /loop and /search. */
const bystander = (url) => `let requests = 0;
export async function onRequest(request, ctx) {
  const action = request.path.split("/")[2];
  if (action === "loop") for (let i = 0; ; ) i++;
  if (action === "search") new Array(2 ** 31).indexOf(1);
  if (action === "wait") await fetch("${url}/held");
  if (action === "state") ctx.state.mine = "kept";
  if (action === "count") return { status: 200, body: String(++requests) };
}
export function onResponse(response, ctx) {
  if (ctx.request.path.endsWith("/state")) response.headers.set("x-state", ctx.state.mine);
}`;

let gateway;
let service;
const held = [];
const hold = (req, res) => (/(held|state|plain)$/.test(req.url) ? held.push(res) : res.end("ok"));
const release = () => held.splice(0).map((res) => res.end("ok"));

beforeAll(async () => {
  service = await startOrigin(hold);
  const neighbours = { script: bystander(service.url), keys: `allow.net = "127.0.0.1:${service.port}"` };
  gateway = await startPlugins(
    {
      ...Object.fromEntries(RUNAWAYS.map(({ api, code, keys }) => [api, { script: runaway(code), keys }])),
      trapped: neighbours,
      interrupted: { ...neighbours, keys: `${neighbours.keys}\ncpu = "500ms"` },
      cycles: {
        keys: SMALL,
        script: `export function onRequest() {
          const garbage = { bytes: new Uint8Array(200_000) };
          garbage.self = garbage;
        }`,
      },
      random: runaway('console.log(Math.random()); "a".repeat(4e5).indexOf("a".repeat(4e4) + "b")'),
      paused: {
        keys: 'cpu = "1s"',
        script: `export function onRequest() {
          for (const end = Date.now() + 400; Date.now() < end; );
          for (let i = 0; i < 1e5; i++);
        }`,
      },
    },
    { origin: hold },
  );
});
afterAll(async () => {
  await gateway[Symbol.asyncDispose]();
  await service[Symbol.asyncDispose]();
});

describe("a runaway script fails its request, names its line, and leaves the next request working", () => {
  test.each(RUNAWAYS)("$name", async ({ api, message, line }) => {
    const reply = await gateway.send(`/${api}/bad`);
    expect([reply.status, faultName(reply)]).toEqual([500, "PluginFailed"]);
    expect(reply.text).not.toContain(".js");
    expect(gateway.seen.map(({ url }) => url)).not.toContain(`/${api}/bad`);
    const logged = await gateway.logged(`${api}.js`, message);
    expect(logged.message).toStartWith(`plugins/${api}.js:${line === undefined ? "" : `${line}:`}`);
    expect((await gateway.send(`/${api}/good`)).text).toBe("ok");
  });
});

describe("requests that are under way when another breaks a limit", () => {
  async function during(api, culprit) {
    const replies = ["wait", "state", "plain"].map((action) => gateway.send(`/${api}/${action}`));
    await until(() => held.length === 3);
    expect((await gateway.send(`/${api}/${culprit}`)).status).toBe(500);
    release();
    return Promise.all(replies);
  }

  test("after a trap, those that had something inside the sandbox fail cleanly, and the rest go on", async () => {
    await gateway.send("/trapped/count");
    const [waiting, stateful, plain] = await during("trapped", "search");
    expect([faultName(waiting), faultName(stateful), plain.text]).toEqual(["PluginFailed", "PluginFailed", "ok"]);
    await gateway.logged("trapped.js", "the plugin was restarted, after another request broke a limit");
    await gateway.logged("trapped.js", "ctx.state was lost");
    expect((await gateway.send("/trapped/count")).text).toBe("1");
  });

  test("after a loop that could be interrupted, all finish, and then the script starts afresh", async () => {
    await gateway.send("/interrupted/count");
    const [waiting, stateful, plain] = await during("interrupted", "loop");
    expect([waiting.text, stateful.headers["x-state"], plain.text]).toEqual(["ok", "kept", "ok"]);
    expect((await gateway.send("/interrupted/count")).text).toBe("1");
  });
});

test("cyclic garbage that holds large buffers is collected before it fills the heap", async () => {
  for (let i = 0; i < 100; i++) expect((await gateway.send("/cycles")).status).toBe(200);
});

test("Math.random does not repeat itself after a restart", async () => {
  await gateway.send("/random");
  await gateway.send("/random");
  const numbers = () => gateway.log().filter(({ plugin, level }) => plugin === "random.js" && level === "info");
  await until(() => numbers().length === 2);
  expect(numbers()[0].message).not.toBe(numbers()[1].message);
});

test("time for which the process is not running does not count against a hook", async () => {
  const reply = gateway.send("/paused");
  await Bun.sleep(100);
  gateway.child.kill("SIGSTOP");
  await Bun.sleep(1200);
  gateway.child.kill("SIGCONT");
  expect((await reply).status).toBe(200);
});
