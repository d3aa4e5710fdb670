/** What a snippet does to a reply, in the order of nginx's filters. */
import type { Exchange } from "../../policy/exchange.ts";
import type { ResponseStage } from "../../policy/policy.ts";
import { charsetWriter } from "./directives/content.ts";
import { cookieRewriter } from "./directives/cookies.ts";
import { redirectRewriter } from "./directives/redirects.ts";
import { subFilter } from "./directives/sub-filter.ts";
import type { Level } from "./program.ts";
import { overdrawn, type Run } from "./run.ts";
import { isFromUpstream } from "./variables.ts";

/** Undefined if the snippet changes no reply. */
export function respondStage(top: Level, runOf: (exchange: Exchange) => Run): ResponseStage | undefined {
  const { reply, symbols, branches } = top.program;
  const { hidden } = reply;
  const isHidden = (key: string): boolean => hidden.has(key);
  const proxied = [redirectRewriter(top.program), cookieRewriter(reply)].filter((edit) => !!edit);
  const filters = [subFilter(top), charsetWriter(top)].filter((edit) => !!edit);
  const editsHeaders = [top.block, ...branches].some(
    ({ output, added, expires }) => expires || output.length + added.length > 0,
  );
  if (!editsHeaders && hidden.size + proxied.length + filters.length === 0) return undefined;

  return (exchange, response) => {
    const run = runOf(exchange);
    if (run.showsErrorPage) return undefined;
    const { status } = response;
    // An error page's headers go by the status that the client will see: no `expires 30d` on a 502.
    if (status < 300) response.status = run.pageStatus ?? status;
    try {
      if (isFromUpstream(exchange)) {
        if (symbols.readsUpstreamHeaders) run.upstreamHeaders = response.headers.clone();
        if (hidden.size > 0) response.headers.deleteWhere(isHidden);
        for (const edit of proxied) edit(run, response);
      }
      for (const edit of run.block.output) edit(run, response);
      run.block.expires?.(run, response);
      for (const edit of run.block.added) edit(run, response);
      for (const edit of filters) edit(run, response);
      return undefined;
    } catch (error) {
      return overdrawn(error);
    } finally {
      response.status = status;
    }
  };
}
