import { expect, test } from "bun:test";
import { EMPTY_BODY } from "../../src/http/body.ts";
import { HeaderList } from "../../src/http/headers.ts";
import { SimulatedClock } from "../../src/runtime/clock.ts";
import { parseUpstream } from "../../src/upstream/settings.ts";
import { Upstreams } from "../../src/upstream/upstreams.ts";
import { freePort, startOrigin, until } from "../support/http.ts";

const forward = { connectTimeout: 5000, upstreamRequestTimeout: 5000, upstreamResponseTimeout: 5000 };

/** A client on a simulated clock. Its `get` gives the reply's body, or the error. */
function clientOf(urls, resolve) {
  const clock = new SimulatedClock(0);
  const upstream = { members: urls.map(parseUpstream) };
  const upstreams = new Upstreams(clock, () => {}, { resolve });
  upstreams.configure([{ upstream, plan: { forward } }]);
  const get = () =>
    new Promise((done) => {
      const request = { upstream, forward, method: "GET", target: "/", headers: new HeaderList(), body: EMPTY_BODY };
      upstreams.send(request, {
        onUpstreamChosen() {},
        onUpstreamHead() {},
        onUpstreamWaiting() {},
        onUpstreamEnd: (chunk) => done(Buffer.from(chunk).toString()),
        onUpstreamError: (_kind, detail) => done(detail),
      });
    });
  return { clock, get, [Symbol.dispose]: () => upstreams.configure([]) };
}

// Only Linux answers on all of 127.0.0.0/8.
test.skipIf(process.platform !== "linux")("a name is followed as it changes, and outlives a DNS failure", async () => {
  const port = await freePort();
  const serve = (hostname) => Bun.serve({ hostname, port, fetch: () => new Response(hostname) });
  using _first = serve("127.0.0.1");
  using _second = serve("127.0.0.2");
  let answer;
  using client = clientOf([`http://app.test:${port}`], async () => answer ?? Promise.reject(new Error("no such name")));
  expect(await client.get()).toBe("cannot resolve app.test: no such name");
  answer = ["127.0.0.3", "127.0.0.1"];
  expect(await client.get()).toBe("127.0.0.1");
  answer = ["127.0.0.2"];
  expect(await client.get()).toBe("127.0.0.1");
  client.clock.advance(5000);
  await until(async () => (await client.get()) === "127.0.0.2");
  answer = undefined;
  client.clock.advance(5000);
  expect([await client.get(), await client.get()]).toEqual(["127.0.0.2", "127.0.0.2"]);
});

test("an ejected member is tried again after ten seconds", async () => {
  const port = await freePort();
  await using steady = await startOrigin((_req, res) => res.end("steady"));
  using client = clientOf([`http://127.0.0.1:${port}`, steady.url]);
  expect(await client.get()).toBe("steady");
  await using _back = await startOrigin((_req, res) => res.end("back"), port);
  client.clock.advance(9999);
  expect([await client.get(), await client.get()]).toEqual(["steady", "steady"]);
  client.clock.advance(1);
  expect([await client.get(), await client.get()]).toEqual(["back", "steady"]);
});
