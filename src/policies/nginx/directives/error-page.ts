/** `error_page`, `proxy_intercept_errors` and `internal`. A page is whatever the API at its path answers. */
import type { HeaderList } from "../../../http/headers.ts";
import { safePath, safeQuery } from "../../../http/path.ts";
import type { Exchange } from "../../../policy/exchange.ts";
import { Fault } from "../../../policy/fault.ts";
import { NO_ROUTE, upstreamError } from "../../../policy/faults.ts";
import type { Behaviour, Verdict } from "../../../policy/policy.ts";
import type { Reply } from "../../../policy/reply.ts";
import { escapePath } from "../escape.ts";
import { type Args, type Definitions, isOn, type Level } from "../program.ts";
import { type ErrorPage, overdrawn, type Run } from "../run.ts";
import { SnippetError, type Word } from "../syntax.ts";
import { whole } from "../units.ts";
import { CLIMB, REDIRECT_STATUSES, redirect } from "./script.ts";

const CANNOT_REPLAY = new Fault("InternalError", 500, "The gateway could not handle this request", {
  detail: "error_page sends only a GET or a HEAD on to the upstream of a named location",
});

function errorPage(args: Args, { block, program }: Level): void {
  const codes = args.slice(0, -1);
  const change = codes.at(-1)?.text.startsWith("=") ? codes.pop() : undefined;
  if (codes.length === 0)
    throw new SnippetError("no status is named", args[0].offset, "write: error_page 404 /404.html;");
  const newStatus = (word: Word): ErrorPage["status"] =>
    word.text === "=" ? "its own" : whole({ ...word, text: word.text.slice(1) }, 200, 999);
  block.errorPages.push({
    statuses: codes.map((word) => whole(word, 300, 599)),
    status: change && newStatus(change),
    target: program.symbols.template(args.at(-1) as Word),
  });
}

export const ERROR_PAGES: Definitions = {
  error_page: { usage: "STATUS… [=STATUS] TARGET", inside: "if", repeats: true, guards: true, compile: errorPage },
  proxy_intercept_errors: { usage: "on|off" },
  internal: { usage: "", guards: true },
};

function isNamedLocation({ exchange }: Run): boolean {
  return exchange.parent?.purpose === "page" && (exchange.api as { path?: string }).path?.startsWith("/@") === true;
}

/** Refuses a client's own request. A named location takes over the path of the request that it stands in for. */
export function internalOnly(run: Run): Verdict {
  const { parent, request } = run.exchange;
  if (!parent) return NO_ROUTE;
  if (!isNamedLocation(run)) return undefined;
  request.path = parent.exchange.request.path;
  request.query = parent.exchange.request.query;
  run.args = request.query ?? "";
  return undefined;
}

/** A page is fetched without a body, so the upstream's answer to it must not pass for its answer to a POST. */
export function refuseReplay(run: Run): Verdict {
  const method = isNamedLocation(run) ? run.exchange.parent?.exchange.request.method : "GET";
  return method === "GET" || method === "HEAD" ? undefined : CANNOT_REPLAY;
}

function pageFor({ exchange, block }: Run, status: number, fault?: string): ErrorPage | undefined {
  if (exchange.parent?.purpose === "page") return undefined;
  return block.errorPages.find(
    (page) => page.statuses.includes(status) && (page.fault === undefined || page.fault === fault),
  );
}

function fetchPage(target: string, { exchange }: Run): Promise<Reply | Fault> {
  const [, path = "", query] = /^@?([^?]*)(?:\?(.*))?$/s.exec(target) ?? [];
  const onlyAt = target.startsWith("@") ? `/@${path}` : undefined;
  const encoded = safePath(escapePath(onlyAt ?? path)) + (query === undefined ? "" : `?${safeQuery(query)}`);
  return exchange.subrequest({ purpose: "page", target: encoded, onlyAt });
}

function keepHeaders({ extras }: Fault, headers: HeaderList): void {
  for (const [name, value] of extras.headers ?? []) if (!headers.has(name.toLowerCase())) headers.append(name, value);
}

async function show(page: ErrorPage, fault: Fault, run: Run, level: Level): Promise<Reply | undefined> {
  const { status } = page;
  const target = page.target(run);
  if (!/^[/@]/.test(target)) {
    const moved = redirect(
      typeof status === "number" && REDIRECT_STATUSES.has(status) ? status : 302,
      target,
      run,
      level.program,
    );
    keepHeaders(fault, moved.headers);
    return moved;
  }
  // A variable must not lead out of the path that the operator wrote, to some other internal API.
  if (CLIMB.test(target.split("?", 1)[0] as string)) return undefined;
  const shownAs = status === "its own" ? undefined : (status ?? fault.status);
  run.pageStatus = shownAs;
  const reply = await fetchPage(target, run);
  run.pageStatus = undefined;
  // A page that is missing must not hide the fault that it was meant to explain.
  if (reply instanceof Fault || (reply.status === 404 && status !== "its own" && fault.status !== 404))
    return undefined;
  if (shownAs !== undefined && !REDIRECT_STATUSES.has(reply.status)) reply.status = shownAs;
  keepHeaders(fault, reply.headers);
  run.showsErrorPage = true;
  return reply;
}

export function errorPageStages(top: Level, runOf: (exchange: Exchange) => Run): Pick<Behaviour, "verify" | "reshape"> {
  if (![top.block, ...top.program.branches].some(({ errorPages }) => errorPages.length > 0)) return {};

  function intercept(exchange: Exchange, { status, headers }: Reply): Verdict {
    if (!pageFor(runOf(exchange), status)) return undefined;
    const { name, message, extras } = upstreamError(status);
    const challenges = status === 401 ? headers.all("www-authenticate") : [];
    return new Fault(name, status, message, {
      ...extras,
      headers: challenges.map((value) => ["WWW-Authenticate", value]),
    });
  }

  return {
    verify: isOn(top, "proxy_intercept_errors") ? intercept : undefined,
    reshape(exchange, fault) {
      const run = runOf(exchange);
      const page = pageFor(run, fault.status, fault.name);
      return page && show(page, fault, run, top).catch((error: unknown) => void overdrawn(error));
    },
  };
}
