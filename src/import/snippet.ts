/** The `[nginx]` directives of an imported API. They are also how an API is closed. */
import { fateOf } from "../policies/nginx/fates.ts";
import type { Notes } from "./notes.ts";
import { formatComment, oneLine } from "./toml.ts";

interface Line {
  /** One directive, with its block, or a comment. */
  readonly text: string;
  /** Its place in the source. */
  readonly where: string;
}

const REFUSAL = "return 403;";
const LONGEST_QUOTATION = 120;

/** What other directives decide by, and where a request goes or what answers it. */
const STEERS =
  /^(?:set|rewrite|break|map|geo|root|alias|try_files|sub_filter|more_\w+_input_headers|more_clear_headers|proxy_hide_header|proxy_method|proxy_set_body|proxy_ssl_\w+|\w+_pass)$/;
/** Other modules' directives that only compress, cache or measure. */
const COSMETIC =
  /^(?:brotli|zstd|pagespeed|vhost_traffic_status|status_zone|opentracing|otel|opentelemetry|log_by_lua)/;

/** Whether an API could be less protected without a directive of this name. An unknown one might guard. */
export function guards(name: string): boolean {
  return STEERS.test(name) || (!COSMETIC.test(name) && fateOf(name)?.guards !== false);
}

/** One word of a directive. Variables keep their meaning. */
export function quoteWord(text: string): string {
  if (/^[^\s"'{};#\\]+$/.test(text)) return text;
  const escaped = text.replace(/"|\\(?=["'\\trn\t\r\n]|$)/g, "\\$&");
  return `"${escaped.replaceAll("\n", "\\n").replaceAll("\r", "\\r").replaceAll("\t", "\\t")}"`;
}

function quotation(text: string): string {
  const line = oneLine(text);
  return `\`${line.length > LONGEST_QUOTATION ? `${line.slice(0, LONGEST_QUOTATION)}…` : line}\``;
}

export class Snippet {
  #lines: Line[] = [];
  /** The comments that say why the API is closed. */
  readonly #reasons = new Set<string>();

  /** One that is not an API's only declares things. An API that reads what it has lost fails by itself. */
  constructor(
    private readonly notes: Notes,
    private readonly kind = { isApi: true },
  ) {}

  get isClosed(): boolean {
    return this.#reasons.size > 0;
  }

  get isEmpty(): boolean {
    return !this.isClosed && this.#lines.every(({ text }) => text.startsWith("#"));
  }

  get text(): string {
    return [...(this.isClosed ? [REFUSAL] : []), ...this.#lines.map(({ text }) => text), ""].join("\n");
  }

  /** The comments that go above its table. */
  get explanation(): string[] {
    if (!this.isClosed) return [];
    return [
      "CLOSED: every request is refused, because this was not carried over:",
      ...this.#reasons,
      `To open it, replace each of those, and then delete the first directive below, "${REFUSAL}".`,
    ];
  }

  add(text: string, where: string): void {
    this.#lines.push({ text, where });
  }

  comment(text: string): void {
    this.add(formatComment(text), "");
  }

  /** Makes the API refuse every request, because a guard at `where` is lost. `remedy` says what can replace it. */
  close(where: string, problem: string, remedy: string): void {
    this.#reasons.add(`- ${where}: ${problem}. To replace it, ${remedy}.`);
    this.notes.add(where, `${problem}, so each API that it covers is closed`);
  }

  /** The directive that has this line of `text`, counted from 0. */
  lineAt(index: number): Line | undefined {
    let end = this.isClosed ? 1 : 0;
    if (index < end) return undefined;
    return this.#lines.find(({ text }) => {
      end += text.split("\n").length;
      return index < end;
    });
  }

  /** Takes out a directive that does not load. */
  drop(line: Line, why: string): void {
    const index = this.#lines.indexOf(line);
    if (index < 0) return;
    const [, name = "", first = ""] = /^(\S+?)(?:;|\s+([^\s;]*))/.exec(line.text) ?? [];
    const problem = `${quotation(line.text)}: ${why}`;
    // Without the line, a client could send the header that the upstream takes to be the gateway's.
    const cleared = `proxy_set_header ${first} "";`;
    const clears = name === "proxy_set_header" && line.text !== cleared && !/^["']?host\b/i.test(first);
    this.#lines = this.#lines.toSpliced(index, 1, ...(clears ? [{ text: cleared, where: line.where }] : []));
    if (this.kind.isApi && !clears && guards(name))
      this.close(line.where, problem, "correct it or do its job another way");
    else this.notes.add(line.where, `${problem}${clears ? "; the header is removed instead" : ""}`);
  }

  /** A directive that loads, but does not do all that it did. */
  warn({ text, where }: Line, why: string): void {
    this.notes.add(where, `${quotation(text)}: ${why}`);
  }
}
