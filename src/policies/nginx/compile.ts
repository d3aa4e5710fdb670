/** Turns a snippet into a program, reporting every directive that is wrong. */
import { nearest } from "../../schema/suggest.ts";
import { exceptedMethods } from "./directives/access.ts";
import { checkGuards } from "./directives/auth.ts";
import { compileCondition } from "./directives/condition.ts";
import { spellFiles } from "./directives/files.ts";
import { DIRECTIVES } from "./directives/index.ts";
import { branch } from "./directives/script.ts";
import { spellCompression, spellRetries } from "./directives/spelled.ts";
import { fateOf, idleUsage } from "./fates.ts";
import { type Disk, Includes } from "./includes.ts";
import type { Args, Definition, Level, Program, Shares } from "./program.ts";
import type { Block } from "./run.ts";
import { Symbols } from "./symbols.ts";
import { type Directive, parseSnippet, quote, SnippetError } from "./syntax.ts";
import { checkArguments } from "./usage.ts";

/** `file` is the included file that `offset` points into, if it is not the snippet itself. */
export interface Reporter {
  error(message: string, offset: number, hint?: string, file?: string): void;
  warn(message: string, offset: number, hint?: string, file?: string): void;
}

export interface Surroundings {
  readonly disk?: Disk;
  /** The nearest outer snippet. */
  readonly outer?: Shares | undefined;
  /** That snippet runs too, before this one. */
  readonly addsToOuter?: boolean;
}

export interface Snippet {
  readonly top: Level;
  /** With each `include` replaced by what it names. */
  readonly directives: readonly Directive[];
  locate: Includes["locate"];
}

type Enclosure = Definition["inside"];

function emptyLevel(program: Program, directives: readonly Directive[], warn: Level["warn"]): Level {
  return {
    program,
    steps: [],
    block: { input: [], output: [], added: [], expires: undefined, errorPages: [], charset: undefined },
    access: [],
    settings: {},
    written: new Map(),
    isEmptyReply: directives.some(
      ({ name, args }) => name.text === "return" && args[0]?.text[0] === "2" && !args[1]?.text,
    ),
    warn,
  };
}

/** nginx's rules: a block inherits the kinds of directive that it has none of, and headers-more's add up. */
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
  if (inner.errorPages.length === 0) inner.errorPages = outer.errorPages;
  inner.expires ??= outer.expires;
  inner.charset ??= outer.charset;
}

/** Loads a directive that does nothing, or throws. */
function passOver(directive: Directive, level: Level): void {
  const { text, offset } = directive.name;
  if (text.startsWith("if("))
    throw new SnippetError('"if" needs a space before its "("', offset, "write: if (…) { … }");
  const row = fateOf(text);
  const isIdle = row?.fate === "idle" || row?.unless.includes(directive.args.map((word) => word.text).join(" "));
  if (!row || (row.fate === "refused" && !isIdle)) {
    const meant = !row && text.length < 64 && nearest(text, DIRECTIVES.keys());
    const hint = meant ? `did you mean ${meant}?` : "docs/policies/nginx-directives.md lists every directive";
    const advice = row?.note ?? "a `[[plugin]]` may do the job";
    throw new SnippetError(`the directive ${quote(text)} is not supported: ${advice}`, offset, row ? undefined : hint);
  }
  checkArguments(directive, idleUsage(text));
  if (!isIdle) level.warn(`${quote(text)} has no effect: ${row.note}`, offset, "remove it");
}

class Compiler {
  private readonly includes: Includes;
  private readonly program: Program;

  constructor(
    private readonly source: string,
    private readonly reporter: Reporter,
    private readonly surroundings: Surroundings,
  ) {
    const { disk, outer, addsToOuter = false } = surroundings;
    this.includes = new Includes(source, disk, (work) => this.reporting(work));
    this.program = {
      branches: [],
      proxyHeaders: [],
      reply: {
        hidden: new Set(),
        redirects: [],
        cookiePaths: [],
        cookieDomains: [],
        cookieFlags: [],
        substitutions: [],
        substitutedTypes: [],
      },
      symbols: new Symbols(outer?.symbols, addsToOuter),
      zones: new Map(outer?.zones),
      settings: { ...outer?.settings },
      spellings: [],
      authenticators: [],
      disk,
    };
  }

  snippet(): Snippet {
    const { program, includes, surroundings } = this;
    let directives: readonly Directive[] = [];
    this.reporting(() => {
      directives = includes.expand(parseSnippet(this.source));
    });
    const top = emptyLevel(program, directives, (message, offset, hint) => this.report("warn", message, offset, hint));
    const declares = ({ name }: Directive): number => Number(DIRECTIVES.get(name.text)?.declares === true);
    this.directives(
      directives.toSorted((a, b) => declares(b) - declares(a)),
      top,
      undefined,
    );
    Object.assign(program.settings, top.settings);
    for (const block of program.branches) inherit(block, top.block);
    for (const spell of [spellCompression, spellRetries, spellFiles])
      this.reporting(() => spell(top, surroundings.outer?.settings));
    this.reporting(() => checkGuards(top, surroundings.addsToOuter ? surroundings.outer?.settings : undefined));
    // An internal API sees the variables of the request that led to it, which cannot be known here.
    const severity = top.written.has("internal") ? "warn" : "error";
    for (const { message, offset, hint } of program.symbols.unknown()) this.report(severity, message, offset, hint);
    return { top, directives, locate: (offset) => includes.locate(offset) };
  }

  private report(severity: keyof Reporter, message: string, at: number, hint: string | undefined): void {
    const { file, offset } = this.includes.locate(at);
    this.reporter[severity](message, offset, hint, file);
  }

  private reporting(work: () => void): void {
    try {
      work();
    } catch (error) {
      if (!(error instanceof SnippetError)) throw error;
      this.report("error", error.message, error.offset, error.hint);
    }
  }

  private directives(directives: readonly Directive[], level: Level, within: Enclosure): void {
    for (const directive of directives) this.reporting(() => this.directive(directive, level, within));
  }

  private directive(directive: Directive, level: Level, within: Enclosure): void {
    const { name, args } = directive;
    const definition = DIRECTIVES.get(name.text);
    if (!definition) return passOver(directive, level);
    if (within && definition.inside !== within) {
      const hint = (within === "if" && definition.outsideIf) || "move it out of the block";
      throw new SnippetError(`${quote(name.text)} is not allowed inside "${within}"`, name.offset, hint);
    }
    if (name.text === "if") return this.branch(directive, level);
    checkArguments(directive, definition.usage);
    if (!level.written.has(name.text)) level.written.set(name.text, directive);
    else if (!definition.repeats)
      throw new SnippetError(`${quote(name.text)} is given twice`, (args[0] ?? name).offset, "remove one");
    if (name.text === "limit_except") this.limitExcept(directive, level);
    else definition.compile?.(args as Args, level, directive);
  }

  private branch({ name, args, block: body }: Directive, outer: Level): void {
    const inner = emptyLevel(this.program, body ?? [], outer.warn);
    this.program.branches.push(inner.block);
    this.reporting(() => {
      const condition = compileCondition(name, args, this.program.symbols);
      if (!body) throw new SnippetError('"if" needs a block', name.offset, "write: if (…) { … }");
      outer.steps.push(branch(condition, inner.block, inner.steps));
    });
    this.directives(body ?? [], inner, "if");
  }

  private limitExcept({ args, block: body = [] }: Directive, outer: Level): void {
    const level = emptyLevel(this.program, body, outer.warn);
    this.directives(body, level, "limit_except");
    this.program.except = { methods: exceptedMethods(args), level };
  }
}

export function compileSnippet(source: string, reporter: Reporter, surroundings: Surroundings = {}): Snippet {
  return new Compiler(source, reporter, surroundings).snippet();
}
