import { isFieldValue, toByteString } from "../../http/headers.ts";
import { escapeControls } from "./escape.ts";
import { unshield } from "./literal.ts";
import { Pattern } from "./pattern.ts";
import type { Run, Template } from "./run.ts";
import { quote, SnippetError, type Word } from "./syntax.ts";
import { familyMember, OVERRIDABLE, VARIABLES } from "./variables.ts";

/** Prepares a numbered capture for the place where it lands. */
export type CaptureFilter = (capture: string, run: Run) => string;

const REFERENCE = /\$(?:([1-9])|\{(\w+)\}|(\w+)|)/g;

function checkIsFree(name: string, offset: number): void {
  // In nginx, setting $limit_rate throttles the reply. As a plain variable it would be silently ignored.
  if (VARIABLES.has(name) || name === "limit_rate") {
    throw new SnippetError(`$${name} is one of nginx's own variables and cannot be set`, offset, "use another name");
  }
}

function concatenate(parts: readonly Template[]): Template {
  const [first] = parts;
  if (first && parts.length === 1) return first;
  return (run) => {
    let text = "";
    for (const part of parts) text += part(run);
    return text;
  };
}

interface Use {
  readonly name: string;
  readonly offset: number;
}

/** A value that is declared once and read by any snippet, such as that of a `map`. */
export interface Computed {
  readonly read: Template;
  /** The variables that it reads, which the snippet that uses it must have. */
  readonly uses: readonly Use[];
  /** Those of the snippet that declares it. */
  readonly scope: Symbols;
}

/** The variables that one snippet sets and reads, and the compiler of everything that names them. */
export class Symbols {
  readsUpstreamHeaders: boolean;
  private readonly defined: Set<string>;
  private readonly computed: Map<string, Computed>;
  private wanted: Use[] = [];
  private readonly needed: (readonly [Computed, offset: number])[] = [];
  /** Named groups in the regexes of a `map`. Any snippet that sees the map sees them. */
  private readonly groups: Set<string>;
  private isDeferring = false;

  /** The outer snippet's maps are always seen, and what it sets only if it runs too. */
  constructor(outer: Symbols | undefined, runsToo: boolean) {
    this.readsUpstreamHeaders = outer?.readsUpstreamHeaders ?? false;
    this.defined = new Set(runsToo ? outer?.defined : []);
    this.groups = new Set(outer?.groups);
    this.computed = new Map(outer?.computed);
  }

  /** Declares a variable of the snippet's own. `name` is in lower case. */
  define(name: string, offset: number): void {
    checkIsFree(name, offset);
    (this.isDeferring ? this.groups : this.defined).add(name);
  }

  /** Declares a variable that is worked out when it is read. */
  compute(name: string, offset: number, compile: () => Template): void {
    checkIsFree(name, offset);
    // If `compile` throws, the uses of the variable are not errors as well.
    this.computed.set(name, { read: () => "", uses: [], scope: this });
    this.computed.set(name, this.deferred(compile));
  }

  /** Compiles a value whose variables are checked only where it is used. */
  deferred(compile: () => Template): Computed {
    const { wanted } = this;
    this.wanted = [];
    this.isDeferring = true;
    try {
      return { read: compile(), uses: this.wanted, scope: this };
    } finally {
      this.wanted = wanted;
      this.isDeferring = false;
    }
  }

  need(value: Computed, offset: number): void {
    this.needed.push([value, offset]);
  }

  /** An error for each use of a variable that nothing sets. A use may come before the `set`, so ask at the end. */
  unknown(): SnippetError[] {
    const errors: SnippetError[] = [];
    const checked = new Map<Computed, "open" | "done">();
    const visit = (value: Computed, usedAt: number): void => {
      if (checked.has(value)) return;
      checked.set(value, "open");
      // An outer snippet's offsets mean nothing in this one.
      for (const { name, offset } of value.uses) check(name, value.scope === this ? offset : usedAt, value.scope);
      checked.set(value, "done");
    };
    const check = (name: string, offset: number, scope: Symbols): void => {
      const value = scope.computed.get(name);
      if (value && checked.get(value) === "open") errors.push(new SnippetError(`$${name} depends on itself`, offset));
      else if (value) visit(value, offset);
      else if (!this.defined.has(name) && !this.groups.has(name) && !OVERRIDABLE.has(name) && !familyMember(name)) {
        const hint = 'give it a value with "set" or "map", or see docs/policies/nginx.md for the built-in variables';
        errors.push(new SnippetError(`unknown variable ${quote(`$${name}`)}`, offset, hint));
      }
    };
    for (const { name, offset } of this.wanted) check(name, offset, this);
    for (const [value, offset] of this.needed) visit(value, offset);
    return errors;
  }

  pattern(word: Word, ignoreCase = false): Pattern {
    const pattern = new Pattern(word, ignoreCase);
    for (const [name] of pattern.names) this.define(name, word.offset);
    return pattern;
  }

  /** The regex of a word that starts with `~` or `~*`, and undefined for any other. */
  tildePattern(word: Word): Pattern | undefined {
    const mark = /^~\*?/.exec(word.text)?.[0];
    return mark ? this.pattern({ ...word, text: word.text.slice(mark.length) }, mark === "~*") : undefined;
  }

  template({ text, offset }: Word, filter?: CaptureFilter): Template {
    const parts: Template[] = [];
    const addLiteral = (literal: string): void => {
      const bytes = toByteString(unshield(literal));
      if (bytes !== "") parts.push(() => bytes);
    };
    let end = 0;
    for (const { 0: whole, 1: digit, 2: braced, 3: bare, index } of text.matchAll(REFERENCE)) {
      addLiteral(text.slice(end, index));
      end = index + whole.length;
      const [group, name] = [Number(digit), braced ?? bare];
      if (digit) parts.push(filter ? (run) => filter(run.capture(group), run) : (run) => run.capture(group));
      else if (name) parts.push(this.variable(name.toLowerCase(), offset));
      else throw new SnippetError('a "$" in this value names no variable', offset, "write $name or ${name}");
    }
    addLiteral(text.slice(end));
    return concatenate(parts);
  }

  /** A template whose result is always a valid header value. A value written over several lines becomes one line. */
  headerValue(word: Word): Template {
    const text = word.text
      .split(/[\r\n]/)
      .map((line) => line.trim())
      .filter(Boolean)
      .join(" ");
    if (!isFieldValue(toByteString(text))) {
      throw new SnippetError("a header value cannot hold a control character", word.offset, "remove it");
    }
    const template = this.template({ ...word, text });
    return text.includes("$") ? (run) => escapeControls(template(run)) : template;
  }

  private variable(name: string, offset: number): Template {
    const builtIn = VARIABLES.get(name);
    if (builtIn) return builtIn;
    this.readsUpstreamHeaders ||= name.startsWith("upstream_");
    this.wanted.push({ name, offset });
    const { computed } = this;
    const fallback = OVERRIDABLE.get(name) ?? familyMember(name);
    return (run) => run.values?.get(name) ?? (computed.get(name)?.read ?? fallback)?.(run) ?? "";
  }
}
