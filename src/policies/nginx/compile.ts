/** Turns a snippet into a program, reporting every directive that is wrong. */
import { addAccessRule } from "./access.ts";
import { alternativeTo } from "./alternatives.ts";
import { compileCondition } from "./condition.ts";
import { expires } from "./expires.ts";
import type { Args, Level, Program } from "./program.ts";
import { moreInputHeaders, proxySetHeader } from "./request-headers.ts";
import { addHeader, moreHeaders, proxyHideHeader } from "./response-headers.ts";
import type { Block } from "./run.ts";
import { branch, returns, rewrite, set } from "./script.ts";
import { Symbols } from "./symbols.ts";
import { type Directive, missingSemicolon, parseSnippet, quote, SnippetError, type Word } from "./syntax.ts";

export interface Reporter {
  error(message: string, offset: number, hint?: string): void;
  warn(message: string, offset: number, hint?: string): void;
}

interface Definition {
  /** The arguments, for messages. Their number is read from it: `[…]` is optional and a final `…` repeats. */
  readonly usage: string;
  /** Set for a directive that nginx does not allow inside `if`: what to write instead. */
  readonly outsideIf?: string;
  compile(args: Args, level: Level): void;
}

const HEADERS = '"NAME:VALUE"…';
const REFUSE = 'inside "if", refuse with: return 403;';

export const DIRECTIVES: ReadonlyMap<string, Definition> = new Map(
  Object.entries<Definition>({
    add_header: { usage: "NAME VALUE [always]", compile: addHeader },
    allow: { usage: "ADDRESS", outsideIf: REFUSE, compile: (args, level) => addAccessRule(true, args, level) },
    break: { usage: "", compile: (_, { steps }) => steps.push(() => "break") },
    deny: { usage: "ADDRESS", outsideIf: REFUSE, compile: (args, level) => addAccessRule(false, args, level) },
    expires: { usage: "[modified] TIME", compile: expires },
    more_clear_headers: { usage: "NAME…", compile: (args, level) => moreHeaders(true, args, level) },
    more_clear_input_headers: { usage: "NAME…", compile: (args, level) => moreInputHeaders(true, args, level) },
    more_set_headers: { usage: HEADERS, compile: (args, level) => moreHeaders(false, args, level) },
    more_set_input_headers: { usage: HEADERS, compile: (args, level) => moreInputHeaders(false, args, level) },
    proxy_hide_header: { usage: "NAME", outsideIf: "use more_clear_headers", compile: proxyHideHeader },
    proxy_set_header: {
      usage: "NAME VALUE",
      outsideIf: 'set a variable inside "if" and use it outside, or use more_set_input_headers',
      compile: proxySetHeader,
    },
    return: { usage: "STATUS [TEXT]", compile: returns },
    rewrite: { usage: "REGEX REPLACEMENT [FLAG]", compile: rewrite },
    set: { usage: "$NAME VALUE", compile: set },
  }),
);

function emptyBlock(): Block {
  return { input: [], output: [], added: [], expires: undefined };
}

/** nginx's rules: `add_header` and `expires` are inherited by a block that has none, and headers-more's add up. */
function inherit(inner: Block, outer: Block): void {
  inner.input.unshift((run) => {
    for (const edit of outer.input) edit(run);
  });
  if (outer.output.length > 0) {
    inner.output.unshift((run, response) => {
      for (const edit of outer.output) edit(run, response);
    });
  }
  if (inner.added.length === 0) inner.added = outer.added;
  inner.expires ??= outer.expires;
}

function unsupported({ name: { text, offset } }: Directive): SnippetError {
  if (text.startsWith("if("))
    return new SnippetError('"if" needs a space before its "("', offset, "write: if (…) { … }");
  const known = ["if", ...DIRECTIVES.keys()].join(", ");
  const advice = alternativeTo(text);
  const message = `the directive ${quote(text)} is not supported: ${advice ?? "a `[[plugin]]` may do the job"}`;
  return new SnippetError(message, offset, advice ? undefined : `the supported directives are ${known}`);
}

/** Without this test, a directive that takes any number of arguments would silently swallow the line after it. */
function startsDirective({ text, startsLine }: Word, within: string): boolean {
  const isArgument = text === "break" ? within === "rewrite" : text === "expires" && within.startsWith("more_clear_");
  return startsLine && DIRECTIVES.has(text) && !isArgument;
}

function checkArguments({ name, args, block }: Directive, usage: string): void {
  const parts = usage.match(/\S+/g) ?? [];
  const fewest = parts.filter((part) => !part.startsWith("[")).length;
  const most = usage.endsWith("…") ? Number.POSITIVE_INFINITY : parts.length;
  if (block || args.slice(fewest).some((word) => startsDirective(word, name.text))) throw missingSemicolon(name);
  if (args.length >= fewest && args.length <= most) return;
  const hint = `write: ${[name.text, ...parts].join(" ")}; with quotes around a value that has spaces`;
  const amount = args.length < fewest ? "few" : "many";
  throw new SnippetError(`${quote(name.text)} has too ${amount} arguments`, name.offset, hint);
}

function returnsNothing(directives: readonly Directive[]): boolean {
  return directives.some(({ name, args }) => name.text === "return" && args[0]?.text[0] === "2" && !args[1]?.text);
}

class Compiler {
  readonly program: Program = {
    steps: [],
    block: emptyBlock(),
    branches: [],
    access: [],
    proxyHeaders: [],
    hidden: new Set(),
    symbols: new Symbols(),
  };

  constructor(private readonly reporter: Reporter) {}

  snippet(source: string): void {
    const { program } = this;
    this.reporting(() => {
      const directives = parseSnippet(source);
      const { steps, block } = program;
      this.directives(directives, {
        program,
        steps,
        block,
        isEmptyReply: returnsNothing(directives),
        warn: this.reporter.warn,
      });
      this.warnOfSkippedAccess(directives);
    });
    for (const block of program.branches) inherit(block, program.block);
    for (const { message, offset, hint } of program.symbols.unknown()) this.reporter.error(message, offset, hint);
  }

  private reporting(work: () => void): void {
    try {
      work();
    } catch (error) {
      if (!(error instanceof SnippetError)) throw error;
      this.reporter.error(error.message, error.offset, error.hint);
    }
  }

  private directives(directives: readonly Directive[], level: Level): void {
    for (const directive of directives) this.reporting(() => this.directive(directive, level));
  }

  private directive(directive: Directive, level: Level): void {
    const { name, args } = directive;
    const definition = DIRECTIVES.get(name.text);
    const outsideIf = name.text === "if" ? 'record each test with "set", then test the result' : definition?.outsideIf;
    if (outsideIf && level.block !== this.program.block) {
      throw new SnippetError(`as in nginx, ${quote(name.text)} is not allowed inside "if"`, name.offset, outsideIf);
    }
    if (name.text === "if") {
      this.branch(directive, level);
    } else {
      if (!definition) throw unsupported(directive);
      checkArguments(directive, definition.usage);
      definition.compile(args as Args, level);
    }
  }

  private branch({ name, args, block: body }: Directive, outer: Level): void {
    const inner: Level = { ...outer, steps: [], block: emptyBlock(), isEmptyReply: returnsNothing(body ?? []) };
    this.program.branches.push(inner.block);
    this.reporting(() => {
      const condition = compileCondition(name, args, this.program.symbols);
      if (!body) throw new SnippetError('"if" needs a block', name.offset, "write: if (…) { … }");
      outer.steps.push(branch(condition, inner.block, inner.steps));
    });
    this.directives(body ?? [], inner);
  }

  private warnOfSkippedAccess(directives: readonly Directive[]): void {
    const find = (name: string): Directive | undefined => directives.find((other) => other.name.text === name);
    const deny = find("deny");
    if (!deny || !find("return")) return;
    const hint = "use [ip], which runs before the snippet";
    this.reporter.warn('as in nginx, "return" answers before "deny" is checked', deny.name.offset, hint);
  }
}

export function compileSnippet(source: string, reporter: Reporter): Program {
  const compiler = new Compiler(reporter);
  compiler.snippet(source);
  return compiler.program;
}
