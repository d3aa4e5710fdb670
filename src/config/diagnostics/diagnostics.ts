import { Files } from "../read/files.ts";
import { positionOf, type Spot } from "../read/source.ts";
import { excerpt } from "./excerpt.ts";
import { Secrets } from "./secrets.ts";

/** An error or a warning. It is plain data, and holds no secret. */
export interface Diagnostic {
  readonly severity: "error" | "warning";
  readonly file: string;
  /** Counted from 1. Absent, like `column` and `source`, when it is about a whole file or folder. */
  readonly line?: number;
  readonly column?: number;
  readonly message: string;
  /** How to fix it. */
  readonly hint?: string;
  /** The text of the line, or of a long line's part around the column. */
  readonly source?: string;
  /** The index in `source` that `column` points at. */
  readonly caret?: number;
}

/** A place in a file, or the name of a whole file or folder. */
type Where = Spot | string;

interface Finding {
  readonly severity: Diagnostic["severity"];
  readonly where: Where;
  readonly message: string;
  readonly hint: string | undefined;
}

const MAX_OF_EACH_SEVERITY = 1000;
const MAX_MESSAGE = 600;

/** A message may quote a value of any length; its advice is at the end. */
function shorten(text: string): string {
  return text.length > MAX_MESSAGE ? `${text.slice(0, MAX_MESSAGE / 2)}…${text.slice(-MAX_MESSAGE / 2)}` : text;
}

/** Gathers what is wrong, so that it can all be shown at once. */
export class Report {
  readonly secrets = new Secrets();
  readonly #findings = { error: new Map<string, Finding>(), warning: new Map<string, Finding>() };
  readonly #overflowed = new Set<Diagnostic["severity"]>();

  /** `files` are those of the load that is reported on, from which `${file:…}` is read. */
  constructor(readonly files = new Files(".")) {}

  get failed(): boolean {
    return this.#findings.error.size > 0;
  }

  error(where: Where, message: string, hint?: string): void {
    this.#add({ severity: "error", where, message, hint });
  }

  warn(where: Where, message: string, hint?: string): void {
    this.#add({ severity: "warning", where, message, hint });
  }

  /** What `action` gives, or undefined once the Error that it throws is reported. */
  attempt<T>(where: Where, action: () => T): T | undefined {
    try {
      return action();
    } catch (error) {
      this.error(where, (error as Error).message);
      return undefined;
    }
  }

  /** In order of file and line. Secrets are masked only now, when all of them are known. */
  diagnostics(): Diagnostic[] {
    const findings = [...this.#findings.error.values(), ...this.#findings.warning.values()];
    const list = findings.map((finding) => this.#describe(finding));
    list.sort(
      (a, b) => a.file.localeCompare(b.file) || (a.line ?? 0) - (b.line ?? 0) || (a.column ?? 0) - (b.column ?? 0),
    );
    for (const severity of this.#overflowed) {
      list.push({ severity, file: "sluice", message: `only the first ${MAX_OF_EACH_SEVERITY} ${severity}s are shown` });
    }
    return list;
  }

  #add(finding: Finding): void {
    const { severity, where, message } = finding;
    const known = this.#findings[severity];
    // An inherited key is checked with each table that inherits it, but is one mistake.
    const id = `${typeof where === "string" ? where : `${where.source.file}:${where.offset}`} ${message}`;
    if (known.has(id)) return;
    if (known.size < MAX_OF_EACH_SEVERITY) known.set(id, finding);
    else this.#overflowed.add(severity);
  }

  #describe({ severity, where, message, hint }: Finding): Diagnostic {
    const clean = (text: string): string => shorten(this.secrets.redact(text));
    const words = { message: clean(message), ...(hint && { hint: clean(hint) }) };
    if (typeof where === "string") return { severity, file: where, ...words };
    const position = positionOf(where);
    const { text, caret } = excerpt(where.source, position.line, position.column, this.secrets);
    return { severity, ...position, ...words, source: text, caret };
  }
}

/** A file's text must not be able to move the cursor or forge a line of output. */
function printable(text: string): string {
  return text.replace(/[\t\n]/g, " ").replace(/[\x00-\x1f\x7f-\x9f]/g, "\ufffd");
}

function formatOne(diagnostic: Diagnostic, paint: (code: number, text: string) => string): string {
  const { severity, file, line, column, message, hint, source, caret } = diagnostic;
  const tone = severity === "error" ? 31 : 33;
  const place = printable(line === undefined ? file : `${file}:${line}:${column}`);
  const label = severity === "warning" ? "warning: " : "";
  const lines = [`${paint(1, `${place}:`)} ${paint(tone, label + printable(message))}`];
  if (source !== undefined) {
    const text = printable(source);
    const indent = " ".repeat(Bun.stringWidth(text.slice(0, caret)));
    lines.push(`${paint(2, `  ${line} |`)} ${text}`.trimEnd());
    lines.push(`${paint(2, `  ${" ".repeat(String(line).length)} |`)} ${indent}${paint(tone, "^")}`);
  }
  if (hint) lines.push(`  ${paint(36, "fix:")} ${printable(hint)}`);
  return `${lines.join("\n")}\n`;
}

/** For a terminal or a log. It ends in a line end, unless the list is empty. */
export function formatDiagnostics(list: readonly Diagnostic[], { color = false } = {}): string {
  const paint = (code: number, text: string): string => (color ? `\x1b[${code}m${text}\x1b[0m` : text);
  return list.map((diagnostic) => formatOne(diagnostic, paint)).join("\n");
}
