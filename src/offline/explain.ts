import { isUtf8 } from "node:buffer";
import { fromByteString, type HeaderList } from "../http/headers.ts";
import type { Api } from "../policy/api.ts";
import type { Exchange } from "../policy/exchange.ts";
import type { RoutedSite } from "../router/router.ts";
import { EMPTY_REPLY } from "./canned-call.ts";
import { shownValue } from "./credentials.ts";
import type { ExplainedMessage, ExplainRequest, Explanation } from "./explanation.ts";
import { offlineRequest, parseUrl } from "./request.ts";
import { type Outcome, Simulation } from "./simulation.ts";
import { describeFault, describePolicy, Trace } from "./trace.ts";

const SHOWN_CHARACTERS = 2000;
/** Keys whose values are Sluice's own words, which a secret such as "pass" must not garble. */
const VOCABULARY: ReadonlySet<string> = new Set(["policy", "level", "phase", "verdict"]);

function describeMessage({ site, request }: Exchange, headers: HeaderList, body: Buffer): ExplainedMessage {
  // Masked before it is cut, so that no secret is left in half.
  const text = isUtf8(body) && !body.includes(0) ? site.redact(body.toString()) : null;
  return {
    headers: headers
      .entries()
      .map(([name, value]) => [name, fromByteString(shownValue(name, value, request.received))]),
    body: text !== null && text.length > SHOWN_CHARACTERS ? `${text.slice(0, SHOWN_CHARACTERS).toWellFormed()}…` : text,
    bodyBytes: body.length,
  };
}

function describeApi({ api, params }: Exchange): Explanation["api"] {
  if (!("source" in api)) return null;
  const { name, path, source } = api as Api;
  return { name, path, file: source.file, line: source.line, params };
}

/** What the gateway would do with a request that is the first it sees. Throws InvalidRequest for one that is no request. */
export async function explain(site: RoutedSite, written: ExplainRequest): Promise<Explanation> {
  const request = offlineRequest(written);
  const trace = new Trace();
  const simulation = new Simulation(site, Date.now(), (url, method) => void trace.notSent(`${method} ${url}`));
  const { promise, resolve } = Promise.withResolvers<Outcome>();
  simulation.send(request, EMPTY_REPLY, resolve, trace.hear.bind(trace));
  await simulation.run();
  const { exchange, headers, body, upstream } = await promise;

  const { beforeBody, afterBody } = exchange.api.plan;
  const api = describeApi(exchange);
  const unreached = api ? [...beforeBody, ...afterBody].filter((step) => !trace.heard.has(step)) : [];
  const explanation: Explanation = {
    request: { method: exchange.request.method, url: parseUrl(written.url), clientIp: exchange.clientIp },
    api,
    stages: trace.stages,
    skipped: [...new Set(unreached.map((step) => step.applied))].map(describePolicy),
    upstream: upstream
      ? {
          method: upstream.method,
          url: upstream.origin + upstream.target,
          ...describeMessage(exchange, upstream.headers, upstream.body),
        }
      : null,
    response: { status: exchange.status, ...describeMessage(exchange, headers, body) },
    fault: describeFault(exchange.fault),
    undecided: trace.undecided,
    notes: simulation.notes,
  };
  return JSON.parse(JSON.stringify(explanation), (key, value) =>
    typeof value === "string" && !VOCABULARY.has(key) ? site.redact(value) : value,
  );
}
