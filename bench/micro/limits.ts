/** What `[ip]` and `[load]` add to a request, beside ipaddr.js merely parsing its address, and how lists scale. */
import ipaddr from "ipaddr.js";
import { createLimitMemory, openLimitStore } from "../../src/limits/index.ts";
import { parseRange } from "../../src/net/address.ts";
import { AddressSet } from "../../src/net/address-set.ts";
import { ip } from "../../src/policies/ip.ts";
import { load } from "../../src/policies/load.ts";
import { Exchange } from "../../src/policy/exchange.ts";
import type { LoadContext, RequestStage } from "../../src/policy/policy.ts";
import { systemClock } from "../../src/runtime/clock.ts";

type Parts = ConstructorParameters<typeof Exchange>;
type Job = (address: string) => unknown;

let seed = 1;
function random(below: number): number {
  seed = (seed * 48271) % 0x7fffffff;
  return seed % below;
}

const group = (): string => random(65536).toString(16);
// Clients and ranges are spread over the same space, and differ in their last part, so that no client is refused.
const FAMILIES = {
  IPv4: (last: number) => `${1 + random(223)}.${random(256)}.${random(256)}.${last}`,
  IPv6: (last: number) => `2${random(10)}0${random(10)}:${group()}:${group()}:${group()}::${last}`,
};

/** Nanoseconds a call: the best of many short rounds, taken in turn, so that a busy machine favours no one. */
function race(addresses: readonly string[], jobs: readonly Job[]): number[] {
  const calls = 5000;
  const best = jobs.map(() => Number.POSITIVE_INFINITY);
  for (let round = 0; round < 60; round++) {
    jobs.forEach((job, i) => {
      const start = performance.now();
      for (let call = 0; call < calls; call++) job(addresses[(round * calls + call) % addresses.length] as string);
      best[i] = Math.min(best[i] as number, ((performance.now() - start) * 1e6) / calls);
    });
  }
  return best.map(Math.round);
}

const limits = openLimitStore({ memory: createLimitMemory(2), worker: 0, clock: systemClock, log: console });
const services = { clock: systemClock, limits, observer: { finished() {} } } as unknown as Parts[1];
const api = { key: "shop.example.com POST /orders" } as Parts[3];

function requestThrough(stages: readonly RequestStage[]): Job {
  return (clientIp) => {
    const exchange = new Exchange({} as Parts[0], services, { clientIp } as Parts[2], api);
    for (const stage of stages) if (stage(exchange) !== undefined) throw new Error("a request was refused or delayed");
    exchange.end();
  };
}

async function allChecks(ranges: readonly string[]): Promise<Job> {
  const context = { trustedProxies: new AddressSet([]), isSet: () => false } as unknown as LoadContext;
  const rate = { count: 1e8, periodMs: 1000 };
  const options = { deny: ranges.map(parseRange), max_connections: 100, rate, burst: 100, ipv6_prefix: 64 };
  const { screen, admit } = await ip.build(options, context);
  const { inspect } = await load.build({ rate, max_delay: 0, status: 429 }, context);
  return requestThrough([screen, admit, inspect] as RequestStage[]);
}

const requests = [];
const builds = [];
for (const [family, address] of Object.entries(FAMILIES)) {
  const list = (count: number): string[] => Array.from({ length: count }, () => address(2));
  const jobs = [requestThrough([]), await allChecks(list(10)), await allChecks(list(100_000)), ipaddr.parse];
  for (const clients of [1, 1000, 100_000]) {
    const addresses = Array.from({ length: clients }, () => address(1));
    const [bare = 0, short = 0, long = 0, peer = 0] = race(addresses, jobs);
    const times = { "ns, 10 ranges": short - bare, "ns, 100,000 ranges": long - bare };
    requests.push({ family, clients, ...times, "× ipaddr.parse": Number(((long - bare) / peer).toFixed(2)) });
  }
  for (const ranges of [10_000, 100_000, 1_000_000]) {
    const texts = list(ranges);
    const start = performance.now();
    const { size } = new AddressSet(texts.map(parseRange));
    builds.push({ family, ranges, "ns a range to load": Math.round(((performance.now() - start) * 1e6) / size) });
  }
}
console.log("A deny list, max_connections, rate and [load] together:");
console.table(requests);
console.table(builds);
