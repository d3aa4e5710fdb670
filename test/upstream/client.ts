import { EMPTY_BODY } from "../../src/http/body.ts";
import { HeaderList } from "../../src/http/headers.ts";
import { SimulatedClock } from "../../src/runtime/clock.ts";
import { parseUpstream } from "../../src/upstream/settings.ts";
import { Upstreams } from "../../src/upstream/upstreams.ts";

/** The upstream client on a simulated clock. Its `get` gives the reply's body, or the error. */
export function clientOf(urls, options = {}) {
  let use;
  const clock = new SimulatedClock(0);
  const changes = [];
  const logged = [];
  const note = (message, fields) => logged.push({ message, ...fields });
  const log = { info: note, warn: note };
  const upstreams = new Upstreams(clock, ({ healthy }) => changes.push(healthy), { log, resolve: options.resolve });
  const client = {
    clock,
    upstreams,
    changes,
    logged,
    attempts: 0,
    reload(members, { health, hosts = [], preserveHost, connectTimeout = 20_000 } = {}) {
      const forward = { connectTimeout, upstreamRequestTimeout: 20_000, upstreamResponseTimeout: 20_000, preserveHost };
      use = { upstream: { members: members.map(parseUpstream) }, plan: { forward, health }, endpoint: { hosts } };
      upstreams.configure([use]);
    },
    get: ({ headers = [], ...more } = {}) =>
      new Promise((done) => {
        const head = { method: "GET", target: "/", headers: HeaderList.fromRaw(headers), body: EMPTY_BODY };
        upstreams.send(
          { upstream: use.upstream, ...use.plan, ...use.endpoint, ...head, ...more },
          {
            onUpstreamChosen: () => client.attempts++,
            onUpstreamHead() {},
            onUpstreamWaiting() {},
            onUpstreamEnd: (chunk) => done(Buffer.from(chunk).toString()),
            onUpstreamError: (_kind, detail) => done(detail),
          },
        );
      }),
    async several(count, request) {
      const texts = [];
      while (texts.length < count) texts.push(await client.get(request));
      return texts;
    },
    [Symbol.dispose]: () => upstreams.configure([]),
  };
  client.reload(urls, options);
  return client;
}
