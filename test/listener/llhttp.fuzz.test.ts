// Request smuggling is two parsers that disagree. Here the other one is llhttp, behind the gateway and beside it.
import { expect, test } from "bun:test";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { METHODS } from "node:http";
import net from "node:net";
import fc from "fast-check";
import { startGateway } from "../support/gateway.ts";
import { HOST, request } from "../support/http.ts";
import { cuts, damaged, readInMemory, seeded, split } from "./requests.ts";

/** llhttp's refusals of a head that it frames no differently. */
const isForeign = ({ method, target }) => !METHODS.includes(method) || /[\x80-\xff]/.test(target);
/** The gateway resolves dot segments; the fuzzer's other targets pass as they are. */
const comparable = (requests) =>
  requests.map((read) => (/^\/[^.%]*(\?|$)/.test(read.target) ? read : { ...read, target: expect.any(String) }));

test.each([true, false])(
  "llhttp reads exactly the requests that were forwarded, with request_buffering = %p",
  async (buffering) => {
    const node = spawn("node", [`${import.meta.dir}/llhttp-origin.mjs`]);
    using _ = { [Symbol.dispose]: () => node.kill("SIGKILL") };
    const port = Number((await once(node.stdout, "data"))[0]);
    const toml = `[forward]\nrequest_buffering = ${buffering}`;
    await using gateway = await startGateway({
      upstream: `http://${HOST}:${port}`,
      toml,
      gateway: 'access_log = "off"',
    });

    async function notesAfter(to, pieces) {
      const socket = net.connect({ port: to, host: HOST, noDelay: true, allowHalfOpen: true }).on("error", () => {});
      const closed = new Promise((resolve) => socket.on("close", resolve));
      let replies = "";
      socket.on("data", (chunk) => (replies += chunk));
      for (const bytes of pieces) await new Promise((sent) => socket.write(bytes, () => setImmediate(sent)));
      socket.end();
      await closed;
      const statuses = replies.match(/(?<=HTTP\/1.1 )\d{3}/g) ?? [];
      return { ...JSON.parse((await request(port, "/_taken")).text), statuses };
    }

    let forwarded = 0;
    let refused = 0;
    const property = fc.asyncProperty(damaged, cuts, async (text, sizes) => {
      const ours = await readInMemory(split(text, [text.length]));
      fc.pre(!ours.requests.some(isForeign));
      const behind = await notesAfter(gateway.port, split(text, sizes));
      const passed = behind.statuses.filter((status) => status === "200").length;
      expect(behind.requests).toEqual(comparable(ours.requests.slice(0, passed)));
      // A streamed body that breaks off is cut short, which the upstream must notice.
      const mistakes = behind.errors.filter((code) => buffering || code !== "HPE_INVALID_EOF_STATE");
      if (buffering || mistakes.some((code) => !/METHOD|URL/.test(code))) expect(mistakes).toEqual([]);
      // Either may stop at something that the other takes, but up to there they agree.
      const beside = await notesAfter(port, split(text, [text.length]));
      const both = Math.min(beside.requests.length, ours.requests.length);
      expect(ours.requests.slice(0, both)).toEqual(beside.requests.slice(0, both));
      forwarded += passed;
      refused += Number(ours.refused);
    });
    await fc.assert(property, seeded(250));
    expect(Math.min(forwarded, refused)).toBeGreaterThan(50);
  },
);
