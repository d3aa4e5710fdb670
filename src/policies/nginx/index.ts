import type { Exchange } from "../../policy/exchange.ts";
import { definePolicy, type Place, type Verdict } from "../../policy/policy.ts";
import type { Reply } from "../../policy/reply.ts";
import { integer, table, text } from "../../schema/options.ts";
import { accessCheck } from "./access.ts";
import { compileSnippet } from "./compile.ts";
import { conceal, shield } from "./literal.ts";
import { proxyHeaderWriter } from "./request-headers.ts";
import { FREE_LENGTH, Run } from "./run.ts";
import { applyTarget, runScript } from "./script.ts";
import { isFromUpstream } from "./variables.ts";

const schema = table(
  {
    directives: text({ description: "The inside of an nginx `location` block, without its `proxy_pass`." }),
    regex_budget: integer({
      default: 250_000,
      minimum: 0,
      description: `The steps that one request's regexes may spend on texts longer than ${FREE_LENGTH} bytes; above it, 400.`,
    }),
  },
  { description: "A snippet of nginx directives, compiled at load." },
);

/** `[nginx]`: runs a location snippet in nginx's order of phases, whatever the order of its lines. */
export const nginx = definePolicy({
  key: "nginx",
  schema,
  refuses: true,
  build(options, context) {
    const spans = context.filledIn("directives");
    const source = shield(options.directives, spans);
    const shown = (text: string): string => conceal(text, source, spans);
    const place = (offset: number, hint?: string): Place => ({ key: "directives", offset, hint: hint && shown(hint) });
    const program = compileSnippet(source, {
      error: (message, offset, hint) => context.error(shown(message), place(offset, hint)),
      warn: (message, offset, hint) => context.warn(shown(message), place(offset, hint)),
    });
    const { dryRun } = context;
    const { steps, block, access, proxyHeaders, hidden, symbols } = program;
    const checkAccess = accessCheck(access);
    const writeProxyHeaders = proxyHeaders.length > 0 ? proxyHeaderWriter(proxyHeaders) : undefined;
    const isHidden = (key: string): boolean => hidden.has(key);
    const admits = steps.length + block.input.length + access.length + proxyHeaders.length > 0;
    const responds =
      hidden.size > 0 ||
      [block, ...program.branches].some(({ output, added, expires }) => expires || output.length + added.length > 0);

    /** A dry run's request goes on after a verdict, so it still needs the rest of the snippet. */
    function runRequestPhases(exchange: Exchange): Verdict {
      const run = new Run(exchange, block, options.regex_budget);
      if (responds) exchange.setState(program, run);
      const scripted = runScript(steps, run, dryRun);
      if (scripted && !dryRun) return scripted;
      for (const edit of run.block.input) edit(run);
      const refusal = checkAccess(exchange.clientIp);
      if (refusal && !dryRun) return refusal;
      const badTarget = applyTarget(run);
      writeProxyHeaders?.(run);
      return scripted ?? refusal ?? badTarget;
    }

    /** For a request that an earlier policy refused: its headers may still depend on `set` and `if`. */
    function catchUp(exchange: Exchange): Run {
      const run = new Run(exchange, block, options.regex_budget);
      runScript(steps, run, true);
      return run;
    }

    function filterHeaders(exchange: Exchange, response: Reply): undefined {
      const run = exchange.state<Run>(program) ?? catchUp(exchange);
      if (isFromUpstream(exchange)) {
        if (symbols.readsUpstreamHeaders) run.upstreamHeaders = response.headers.clone();
        if (hidden.size > 0) response.headers.deleteWhere(isHidden);
      }
      for (const edit of run.block.output) edit(run, response);
      run.block.expires?.(run, response);
      for (const edit of run.block.added) edit(run, response);
    }

    return { admit: admits ? runRequestPhases : undefined, respond: responds ? filterHeaders : undefined };
  },
});
