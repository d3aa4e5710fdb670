import type { Body } from "../../http/body.ts";
import type { Exchange } from "../../policy/exchange.ts";
import type { Fault } from "../../policy/fault.ts";
import { type Behaviour, definePolicy } from "../../policy/policy.ts";
import type { Reply } from "../../policy/reply.ts";
import type { GatewayRequest } from "../../policy/request.ts";
import { checkContent } from "./check.ts";
import { type ContentType, readContentType } from "./content-type.ts";
import { executionFailed, inflatesTooFar, sourceFault } from "./faults.ts";
import type { Violation } from "./scanner.ts";
import { KEY, meaningOf, nameInFile, resolveSettings, type Settings, schema } from "./settings.ts";

type Outcome = Fault | undefined;

/** Decides what becomes of a fault. */
type OnFault = (exchange: Exchange, fault: Fault) => Outcome;

/** How far a body may inflate where `max_body` sets no limit. */
const LARGEST_INFLATED = 2 ** 30;

/** Keeps a few kilobytes from a client from buying all of `max_body` in scanning. A reply is held to `max_body` alone. */
const HIGHEST_RATIO = { request: 100, response: Number.POSITIVE_INFINITY };

const NOT_JSON: Violation = { kind: "invalid", reason: "Expecting a JSON Content-Type" };
const TOO_LARGE: Violation = { kind: "size", reason: "The reply is too large to be held for the check" };

/** The client's type counts, and so does the one that the upstream will get. */
function typeOfRequest({ received, headers }: GatewayRequest): ContentType {
  const sent = received.get("content-type");
  const forwarded = headers.get("content-type");
  return readContentType(sent === forwarded || sent === undefined ? forwarded : `${sent}, ${forwarded ?? ""}`);
}

function hasContent({ request }: Exchange, { status }: Reply): boolean {
  return request.method !== "HEAD" && status !== 101 && status !== 204 && status !== 304;
}

/** The stages that check one of the two messages. */
function checker(settings: Settings, message: "request" | "response", onFault: OnFault, enforces = true): Behaviour {
  const { limits, nonJson } = settings;
  const applies = (type: ContentType): boolean => type.maybeJson || nonJson !== "skip";
  const maxRatio = HIGHEST_RATIO[message];
  const notJson = executionFailed(settings, NOT_JSON, message === "request" ? 415 : settings.status);

  function refuse(exchange: Exchange, violation: Violation): Outcome {
    const tooLarge = violation.kind === "size" && message === "request";
    return onFault(exchange, tooLarge ? inflatesTooFar(violation) : executionFailed(settings, violation));
  }

  function check(
    exchange: Exchange,
    body: Body | undefined,
    type: ContentType,
    encoding: string | undefined,
  ): Outcome | Promise<Outcome> {
    if (body?.length === 0 || !applies(type)) return undefined;
    if (body === undefined || (nonJson === "reject" && !type.onlyJson)) return onFault(exchange, notJson);
    const { maxBody } = exchange.api.plan.forward;
    const maxSize = Number.isFinite(maxBody) ? maxBody : LARGEST_INFLATED;
    const result = checkContent({ body, charset: type.charset, encoding, maxSize, maxRatio }, limits, exchange);
    if (result === undefined) return undefined;
    if (!(result instanceof Promise)) return refuse(exchange, result);
    return result.then((violation) => violation && refuse(exchange, violation));
  }

  if (message === "request") {
    return {
      needsRequestBody: ({ request }) => request.declaredLength !== 0 && applies(typeOfRequest(request)),
      inspect(exchange) {
        const { request } = exchange;
        if (request.declaredLength === 0) return undefined;
        return check(exchange, request.body, typeOfRequest(request), request.headers.get("content-encoding"));
      },
    };
  }

  function isGathered(exchange: Exchange, response: Reply): boolean {
    const header = response.headers.get("content-type");
    const type = readContentType(header);
    // An event stream is not JSON and may never end, so it is judged without its body.
    const endless = !type.maybeJson && /^text\/event-stream/i.test(header ?? "");
    return hasContent(exchange, response) && applies(type) && !endless;
  }

  return {
    needsResponseBody(exchange, response) {
      return isGathered(exchange, response) && (enforces || "if_possible");
    },
    verify(exchange, response) {
      if (!hasContent(exchange, response)) return undefined;
      const { body, headers } = response;
      if (body === undefined && isGathered(exchange, response)) return refuse(exchange, TOO_LARGE);
      return check(exchange, body, readContentType(headers.get("content-type")), headers.get("content-encoding"));
    },
  };
}

/** Checks the request while its body is at hand, and acts on the result once the upstream has replied. */
function lateRequestChecker(settings: Settings, onFault: OnFault): Behaviour {
  const remember: OnFault = (exchange, fault) => {
    exchange.setState(settings, fault);
    return undefined;
  };
  return {
    ...checker(settings, "request", remember),
    verify(exchange) {
      const fault = exchange.state<Fault>(settings);
      return fault && onFault(exchange, fault);
    },
  };
}

/** `[json_threat]`: Apigee's JSONThreatProtection. */
export const jsonThreat = definePolicy({
  key: KEY,
  schema,
  refuses: true,
  repeats: { defaultName: ({ file }, read) => (typeof file === "string" ? nameInFile(file, read) : undefined) },
  build(options, context) {
    const settings = resolveSettings(options, context);
    if (!settings) return {};
    const { name, source, flow, continueOnError } = settings;

    function fail(exchange: Exchange, fault: Fault): Outcome {
      if (context.dryRun) return fault;
      exchange.setVariable("jsonattack.failed", true);
      exchange.setVariable(`jsonattack.${name}.failed`, true);
      if (!continueOnError) return fault;
      exchange.setVariable("fault.name", fault.name);
      exchange.setVariable("fault.message", fault.message);
      exchange.tolerate(fault);
      return undefined;
    }

    const misconfigured = sourceFault(settings);
    if (misconfigured) {
      context.warn(
        `the source "${source}" is not a message of the ${flow} flow: every request fails with ${misconfigured.name}`,
        {
          key: context.isSet("source") ? "source" : "file",
          hint: source === "response" ? 'write flow = "response"' : 'write source = "request", "response" or "message"',
        },
      );
      return { [flow === "request" ? "inspect" : "verify"]: (exchange: Exchange) => fail(exchange, misconfigured) };
    }
    const stages =
      source === "request" && flow === "response"
        ? lateRequestChecker(settings, fail)
        : checker(settings, flow, fail, !context.dryRun && !continueOnError);
    return { ...stages, meaning: meaningOf(settings) };
  },
});
