// Runs a policy file's request stages on a simulated clock, without sockets.
import { loadConfig } from "../../src/config/load.ts";
import { HeaderList } from "../../src/http/headers.ts";
import { createLocalStore } from "../../src/limits/index.ts";
import { createQuotaMemory, openQuotaStore } from "../../src/limits/quota/index.ts";
import { InboundRequest } from "../../src/pipeline/ingress.ts";
import { runRequestStages } from "../../src/pipeline/stages.ts";
import { Exchange } from "../../src/policy/exchange.ts";
import { SimulatedClock } from "../../src/runtime/clock.ts";
import { folder } from "./gateway.ts";

async function load(toml, gateway = "") {
  using home = folder({
    "policies/gateway.toml": `[gateway]\n${gateway}\n`,
    "policies/case.toml": `upstream = "http://127.0.0.1:3000"\n${toml}\n`,
  });
  return await loadConfig({ dir: home.dir });
}

/** Each diagnostic as `severity at <its line's text>: message`. */
export async function diagnosticsOf(toml, gateway) {
  const lines = `\n\n${toml}`.split("\n");
  return (await load(toml, gateway)).diagnostics.map((it) => `${it.severity} at ${lines[it.line]}: ${it.message}`);
}

export async function simulate(toml, gateway) {
  const clock = new SimulatedClock(Date.UTC(2030, 0, 1));
  let site;
  const simulation = {
    queued: 0,
    clock,
    quotaMemory: createQuotaMemory(64),
    async reload(text) {
      const { snapshot, diagnostics } = await load(text, gateway);
      if (!snapshot) throw new Error(JSON.stringify(diagnostics));
      site = snapshot;
    },
    /** The result gains `passedAfter` (milliseconds) or `fault` once the stages are through. */
    send({ peer = "192.0.2.1", path = "/", headers = [] } = {}) {
      const head = { method: "GET", version: "1.1", target: path, peer: { address: peer } };
      const received = HeaderList.fromRaw(["Host", "example.com", ...headers]);
      const request = new InboundRequest({ ...head, headers: received }, site.trustedProxies);
      const api = site.apis.find((candidate) => candidate.path === path);
      const exchange = new Exchange(site, services, request, api);
      const result = { exchange, status: undefined };
      const settle = (fault) => {
        if (exchange.ended) return;
        result.status = fault?.status ?? 200;
        if (fault) Object.assign(result, { fault, reply: fault.toReply() });
        else result.passedAfter = clock.now() - exchange.startedAt;
      };
      const outcome = runRequestStages(exchange, [...api.plan.beforeBody, ...api.plan.afterBody]);
      if (outcome instanceof Promise) outcome.then(settle);
      else settle(outcome);
      return result;
    },
    atOnce: (count, request) => Array.from({ length: count }, () => simulation.send(request)),
    /** Lets every queued request have its turn. */
    async drain() {
      for (let ms = 0; ms !== undefined; ms = clock.nextTimer()) {
        clock.advance(ms);
        await new Promise(setImmediate);
      }
    },
  };
  const quotas = openQuotaStore({ memory: simulation.quotaMemory, worker: 0, clock });
  const observer = { finished() {}, queued: (_, change) => (simulation.queued += change) };
  const services = { clock, limits: createLocalStore(clock), quotas, observer, log: console };
  await simulation.reload(toml);
  return simulation;
}
