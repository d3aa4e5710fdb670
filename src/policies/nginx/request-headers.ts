/** `proxy_set_header`, `more_set_input_headers` and `more_clear_input_headers`. */
import type { GatewayRequest } from "../../policy/request.ts";
import { headerName } from "./header-names.ts";
import { type Change, hasType, parseMore } from "./more.ts";
import type { Args, Level, ProxyHeader } from "./program.ts";
import type { InputEdit, Run } from "./run.ts";
import type { Word } from "./syntax.ts";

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
  return value === "" && key.startsWith("proxy");
}

export function proxySetHeader([name, text]: Args, level: Level): void {
  const header = headerName(name, level, (key) => isBoilerplate(key, (text as Word).text));
  if (header) level.program.proxyHeaders.push({ ...header, value: level.program.symbols.headerValue(text as Word) });
}

/** Drops the client's lines of each name, then adds one line for each directive whose value is not empty. */
export function proxyHeaderWriter(lines: readonly ProxyHeader[]): InputEdit {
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
  };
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

export function moreInputHeaders(clears: boolean, args: Args, level: Level): void {
  const { changes, types, switches } = parseMore(args, clears ? ["-t"] : ["-t", "-r"], clears, level);
  const onlyReplaces = switches.has("-r");
  level.block.input.push((run) => {
    if (!hasType(types, run.input)) return;
    for (const change of changes) {
      if (!onlyReplaces || run.input.keys.some(change.covers)) changeInput(run, change);
    }
  });
}
