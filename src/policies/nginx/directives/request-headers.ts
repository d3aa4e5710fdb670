/** The directives that change the headers and the body that the upstream gets. */
import type { GatewayRequest } from "../../../policy/request.ts";
import { type Args, type Definitions, isOn, type Level, type ProxyHeader } from "../program.ts";
import type { Phase, Run } from "../run.ts";
import type { Word } from "../syntax.ts";
import { headerName } from "./header-names.ts";
import { type Change, hasType, parseMore } from "./more.ts";

/**
 * Also removes `X_User` for `X-User`. nginx drops names with underscores, and snippets rely on that: CGI-style
 * upstreams read both spellings as one, so the client's would stand in for the snippet's.
 */
function remove({ headers }: GatewayRequest, covers: (key: string) => boolean): void {
  headers.deleteWhere(
    (key) => key !== "host" && (covers(key) || (key.includes("_") && covers(key.replaceAll("_", "-")))),
  );
}

/** The lines that nginx needs for WebSockets and for keep-alive, and those that drop what is never forwarded. */
function isBoilerplate(key: string, value: string): boolean {
  if (key === "upgrade") return /^\$http_upgrade$/i.test(value);
  if (key === "connection") return /^(upgrade|keep-alive|\$connection_upgrade|\$http_connection|)$/i.test(value);
  return value === "" && (key.startsWith("proxy") || key === "content-length");
}

function proxySetHeader([name, text]: Args, level: Level): void {
  const header = headerName(name, level, (key) => isBoilerplate(key, (text as Word).text));
  if (header) level.program.proxyHeaders.push({ ...header, value: level.program.symbols.headerValue(text as Word) });
}

/** Drops the client's lines of each name, then adds one line for each directive whose value is not empty. */
export function proxyHeaderWriter(lines: readonly ProxyHeader[]): Phase {
  const keys = new Set(lines.map(({ key }) => key));
  const covers = (key: string): boolean => keys.has(key);
  return (run) => {
    const { request } = run.exchange;
    remove(request, covers);
    for (const { key, name, value } of lines) {
      const text = value(run);
      if (text === "") continue;
      if (key === "host") request.upstreamHost = text;
      else request.headers.push(key, name, text);
    }
    return undefined;
  };
}

/** The gateway writes these itself, even where the client sent the same. */
const FORWARDING = /^(host|x-forwarded-(for|host|proto)|x-real-ip|x-request-id|x-consumer)$/;

/** `proxy_pass_request_headers off`. What a policy has set stays. */
export function dropClientHeaders({ input, exchange: { request } }: Run): undefined {
  const unchanged = input.keys.filter((key) => !FORWARDING.test(key) && request.headers.get(key) === input.get(key));
  const keys = new Set(unchanged);
  request.headers.deleteWhere((key) => keys.has(key));
}

/** Changes the header both for later variables and for the upstream. */
function changeInput(run: Run, { key, name, value, covers }: Change): void {
  const { request, api } = run.exchange;
  const text = value(run);
  if (run.input === request.received) run.input = run.input.clone();
  run.input.deleteWhere(covers);
  remove(request, covers);
  if (text === "") return;
  run.input.push(key, name, text);
  // This is the client's Host, which reaches the upstream only where the client's would.
  if (key !== "host") request.headers.push(key, name, text);
  else if (api.plan.forward.preserveHost) request.upstreamHost = text;
}

function moreInputHeaders(clears: boolean, args: Args, level: Level): void {
  const { changes, types, switches } = parseMore(args, clears ? ["-t"] : ["-t", "-r"], clears, level);
  const onlyReplaces = switches.has("-r");
  level.block.input.push((run) => {
    if (!hasType(types, run.input)) return;
    for (const change of changes) {
      if (!onlyReplaces || run.input.keys.some(change.covers)) changeInput(run, change);
    }
  });
}

/** Clearing a header that a client could forge is a guard. */
const EDIT = { inside: "if", repeats: true, guards: true } as const;

export const REQUEST_HEADERS: Definitions = {
  more_set_input_headers: {
    usage: '"NAME:VALUE"…',
    ...EDIT,
    compile: (args, level) => moreInputHeaders(false, args, level),
  },
  more_clear_input_headers: { usage: "NAME…", ...EDIT, compile: (args, level) => moreInputHeaders(true, args, level) },
  proxy_set_header: {
    usage: "NAME VALUE",
    outsideIf: 'set a variable inside "if" and use it outside, or use more_set_input_headers',
    repeats: true,
    guards: true,
    compile: proxySetHeader,
  },
  proxy_pass_request_headers: { usage: "on|off", guards: true },
  proxy_pass_request_body: {
    usage: "on|off",
    compile(_, level) {
      if (!isOn(level, "proxy_pass_request_body")) level.program.proxyBody ??= () => "";
    },
  },
  proxy_set_body: {
    usage: "TEXT",
    compile([text], { program }) {
      program.proxyBody = program.symbols.template(text);
    },
  },
};
