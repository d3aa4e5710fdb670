/** `proxy_redirect`, and the form of the snippet's own redirects. */
import type { Api } from "../../../policy/api.ts";
import { escapeControls } from "../escape.ts";
import { type Args, type Definitions, isOn, type Level, type Program, type Replacement } from "../program.ts";
import type { OutputEdit, Run } from "../run.ts";
import type { Symbols } from "../symbols.ts";
import { type Directive, quote, SnippetError, type Word } from "../syntax.ts";

/** A path becomes a full URL, as in nginx, so that a captured `//other.example` cannot name another site. */
export function locationOf(target: string, run: Run, { settings }: Program): string {
  if (!target.startsWith("/")) return escapeControls(target);
  const { scheme, authority } = run.exchange.request;
  const isFull = authority !== "" && !settings.relativeRedirects;
  return escapeControls(isFull ? `${scheme}://${authority}${target}` : target.replace(/^[/\\\t]+/, "/"));
}

/** Replaces the whole value if `from` is a regex that matches it, and otherwise the start that equals `from`. */
export function prefixReplacement(from: Word, to: Word, symbols: Symbols): Replacement {
  const regex = symbols.tildePattern(from);
  const replacement = symbols.headerValue(to);
  if (regex) return (run, value) => (run.matches(regex, value) ? replacement(run) : undefined);
  const sought = symbols.template(from);
  return (run, value) => {
    const start = sought(run);
    return value.startsWith(start) ? replacement(run) + value.slice(start.length) : undefined;
  };
}

/** `restore_prefix` does the same job, so one level cannot have both. */
export function claimRestorePrefix({ program }: Level, { name }: Directive): void {
  program.spellings.push({ table: "forward", keys: { restore_prefix: undefined }, directive: name });
}

function proxyRedirect([from, to]: Args, level: Level, directive: Directive): void {
  const { reply, symbols } = level.program;
  if (to) {
    reply.redirects.push(prefixReplacement(from, to, symbols));
    claimRestorePrefix(level, directive);
  } else if (from.text === "default") {
    reply.redirects.push("default");
  } else if (from.text !== "off") {
    throw new SnippetError(`${quote(from.text)} needs a replacement`, from.offset, "write: proxy_redirect FROM TO;");
  }
}

export const REDIRECTS: Definitions = {
  proxy_redirect: { usage: "FROM [TO]", repeats: true, compile: proxyRedirect },
  absolute_redirect: {
    usage: "on|off",
    compile(_, level) {
      level.settings.relativeRedirects = !isOn(level, "absolute_redirect");
    },
  },
};

function namesUpstream(url: string, { exchange }: Run): boolean {
  const host = URL.parse(url)?.host;
  return (exchange.api as Partial<Api>).upstream?.members.some(({ authority }) => authority === host) === true;
}

/** The rules see what the upstream wrote. Where none applies, or one leaves its address in, the gateway's rewriting stands. */
export function redirectRewriter(program: Program): OutputEdit | undefined {
  const rules = program.reply.redirects;
  if (rules.every((rule) => rule === "default")) return undefined;

  function rewritten(run: Run, url: string, wasRelocated: boolean): string | undefined {
    for (const rule of rules) {
      if (rule === "default" && wasRelocated) return undefined;
      const result = rule === "default" ? undefined : rule(run, url);
      if (result !== undefined) return wasRelocated && namesUpstream(result, run) ? undefined : result;
    }
    return undefined;
  }

  return (run, { headers, relocated }) => {
    headers.keys.forEach((key, i) => {
      if (key !== "location" && key !== "refresh") return;
      const original = relocated?.get(key);
      const value = original ?? (headers.values[i] as string);
      const lead = key === "location" ? "" : /^.*?url=/is.exec(value)?.[0];
      const url = lead === undefined ? undefined : rewritten(run, value.slice(lead.length), original !== undefined);
      if (url !== undefined) headers.values[i] = key === "location" ? locationOf(url, run, program) : lead + url;
    });
  };
}
