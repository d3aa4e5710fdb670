import { isFieldValue, toByteString } from "../../http/headers.ts";
import { escapeControls } from "./escape.ts";
import { unshield } from "./literal.ts";
import { Pattern } from "./pattern.ts";
import type { Run, Template } from "./run.ts";
import { quote, SnippetError, type Word } from "./syntax.ts";
import { familyMember, VARIABLES } from "./variables.ts";

/** Prepares a numbered capture for the place where it lands. */
export type CaptureFilter = (capture: string, run: Run) => string;

const REFERENCE = /\$(?:([1-9])|\{(\w+)\}|(\w+)|)/g;

function concatenate(parts: readonly Template[]): Template {
  const [first] = parts;
  if (first && parts.length === 1) return first;
  return (run) => {
    let text = "";
    for (const part of parts) text += part(run);
    return text;
  };
}

/** The variables that one snippet sets and reads, and the compiler of everything that names them. */
export class Symbols {
  readsUpstreamHeaders = false;
  private readonly defined = new Set<string>();
  private readonly wanted: { name: string; offset: number }[] = [];

  /** Declares a variable of the snippet's own. `name` is in lower case. */
  define(name: string, offset: number): void {
    // In nginx, setting $limit_rate throttles the reply. As a plain variable it would be silently ignored.
    if (VARIABLES.has(name) || name === "limit_rate") {
      throw new SnippetError(`$${name} is one of nginx's own variables and cannot be set`, offset, "use another name");
    }
    this.defined.add(name);
  }

  /** An error for each use of a variable that nothing sets. A use may come before the `set`, so ask at the end. */
  unknown(): SnippetError[] {
    const hint = 'give it a value with "set", or see docs/policies/nginx.md for the built-in variables';
    return this.wanted
      .filter(({ name }) => !this.defined.has(name))
      .map(({ name, offset }) => new SnippetError(`unknown variable ${quote(`$${name}`)}`, offset, hint));
  }

  pattern(word: Word, ignoreCase = false): Pattern {
    const pattern = new Pattern(word, ignoreCase);
    for (const [name] of pattern.names) this.define(name, word.offset);
    return pattern;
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
    this.readsUpstreamHeaders ||= name.startsWith("upstream_http_");
    const member = familyMember(name);
    if (member) return (run) => run.values?.get(name) ?? member(run);
    this.wanted.push({ name, offset });
    return (run) => run.values?.get(name) ?? "";
  }
}
