/** nginx's configuration syntax: text in, a tree of directives out. */

export interface Word {
  /** Without its quotes, and with its escapes resolved. */
  readonly text: string;
  /** Where it starts in the snippet. */
  readonly offset: number;
  /** It is unquoted and follows a line break, as the name of a directive would. */
  readonly startsLine: boolean;
}

export interface Directive {
  readonly name: Word;
  readonly args: readonly Word[];
  /** Undefined if it ends in a semicolon. Empty for a block of Lua. */
  readonly block: readonly Directive[] | undefined;
  /** The offset after its `;` or `}`. */
  readonly end: number;
}

/** Something wrong with a snippet, at an offset into it. */
export class SnippetError extends Error {
  constructor(
    message: string,
    readonly offset: number,
    readonly hint?: string,
  ) {
    super(message);
  }
}

interface Mark {
  readonly mark: ";" | "{" | "}";
  readonly offset: number;
}

const DEEPEST_BLOCK = 16;
const SPACE = " \t\r\n";
const ESCAPES: Readonly<Record<string, string>> = { t: "\t", r: "\r", n: "\n" };

/** Quotes a piece of the snippet for a message. */
export function quote(text: string): string {
  const shown = text.length > 60 ? `${text.slice(0, 60)}…` : text;
  return `"${shown.replace(/[\0-\x1f\x7f]/g, " ")}"`;
}

/** A backslash before any other character stays, which is why `\.` needs no doubling in a regex. */
function resolveEscapes(raw: string): string {
  return raw.replace(/\\(["'\\trn])/g, (_, char: string) => ESCAPES[char] ?? char);
}

/** The index after the closing quote. */
function endOfQuoted(source: string, start: number): number {
  const closing = source.charAt(start);
  let at = start + 1;
  while (at < source.length && source[at] !== closing) at += source[at] === "\\" ? 2 : 1;
  if (at >= source.length) throw new SnippetError("this quote is never closed", start, `add the closing ${closing}`);
  if (at + 1 < source.length && !`${SPACE};{)`.includes(source.charAt(at + 1))) {
    const hint = `put a space or ";" after it; to keep a quote inside, write \\${closing}`;
    throw new SnippetError(`unexpected ${quote(source.charAt(at + 1))} after a closing quote`, at + 1, hint);
  }
  return at + 1;
}

/** As in nginx, `#`, `}` and quotes are ordinary characters inside a word, and so is the `{` of `${name}`. */
function endOfBare(source: string, start: number): number {
  let at = start;
  while (at < source.length && !`${SPACE};{`.includes(source.charAt(at))) {
    at += source[at] === "\\" || source.startsWith("${", at) ? 2 : 1;
  }
  return Math.min(at, source.length);
}

/** Lua's long strings and long comments, line comments, quoted strings, and the braces outside all of them. */
const LUA_TOKEN = /(?:--)?\[(=*)\[(?:.*?\]\1\]|.*)|--[^\n]*|"(?:\\.|[^"\\\n])*"?|'(?:\\.|[^'\\\n])*'?|[{}]/gs;

/** The index of the `}` that closes the Lua which begins at `start`, or else the end of the text. */
function endOfLua(source: string, start: number): number {
  let depth = 1;
  for (const { 0: token, index } of source.slice(start).matchAll(LUA_TOKEN)) {
    if (token === "{") depth++;
    else if (token === "}" && --depth === 0) return start + index;
  }
  return source.length;
}

function* tokens(source: string): Generator<Word | Mark> {
  let newLine = true;
  let name: string | undefined;
  for (let offset = 0, end = 0; offset < source.length; offset = end) {
    const char = source.charAt(offset);
    end = offset + 1;
    if (SPACE.includes(char)) {
      newLine ||= char === "\n";
      continue;
    }
    if (char === "#") {
      while (end < source.length && source[end] !== "\n") end++;
    } else if (char === ";" || char === "{" || char === "}") {
      yield { mark: char, offset };
      if (char === "{" && name?.endsWith("_by_lua_block")) end = endOfLua(source, end);
      name = undefined;
    } else {
      const isQuoted = char === '"' || char === "'";
      end = isQuoted ? endOfQuoted(source, offset) : endOfBare(source, offset);
      const text = resolveEscapes(isQuoted ? source.slice(offset + 1, end - 1) : source.slice(offset, end));
      name ??= text;
      yield { text, offset, startsLine: newLine && !isQuoted };
    }
    newLine = false;
  }
}

export function missingSemicolon(name: Word): SnippetError {
  const hint = 'add ";" after its last argument, and put quotes around an argument that holds "{" or "}"';
  return new SnippetError(`${quote(name.text)} does not end in a semicolon`, name.offset, hint);
}

/** The tokens, and any error in them, with offsets that count from `base`. */
function* tokensFrom(base: number, source: string): Generator<Word | Mark> {
  try {
    for (const token of tokens(source)) yield { ...token, offset: base + token.offset };
  } catch (error) {
    throw error instanceof SnippetError ? new SnippetError(error.message, base + error.offset, error.hint) : error;
  }
}

/** Throws a SnippetError at the first fault, since what follows one cannot be read with any confidence. */
export function parseSnippet(source: string, base = 0): Directive[] {
  const top: Directive[] = [];
  const open: { name: Word; args: Word[]; block: Directive[]; end: number }[] = [];
  let words: Word[] = [];
  for (const token of tokensFrom(base, source)) {
    if ("text" in token) {
      words.push(token);
      continue;
    }
    const [name, ...args] = words;
    words = [];
    if (token.mark === "}") {
      if (name) throw missingSemicolon(name);
      const closed = open.pop();
      if (closed) {
        closed.end = token.offset + 1;
        continue;
      }
    }
    if (!name) throw new SnippetError(`unexpected "${token.mark}"`, token.offset, "remove it");
    const siblings = open.at(-1)?.block ?? top;
    if (token.mark === ";") {
      siblings.push({ name, args, block: undefined, end: token.offset + 1 });
      continue;
    }
    const opened = { name, args, block: [], end: base + source.length };
    siblings.push(opened);
    if (open.push(opened) > DEEPEST_BLOCK) {
      throw new SnippetError(`blocks are nested more than ${DEEPEST_BLOCK} deep`, token.offset);
    }
  }
  if (words[0]) throw missingSemicolon(words[0]);
  const unclosed = open.at(-1)?.name;
  if (!unclosed) return top;
  throw new SnippetError(
    `the block of ${quote(unclosed.text)} is never closed`,
    unclosed.offset,
    'add the closing "}", or put quotes around a regex that holds "{"',
  );
}
