import { formatComment, formatTable, oneLine, type Table } from "./toml.ts";

/** Stands where the source names no service, so that the result still loads. */
export const PLACEHOLDER_UPSTREAM = "http://127.0.0.1:3000";

/** What the operator knows and the source does not say. */
export interface ImportOptions {
  readonly upstream: string | undefined;
  readonly trustedProxies: readonly string[];
}

/** Whatever could not be carried over exactly. */
export class Notes {
  readonly #lines = new Set<string>();

  /** `where` names the part of the source, and `what` says what became of it. */
  add(where: string, what: string): void {
    this.#lines.add(oneLine(`${where}: ${what}`));
  }

  get lines(): string[] {
    return [...this.#lines];
  }
}

/** The top of a file whose source has policies but no service. */
export function upstreamTable({ upstream }: ImportOptions): Table {
  const comment = upstream === undefined ? "The source names no service: put yours here." : undefined;
  return { header: "", keys: { upstream: upstream ?? PLACEHOLDER_UPSTREAM }, comment };
}

/** A whole policy file. The notes are in it too, so that they outlast the terminal. */
export function formatFile(origin: string, tables: readonly Table[], notes: Notes): string {
  const heading = [`Imported from ${origin}.`];
  if (notes.lines.length > 0) heading.push("Not carried over:", ...notes.lines.map((line) => `- ${line}`));
  return `${[heading.map(formatComment).join("\n"), ...tables.map(formatTable)].join("\n\n")}\n`;
}
