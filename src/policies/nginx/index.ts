import path from "node:path";
import { bodyOf } from "../../http/body.ts";
import type { Exchange } from "../../policy/exchange.ts";
import { type Behaviour, definePolicy, type LoadContext, type Place } from "../../policy/policy.ts";
import { integer, type Options, table, text } from "../../schema/options.ts";
import { compileSnippet, type Snippet } from "./compile.ts";
import { errorPageStages } from "./directives/error-page.ts";
import { runScript } from "./directives/script.ts";
import type { Disk } from "./includes.ts";
import { conceal, shield, unshield } from "./literal.ts";
import { answersAll, hasGuards, isWeaker, meaningOf } from "./outline.ts";
import type { Shares } from "./program.ts";
import { respondStage } from "./reply-phases.ts";
import { admitStage } from "./request-phases.ts";
import { FREE_LENGTH, overdrawn, Run } from "./run.ts";

const schema = table(
  {
    directives: text({
      weaker: isWeaker,
      description: "The inside of an nginx `location` block, without its `proxy_pass`.",
    }),
    regex_budget: integer({
      default: 250_000,
      minimum: 0,
      weaker: "never",
      description: `The steps that one request's regexes may spend on texts longer than ${FREE_LENGTH} bytes; above it, 400.`,
    }),
  },
  { description: "A snippet of nginx directives, compiled at load." },
);

/** Under this, an exchange holds the run of the last snippet that saw it. */
const LATEST = {};

function diskOf(context: LoadContext): Disk {
  return {
    resolve: (file) => path.resolve(context.folderOf("directives"), unshield(file)),
    text: (file) => context.files.text(file),
    glob: (pattern) => context.files.glob(pattern),
  };
}

function behaviourOf({ top, directives }: Snippet, options: Options<typeof schema>, context: LoadContext): Behaviour {
  const { program, block, steps } = top;
  const { symbols, zones, proxyBody } = program;
  // What is only being tried must not be enforced by a nearer snippet.
  const settings = context.dryRun ? ((context.outer.at(-1) as Shares | undefined)?.settings ?? {}) : program.settings;

  function begin(exchange: Exchange): Run {
    const before = exchange.state<Run>(LATEST) ?? exchange.parent?.exchange.state<Run>(LATEST);
    const run = new Run(exchange, block, options.regex_budget, before);
    exchange.setState(program, run);
    exchange.setState(LATEST, run);
    return run;
  }

  /** For a request that an earlier policy refused: its headers may still depend on `set` and `if`. */
  function runOf(exchange: Exchange): Run {
    const begun = exchange.state<Run>(program);
    if (begun) return begun;
    const run = begin(exchange);
    try {
      runScript(steps, run, true);
    } catch (error) {
      overdrawn(error);
    }
    return run;
  }

  return {
    admit: admitStage(top, begin, context),
    ...(proxyBody && {
      needsRequestBody: () => true,
      inspect(exchange) {
        exchange.request.body = bodyOf(Buffer.from(proxyBody(runOf(exchange)), "latin1"));
        return undefined;
      },
    }),
    ...(!context.dryRun && errorPageStages(top, runOf)),
    respond: respondStage(top, runOf),
    answersAll: answersAll(top, directives),
    shares: { symbols, zones, settings } satisfies Shares,
  };
}

/** `[nginx]`: runs a location snippet in nginx's order of phases, whatever the order of its lines. */
export const nginx = definePolicy({
  key: "nginx",
  schema,
  refuses: true,
  snippet: "directives",
  build(options, context) {
    const spans = context.filledIn("directives");
    const source = shield(options.directives, spans);
    const shown = (text: string): string => conceal(text, source, spans);
    const tell = (severity: "error" | "warn") => (message: string, offset: number, hint?: string, file?: string) =>
      context[severity](shown(message), { key: "directives", offset, file, hint: hint && shown(hint) });
    const outer = context.outer.at(-1) as Shares | undefined;
    const snippet = compileSnippet(
      source,
      { error: tell("error"), warn: tell("warn") },
      { disk: diskOf(context), outer, addsToOuter: context.addsToOuter },
    );
    if (context.dryRun && !context.addsToOuter && outer && hasGuards(outer.settings)) {
      const hint = 'write inherit = "add" to try this snippet while the outer one is enforced';
      context.warn("dry_run also lifts the authentication and limits that this snippet inherits", {
        key: "dry_run",
        hint,
      });
    }
    const { spellings, authenticators } = snippet.top.program;
    const place = (offset: number): Place => ({ key: "directives", ...snippet.locate(offset) });
    for (const { table, keys, directive } of spellings) {
      context.spell({ table, keys, directive: directive.text, place: place(directive.offset) });
    }
    const meaning = meaningOf(snippet.directives);
    const behaviour = { ...behaviourOf(snippet, options, context), meaning: { directives: meaning } };
    if (authenticators.length === 0) return behaviour;
    const embedded = authenticators.map(async (authenticator, i) => {
      const built = await context.embed("auth", authenticator.keys, place(authenticator.offset));
      authenticator.admit = built?.admit;
      meaning.users[i] = built?.meaning;
      return built?.asksAt ?? [];
    });
    return Promise.all(embedded).then((paths) => ({ ...behaviour, asksAt: paths.flat() }));
  },
});
