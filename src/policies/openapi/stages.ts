/** Checks requests and replies against a contract. */
import type { Body } from "../../http/body.ts";
import { CANONICAL, foldCase, isPlainPath, OTHER_DIALECTS, readPath, resolveDots } from "../../http/path.ts";
import type { Api } from "../../policy/api.ts";
import type { Exchange } from "../../policy/exchange.ts";
import { Fault } from "../../policy/fault.ts";
import { badRequest, internalError, methodNotAllowed } from "../../policy/faults.ts";
import type { Behaviour } from "../../policy/policy.ts";
import type { Reply } from "../../policy/reply.ts";
import { Reading } from "./content.ts";
import type { Contract, DeclaredReply, Operation } from "./contract.ts";
import type { Problems } from "./media.ts";
import { Mismatch } from "./mismatch.ts";
import { type Found, segmentsOf } from "./paths.ts";
import { MOST_PROBLEMS } from "./validators.ts";

export interface StageOptions {
  readonly passesUnknown: boolean;
  /** Whether the operator wrote `base_path`. */
  readonly hasOwnBase: boolean;
  readonly responses: "off" | "dry_run" | "check";
  readonly dryRun: boolean;
  readonly maxBody: number;
}

type Outcome = Fault | undefined;
type Refuse = (problems: readonly string[], status: Mismatch["status"]) => Outcome;

const UNKNOWN = new Fault("UnknownOperation", 404, "The API's contract has no operation at this path");
const AMBIGUOUS = badRequest("The path can be read as two different operations");
const NAMES = { 400: "RequestInvalid", 413: "BodyTooLarge", 415: "UnsupportedMediaType" } as const;

function listed(problems: readonly string[]): string {
  return problems.slice(0, MOST_PROBLEMS).join("; ") + (problems.length > MOST_PROBLEMS ? "; and more" : "");
}

const refuseRequest: Refuse = (problems, status) => {
  const detail = listed(problems);
  return new Fault(NAMES[status], status, `The request does not fit the API's contract: ${detail}`, { detail });
};

/** The places are for the log: the client has no business with what the upstream got wrong. */
const refuseReply: Refuse = (problems) =>
  new Fault("ResponseInvalid", 502, "The upstream's reply does not fit the API's contract", {
    detail: listed(problems),
  });

/** The verdict on `problems` and on what `reading` finds in `body`. */
function judge(
  exchange: Exchange,
  problems: readonly string[],
  reading: Reading | Mismatch | undefined,
  body: Body | undefined,
  limit: number,
  refuse: Refuse,
): Outcome | Promise<Outcome> {
  const conclude = (more: Problems): Outcome =>
    problems.length > 0 || more !== undefined ? refuse([...problems, ...(more ?? [])], 400) : undefined;
  const fail = (error: unknown): Outcome => {
    if (!(error instanceof Mismatch)) throw error;
    return error.status === 400 ? conclude([error.text]) : refuse([error.text], error.status);
  };
  if (reading === undefined || body?.length === 0) return conclude(undefined);
  if (reading instanceof Mismatch) return fail(reading);
  if (body === undefined) return fail(new Mismatch("body is too large to be held for the check", 413));
  try {
    const found = reading.check(body, limit, exchange);
    return found instanceof Promise ? found.then(conclude, fail) : conclude(found);
  } catch (error) {
    return fail(error);
  }
}

export function stagesOf({ paths, basePath }: Contract, options: StageOptions): Behaviour {
  const { passesUnknown, responses, maxBody } = options;
  const base = foldCase(`${basePath}/`);

  /** The path as it was routed. A document that knows nothing of a prefix which is stripped describes what is left. */
  function pathOf(exchange: Exchange): string {
    const { target } = exchange.request;
    const mark = target.indexOf("?");
    const written = mark === -1 ? target : target.slice(0, mark);
    const path = isPlainPath(written) ? written : resolveDots(written);
    if (options.hasOwnBase || !(exchange.api as Api).stripPrefix || path !== exchange.request.path) return path;
    const length = exchange.prefixLength();
    const prefix = readPath(path.slice(0, length), CANONICAL).segments.join("/");
    return base.startsWith(foldCase(`/${prefix}/`)) ? path : path.slice(length);
  }

  function find(exchange: Exchange): Found<Operation> | Outcome {
    const { request, api } = exchange;
    const { caseSensitive } = (api as Api).endpoint;
    const method = request.method.toUpperCase();
    const path = pathOf(exchange);
    const at = (segments: readonly string[]) =>
      paths.find(segments, method, path.endsWith("/"), caseSensitive) ??
      (method === "HEAD" ? paths.find(segments, "GET", path.endsWith("/"), caseSensitive) : undefined);
    const segments = segmentsOf(path);
    const found = at(segments);
    for (const dialect of isPlainPath(path) ? [] : [CANONICAL, ...OTHER_DIALECTS]) {
      // An upstream that drops `;params` or splits at `%2F` must not arrive at an operation that was not checked.
      const other = at(readPath(path, dialect).segments);
      if (other !== undefined && other.operation !== found?.operation && !isMatrix(found, path)) return AMBIGUOUS;
    }
    if (found !== undefined || passesUnknown) return found;
    const methods = paths.methodsAt(segments, caseSensitive);
    if (methods.length === 0) return UNKNOWN;
    // Documents leave out the preflights that their upstream answers.
    const isPreflight = method === "OPTIONS" && request.headers.has("access-control-request-method");
    if (isPreflight && request.declaredLength === 0) return undefined;
    return methodNotAllowed(methods.includes("GET") ? [...new Set([...methods, "HEAD"])] : methods);
  }

  /** Found once for each request. */
  function matched(exchange: Exchange): Found<Operation> | Outcome {
    const known = exchange.state<Found<Operation> | Fault>(paths);
    if (known !== undefined) return known;
    const found = find(exchange);
    exchange.setState(paths, found);
    if (found !== undefined && !(found instanceof Fault)) exchange.operation = found.operation.name;
    return found;
  }

  function declaredReply(exchange: Exchange, { status }: Reply): DeclaredReply | "undeclared" | undefined {
    const found = matched(exchange);
    if (found === undefined || found instanceof Fault || status === 101 || status === 304) return undefined;
    const { replies } = found.operation;
    const declared = replies.get(`${status}`) ?? replies.get(`${Math.floor(status / 100)}XX`) ?? replies.get("DEFAULT");
    // An outage is better told by the upstream's own status.
    return declared ?? (status >= 500 || replies.size === 0 ? undefined : "undeclared");
  }

  function readingOfReply(
    { request }: Exchange,
    reply: Reply,
    { content }: DeclaredReply,
  ): Reading | Mismatch | undefined {
    const { status, headers } = reply;
    const isBare = request.method === "HEAD" || status === 204 || headers.get("content-length") === "0";
    return isBare || status === 206 || content.isEmpty ? undefined : content.readingOf(headers);
  }

  function checkReply(exchange: Exchange, reply: Reply): Outcome | Promise<Outcome> {
    const declared = declaredReply(exchange, reply);
    if (declared === undefined) return undefined;
    if (declared === "undeclared") return refuseReply([`the status ${reply.status} is not declared`], 400);
    const problems: string[] = [];
    declared.headers.check({ values: new Map(), query: undefined, headers: reply.headers }, problems);
    return judge(exchange, problems, readingOfReply(exchange, reply, declared), reply.body, maxBody, refuseReply);
  }

  async function noteReply(exchange: Exchange, reply: Reply): Promise<undefined> {
    const fault = await Promise.try(checkReply, exchange, reply).catch(internalError);
    if (fault !== undefined) exchange.tolerate(fault, "dry_run");
  }

  const requests: Behaviour = {
    needsRequestBody(exchange) {
      const found = matched(exchange);
      if (found === undefined || found instanceof Fault) return false;
      const { headers, declaredLength } = exchange.request;
      const reading = found.operation.content.readingOf(headers);
      // Only at its end is a chunked body known to be empty, and so of no type.
      return reading instanceof Reading || (reading !== undefined && declaredLength === -1);
    },
    inspect(exchange) {
      const found = matched(exchange);
      if (found === undefined || found instanceof Fault) return found;
      const { operation, values } = found;
      const { target, headers, body } = exchange.request;
      const query = target.includes("?") ? target.slice(target.indexOf("?") + 1) : undefined;
      const problems: string[] = [];
      operation.parameters.check({ values, query, headers }, problems);
      if (body?.length === 0 && operation.requiresBody) problems.push("body is required");
      const reading = body?.length === 0 ? undefined : operation.content.readingOf(headers);
      return judge(exchange, problems, reading, body, maxBody, refuseRequest);
    },
  };
  if (responses === "off") return requests;
  return {
    ...requests,
    needsResponseBody(exchange, reply) {
      const declared = declaredReply(exchange, reply);
      const reads = typeof declared === "object" && readingOfReply(exchange, reply, declared) instanceof Reading;
      return reads && (responses === "check" && !options.dryRun ? true : "if_possible");
    },
    verify: responses === "check" ? checkReply : noteReply,
  };
}

/** Whether the path's `;` belongs to a parameter of the matrix style, and it is otherwise plain. */
function isMatrix(found: Found<Operation> | undefined, path: string): boolean {
  return found?.operation.parameters.hasMatrix === true && !/\\|%2f|%5c/i.test(path);
}
