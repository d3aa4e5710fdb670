/**
 * The clients that overload the gateway, as a process of their own so that they do not delay the ones that are timed:
 * `bun troubles.ts PORT SECONDS`. It prints its `Outcomes` as JSON.
 */
import { connect } from "node:net";
import { brotliCompressSync, constants } from "node:zlib";
import { HOST } from "../../process.ts";

/** For each trouble, how often each outcome came: a status and its fault, `closed`, or `held` until the end. */
export type Outcomes = Record<string, Record<string, number>>;

interface Trouble {
  readonly clients: number;
  readonly bytes: Uint8Array;
}

/** After a refusal. The bounds stay full at this pace; at a faster one these clients need a core of their own. */
const PAUSE_MS = 5000;

const get = (path: string): Buffer => Buffer.from(`GET ${path} HTTP/1.1\r\nHost: soak\r\n\r\n`);
const post = (path: string, body: Uint8Array, headers = ""): Buffer =>
  Buffer.concat([
    Buffer.from(`POST ${path} HTTP/1.1\r\nHost: soak\r\nContent-Length: ${body.length}\r\n${headers}\r\n`),
    body,
  ]);

/** A few bytes that need a 16 MiB window. */
const inflating = brotliCompressSync(`[${" ".repeat(20e6)}1]`, {
  params: { [constants.BROTLI_PARAM_LGWIN]: 24, [constants.BROTLI_PARAM_QUALITY]: 5 },
});

const TROUBLES: Record<string, Trouble> = {
  rewritten: { clients: 100, bytes: post("/rewritten", Buffer.alloc(4e6, "x")) },
  inflated: {
    clients: 80,
    bytes: post("/inflated", inflating, "Content-Type: application/json\r\nContent-Encoding: br\r\n"),
  },
  stalled: { clients: 600, bytes: get("/stalled") },
  "calling-stalled": { clients: 300, bytes: get("/calling-stalled") },
  spinning: { clients: 60, bytes: get("/spinning") },
  hoarding: { clients: 400, bytes: post("/hoarding", Buffer.from("order")) },
  silent: { clients: 300, bytes: Buffer.alloc(0) },
  "half a head": { clients: 300, bytes: Buffer.from("GET /plain HTTP/1.1\r\nHost: so") },
};

const [port, seconds] = process.argv.slice(2).map(Number) as [number, number];
const outcomes: Outcomes = {};

function attempt(bytes: Uint8Array): Promise<string> {
  const { promise, resolve } = Promise.withResolvers<string>();
  const socket = connect(port, HOST).on("error", () => {});
  let reply = "";
  socket.on("close", () => resolve("closed")).write(bytes);
  socket.on("data", (chunk: Buffer) => {
    reply += chunk.toString("latin1");
    const status = reply.slice(9, 12);
    const fault = /"errorcode": ?"[\w.]*?(\w+)"/.exec(reply)?.[1];
    if (status !== "200" && fault === undefined) return;
    const advice = status === "503" && !/^retry-after:/im.test(reply) ? " without Retry-After" : "";
    resolve(fault === undefined ? status : `${status} ${fault}${advice}`);
    socket.destroy();
  });
  return promise;
}

async function pester(name: string, { bytes }: Trouble, delay: number): Promise<never> {
  outcomes[name] ??= {};
  const counts = outcomes[name];
  const count = (outcome: string, by: number): void => {
    counts[outcome] = (counts[outcome] ?? 0) + by;
  };
  await Bun.sleep(delay);
  for (;;) {
    count("held", 1);
    const outcome = await attempt(bytes);
    count("held", -1);
    count(outcome, 1);
    if (outcome !== "200") await Bun.sleep(PAUSE_MS);
  }
}

for (const [name, trouble] of Object.entries(TROUBLES)) {
  for (let client = 0; client < trouble.clients; client++)
    void pester(name, trouble, (PAUSE_MS * client) / trouble.clients);
}
await Bun.sleep(seconds * 1000);
await Bun.write(Bun.stdout, JSON.stringify(outcomes));
process.exit();
