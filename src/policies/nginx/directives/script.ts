/** nginx's rewrite module: `set`, `if`, `return`, `rewrite` and `break`, which run in the order written. */

import { HeaderList } from "../../../http/headers.ts";
import { safePath, safeQuery } from "../../../http/path.ts";
import { reasonOf } from "../../../http/status.ts";
import { Fault } from "../../../policy/fault.ts";
import { badRequest } from "../../../policy/faults.ts";
import type { Verdict } from "../../../policy/policy.ts";
import { answer, type Reply } from "../../../policy/reply.ts";
import { escapeArgument, escapePath } from "../escape.ts";
import type { Args, Definitions, Level, Program } from "../program.ts";
import { type Block, type Run, type Step, TOO_LONG } from "../run.ts";
import { quote, SnippetError, type Word } from "../syntax.ts";
import type { Condition } from "./condition.ts";
import { locationOf } from "./redirects.ts";

/** Twice the largest request head. It stops `set $a $a$a` from doubling a client's text without end. */
const LONGEST_VALUE = 128 * 1024;
export const REDIRECT_STATUSES: ReadonlySet<number> = new Set([301, 302, 303, 307, 308]);
const FULL_URL = /^(https?:\/\/|\$scheme)/;
export const CLIMB = /(^|[/\\])\.\.([/\\;]|$)/;
const BAD_PATH = badRequest("The rewritten path is not valid");

/**
 * Runs the steps up to the first verdict or `break`. With `pastVerdicts`, a step that gives a verdict is passed over
 * as if it were not there, and the first verdict is returned at the end.
 */
export function runScript(steps: readonly Step[], run: Run, pastVerdicts: boolean): Verdict {
  let verdict: Verdict;
  for (const step of steps) {
    const { block } = run;
    const outcome = step(run);
    if (outcome === undefined) continue;
    if (outcome === "break") break;
    if (!pastVerdicts) return outcome;
    verdict ??= outcome;
    run.block = block;
  }
  return verdict;
}

/** Gives the request the path and the query that the script decided on. */
export function applyTarget(run: Run): Verdict {
  const { request } = run.exchange;
  if (run.rewritten !== undefined) {
    // A capture can complete a dot segment, as /img../x does under `rewrite ^/img(.*) /static/$1`.
    if (CLIMB.test(run.rewritten)) return BAD_PATH;
    try {
      request.path = safePath(escapePath(run.rewritten));
    } catch {
      return BAD_PATH;
    }
  }
  if (run.args !== (request.query ?? "")) request.query = run.args === "" ? undefined : safeQuery(run.args);
  return undefined;
}

export function branch(condition: Condition, block: Block, steps: readonly Step[]): Step {
  return (run) => {
    const holds = condition(run);
    if (holds === undefined) return TOO_LONG;
    if (!holds) return undefined;
    run.block = block;
    for (const step of steps) {
      const outcome = step(run);
      if (outcome !== undefined) return outcome;
    }
    return undefined;
  };
}

/** nginx encodes a capture again only if the client's path had something to decode. */
function asArgument(capture: string, run: Run): string {
  return /^[^?]*[%+]/.test(run.exchange.request.target) ? escapeArgument(capture) : capture;
}

/** The name, in lower case, of the variable that a directive gives a value. */
export function variableNamed({ text, offset }: Word): string {
  const name = /^\$([a-z_]\w*)$/i.exec(text)?.[1];
  if (name) return name.toLowerCase();
  throw new SnippetError(`${quote(text)} is not a variable`, offset, "write it like $name");
}

function set([target, text]: Args, { program: { symbols }, steps }: Level): void {
  const name = variableNamed(target);
  if (name !== "args") symbols.define(name, target.offset);
  // In nginx, `set` encodes captures as a redirect does until the first `rewrite` has matched.
  const value = symbols.template(text as Word, (capture, run) =>
    run.rewritten === undefined ? asArgument(capture, run) : capture,
  );
  steps.push((run) => {
    const result = value(run);
    if (result.length > LONGEST_VALUE) return TOO_LONG;
    if (name === "args") run.args = result;
    else run.assign(name, result);
    return undefined;
  });
}

export function redirect(status: number, target: string, run: Run, program: Program): Reply {
  const headers = new HeaderList();
  headers.append("Location", locationOf(target, run, program));
  return answer(status, headers);
}

function statusOf({ text, offset }: Word): number {
  if (/^[2-9]\d\d$/.test(text)) return Number(text);
  const hint = "write a status from 200 to 999, or a URL that starts with http://, https:// or $scheme";
  throw new SnippetError(`${quote(text)} is not a status that can be returned`, offset, hint);
}

function returns([first, second]: Args, { program, steps }: Level): void {
  const [status, text] = !second && FULL_URL.test(first.text) ? [302, first] : [statusOf(first), second];
  if (status >= 400 && !text?.text) {
    const fault = new Fault("Refused", status, reasonOf(status) || "The request was refused", {
      hangsUp: status === 444,
    });
    steps.push(() => fault);
    return;
  }
  const content = program.symbols.template(text ?? { ...first, text: "" });
  steps.push((run) => {
    if (REDIRECT_STATUSES.has(status)) return redirect(status, content(run), run, program);
    if (status === 204) return answer(status);
    const headers = new HeaderList();
    const { defaultType = "text/plain" } = program.settings;
    if (defaultType !== "") headers.push("content-type", "Content-Type", defaultType);
    return answer(status, headers, Buffer.from(content(run), "latin1"));
  });
}

function rewrite([regex, second, flag]: Args, { program, steps }: Level): void {
  const { symbols } = program;
  const replacement = second as Word;
  const pattern = symbols.pattern(regex);
  if (replacement.text === "") throw new SnippetError("the replacement is empty", replacement.offset, 'write "/"');
  if (flag && !/^(last|break|redirect|permanent)$/.test(flag.text)) {
    throw new SnippetError(`unknown flag ${quote(flag.text)}`, flag.offset, "use last, break, redirect or permanent");
  }
  const status = flag?.text === "permanent" ? 301 : 302;
  const redirects = flag?.text === "permanent" || flag?.text === "redirect" || FULL_URL.test(replacement.text);
  const keepsArgs = !replacement.text.endsWith("?");
  const text = keepsArgs ? replacement.text : replacement.text.slice(0, -1);
  const mark = text.includes("?") ? text.indexOf("?") : text.length;
  const path = symbols.template({ ...replacement, text: text.slice(0, mark) }, redirects ? escapePath : undefined);
  const query = mark < text.length && symbols.template({ ...replacement, text: text.slice(mark + 1) }, asArgument);

  steps.push((run) => {
    const found = run.match(pattern, run.uri);
    if (!found) return found === undefined ? TOO_LONG : undefined;
    const uri = path(run);
    const kept = keepsArgs ? run.args : "";
    const args = query ? `${query(run)}${kept && "&"}${kept}` : kept;
    if (uri.length + args.length > LONGEST_VALUE) return TOO_LONG;
    if (redirects) return redirect(status, query || args ? `${uri}?${args}` : uri, run, program);
    run.rewritten = uri.startsWith("/") ? uri : `/${uri}`;
    run.args = args;
    return flag ? "break" : undefined;
  });
}

const STEP = { inside: "if", repeats: true, guards: true } as const;

export const SCRIPT: Definitions = {
  set: { usage: "$NAME VALUE", ...STEP, compile: set },
  return: { usage: "STATUS [TEXT]", ...STEP, compile: returns },
  rewrite: { usage: "REGEX REPLACEMENT [FLAG]", ...STEP, compile: rewrite },
  break: { usage: "", ...STEP, compile: (_, { steps }) => steps.push(() => "break") },
};
