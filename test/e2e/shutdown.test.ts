import { describe, expect, test } from "bun:test";
import { startGateway } from "../support/gateway.ts";
import { sleep, until } from "../support/http.ts";
import { steadyLoad } from "../support/runtime.ts";

const HALF = "x".repeat(20_000);
const draining = (gateway) => until(async () => (await gateway.admin("/readyz")).status === 503);

describe.each([1, 2])("with %d workers", (workers) => {
  test.concurrent("SIGTERM under load cuts no reply, logs every request and exits 0", async () => {
    const origin = async (_, response) => {
      response.write(HALF);
      await sleep(30);
      response.end(HALF);
    };
    await using gateway = await startGateway({ origin, workers });
    await using load = steadyLoad(gateway.port, { clients: 16, pause: 1 });
    await until(() => load.results.length > 64);
    gateway.child.kill("SIGTERM");
    expect(await gateway.exited).toEqual([0, null]);

    const replies = (await load.stop()).filter(({ error }) => error === undefined);
    expect(replies.filter(({ status, complete, text }) => status !== 200 || !complete || text !== HALF + HALF)).toEqual(
      [],
    );
    expect(replies).toHaveLength(gateway.seen.length);
    expect(await gateway.accessLog()).toHaveLength(replies.length);
  });

  test.concurrent("while it drains, /readyz is 503 and connections are refused, but a request in progress finishes", async () => {
    const held = [];
    await using gateway = await startGateway({ origin: (_, response) => held.push(response), workers });
    const reply = gateway.send();
    await until(() => held.length === 1);
    gateway.child.kill("SIGINT");
    await draining(gateway);
    await until(async () => {
      const socket = gateway.connect();
      const refused = await new Promise((done) =>
        socket.on("connect", () => done(false)).on("error", () => done(true)),
      );
      socket.destroy();
      return refused;
    });
    expect((await gateway.admin("/healthz")).status).toBe(200);
    gateway.child.kill("SIGHUP");

    held[0].end("late");
    expect((await reply).text).toBe("late");
    expect(await gateway.exited).toEqual([0, null]);
  });

  test.concurrent("a request that outlasts drain_timeout is cut and logged", async () => {
    const origin = (_, response) => response.write("begun");
    await using gateway = await startGateway({ origin, gateway: 'drain_timeout = "200ms"', workers });
    const socket = gateway.connect();
    socket.write("GET / HTTP/1.1\r\nHost: a\r\n\r\n");
    await until(() => socket.text.includes("begun"));
    gateway.child.kill("SIGTERM");
    expect(await gateway.exited).toEqual([0, null]);
    expect(socket.text).not.toEndWith("0\r\n\r\n");
    expect(await gateway.accessLog()).toMatchObject([{ incomplete: true }]);
  });

  test.concurrent("a second signal exits at once", async () => {
    await using gateway = await startGateway({ origin: () => {}, gateway: 'drain_timeout = "1h"', workers });
    const reply = gateway.send().catch(() => "cut");
    await until(() => gateway.seen.length === 1);
    gateway.child.kill("SIGTERM");
    await draining(gateway);
    gateway.child.kill("SIGTERM");
    expect(await gateway.exited).toEqual([143, null]);
    expect(await reply).toBe("cut");
  });
});
