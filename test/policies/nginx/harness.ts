// Builds the policy and runs its two stages on one request, without a server.
import { bytesOf } from "../../../src/http/body.ts";
import { HeaderList } from "../../../src/http/headers.ts";
import { nginx } from "../../../src/policies/nginx/index.ts";
import { Exchange } from "../../../src/policy/exchange.ts";
import { Fault } from "../../../src/policy/fault.ts";
import { Reply } from "../../../src/policy/reply.ts";
import { parseUpstream } from "../../../src/upstream/settings.ts";

export const NOW = Date.UTC(2030, 0, 15, 12, 0, 0, 250);

function noFile() {
  throw new Error("there is no such file");
}

export function load(directives, { dryRun = false, budget = nginx.schema.properties.regex_budget.default } = {}) {
  const [errors, warnings] = [[], []];
  const into = (list) => (message, place) => list.push({ message, ...place });
  const spelled = {};
  const context = {
    ...{ dryRun, filledIn: () => [], error: into(errors), warn: into(warnings), outer: [], addsToOuter: false },
    ...{ folderOf: () => "/policies", files: { text: noFile, glob: () => [] }, embed: async () => undefined },
    spell({ table, keys }) {
      spelled[table] = { ...spelled[table], ...keys };
    },
  };
  return { behaviour: nginx.build({ directives, regex_budget: budget }, context), errors, warnings, spelled };
}

const listOf = (headers) => HeaderList.fromRaw(Object.entries(headers).flat());
const linesOf = (list) => Object.fromEntries(list.keys.map((key) => [key, list.all(key).join(" | ")]));

/** `refusedBy` is the fault of an earlier policy. `request` and `exchange` override fields of those objects. */
export function pass(behaviour, options = {}) {
  const { target = "/", headers = {}, status = 200, reply = {}, dryRun, refusedBy, preserveHost } = options;
  const [, path, query] = /^([^?]*)(?:\?(.*))?$/s.exec(target);
  const request = {
    ...{ id: "id-1", method: "GET", version: "1.1", scheme: "http", authority: "shop.test:8080", host: "shop.test" },
    ...{ peer: "192.0.2.1", clientIp: "192.0.2.1", peerPort: 50000, localPort: 8080, trusted: false },
    ...{ target, path, query, received: listOf(headers), headers: listOf(headers), ...options.request },
  };
  const members = (options.members ?? ["http://10.0.0.5:3000"]).map(parseUpstream);
  const api = { plan: { forward: { preserveHost } }, upstream: { members }, endpoint: { hosts: options.hosts ?? [] } };
  const exchange = Object.assign(
    new Exchange({}, { clock: { now: () => NOW, date: () => NOW } }, request, api),
    options.exchange,
  );
  const verdict = refusedBy ?? behaviour.admit?.(exchange);
  const enforced = dryRun && !refusedBy ? undefined : verdict;
  if (enforced) exchange.decidedBy = {};
  if (enforced instanceof Fault) exchange.fault = enforced;
  const response = exchange.fault?.toReply() ?? enforced ?? new Reply(status, listOf(reply), undefined);
  exchange.response = response;
  behaviour.respond?.(exchange, response);
  return {
    verdict: verdict instanceof Fault ? verdict.name : verdict?.status,
    status: response.status,
    headers: linesOf(response.headers),
    body: response.body && bytesOf(response.body).toString(),
    target: enforced ? undefined : `${request.path}${request.query === undefined ? "" : `?${request.query}`}`,
    sent: linesOf(request.headers),
    host: request.upstreamHost,
    received: linesOf(request.received),
  };
}

export function run(directives, options = {}) {
  const { behaviour, errors } = load(directives, options);
  if (errors.length > 0) throw new Error(errors[0].message);
  return pass(behaviour, options);
}

/** For fast-check. */
export const settings = (runs) => ({
  seed: Number(process.env.FUZZ_SEED ?? 4),
  numRuns: runs * Number(process.env.FUZZ_ROUNDS ?? 1),
});
