// A short round by default. With SLUICE_LONG=1: a thousand failures, a million good calls and a hundred reloads.
import { describe, expect, test } from "bun:test";
import fs from "node:fs";
import { until } from "../support/http.ts";
import { startPlugins } from "../support/plugins.ts";

const LONG = Boolean(process.env.SLUICE_LONG);
const [FAILURES, CALLS, RELOADS] = LONG ? [1000, 1_000_000, 100] : [60, 6000, 20];
const TIME = LONG ? 3_600_000 : 120_000;
const CONNECTIONS = 16;
/** Room for the JIT and for garbage that has not been collected yet. */
const SLACK_MIB = 40;

const RUNAWAY = `const ways = [
  () => { for (;;); },
  () => new Array(2 ** 31).indexOf(1),
  function jobs() { Promise.resolve().then(jobs); },
  () => new Promise(() => {}),
  function deep() { return deep() + 1; },
  () => { for (globalThis.hoard = []; ; ) hoard.push(new Uint8Array(1e6)); },
];
export const onRequest = (request) => request.query.has("way") ? ways[request.query.get("way") % ways.length]() : undefined;`;

// Its heap is so small that it fails if a request leaves its state behind. In the long round, a few bytes will do.
const STATEFUL = `export async function onRequest(request, ctx) {
  ctx.state.ballast = new Uint8Array(2000);
  ctx.state.host = await request.headers.get("host");
  try { request.headers.set("x-bad", "\\n"); } catch {}
}
export function onResponse(response, ctx) {
  response.headers.set("x-host", ctx.state.host + crypto.sha256(ctx.state.ballast));
}`;

function residentMib({ child }) {
  return Number(/VmRSS:\s*(\d+)/.exec(fs.readFileSync(`/proc/${child.pid}/status`, "utf8"))[1]) / 1024;
}

/** Does `count` of something in ten parts, after one for warming up. Memory must end where it began. */
async function expectFlat(gateway, what, count, work) {
  const sizes = [];
  for (let part = 0; part <= 10; part++) {
    await work(count / 10);
    sizes.push(Math.round(residentMib(gateway)));
  }
  if (LONG) console.log(`${count} ${what}, resident MiB after each tenth: ${sizes.join(" ")}`);
  expect(Math.min(...sizes.slice(-3)) - Math.max(...sizes.slice(0, 3))).toBeLessThan(SLACK_MIB);
}

describe.skipIf(process.platform !== "linux")("memory stays flat", () => {
  const options = { gateway: 'access_log = "off"' };

  test(
    "over failures of every kind",
    async () => {
      await using gateway = await startPlugins(
        { runaway: { script: RUNAWAY, keys: 'cpu = "30ms"\nmemory = "8MiB"' } },
        options,
      );
      let way = 0;
      await expectFlat(gateway, "failures", FAILURES, async (count) => {
        for (let i = 0; i < count; i++) {
          expect((await gateway.send(`/runaway?way=${way++}`)).status).toBe(500);
          expect((await gateway.send("/runaway")).status).toBe(200);
        }
      });
    },
    TIME,
  );

  test(
    "over good calls",
    async () => {
      await using gateway = await startPlugins(
        { stateful: { script: STATEFUL, keys: 'cpu = "10s"\nmemory = "1MiB"' } },
        options,
      );
      await expectFlat(gateway, "hook calls", CALLS, async (count) => {
        let requests = count / 2;
        const client = async () => {
          while (requests-- > 0) {
            const reply = await fetch(`${gateway.url}/stateful`);
            if ((await reply.text()) !== "ok") throw new Error(gateway.stderr());
            gateway.seen.length = 0;
          }
        };
        await Promise.all(Array.from({ length: CONNECTIONS }, client));
      });
    },
    TIME,
  );

  test(
    "over reloads",
    async () => {
      const heavy = "const table = new Uint8Array(4e6).fill(1); export const onRequest = () => void table;";
      await using gateway = await startPlugins({ heavy }, options);
      const reloads = () => gateway.log().filter(({ message }) => message === "configuration reloaded").length;
      await expectFlat(gateway, "reloads", RELOADS, async (count) => {
        for (let i = 0; i < count; i++) {
          const before = reloads();
          gateway.child.kill("SIGHUP");
          await until(() => reloads() > before);
          expect((await gateway.send("/heavy")).status).toBe(200);
        }
      });
    },
    TIME,
  );
});
