/** What an importer takes and gives. */
import type { Files } from "../config/read/files.ts";
import type { Notes } from "./notes.ts";
import type { Snippet } from "./snippet.ts";
import { formatComment, formatTable, type Table } from "./toml.ts";

/** Stands where the source names no service, so that the result still loads. */
export const PLACEHOLDER_UPSTREAM = "http://127.0.0.1:3000";

export const NO_USERS = "# Add users with: htpasswd -B FILE NAME\n";

/** What the operator knows and the source does not say. */
export interface ImportOptions {
  readonly upstream: string | undefined;
  readonly trustedProxies: readonly string[];
  /** The result goes into a folder, so it may have other files beside it. */
  readonly hasFolder: boolean;
}

export interface Job {
  /** An absolute path. */
  readonly source: string;
  readonly files: Files;
  readonly notes: Notes;
  readonly options: ImportOptions;
}

export interface Section extends Table {
  /** Its `directives`. The table is left out if there are none. */
  readonly snippet?: Snippet;
  /** It is an API that is closed by other means than its snippet. */
  readonly isClosed?: boolean;
}

export interface PolicyFile {
  /** Without a folder or an extension. */
  readonly name: string;
  readonly tables: readonly Section[];
  /** Files that its tables name, by their names beside it. */
  readonly attachments?: Readonly<Record<string, string>>;
}

/** The first file gets the notes, and `[gateway]` if there is one. Throws an Error fit for the operator. */
export type Importer = (job: Job) => PolicyFile[] | Promise<PolicyFile[]>;

export interface FormattedFile {
  /** Its path in a gateway folder. */
  readonly path: string;
  readonly text: string;
  /** Each snippet, and the number of its first line. */
  readonly snippets: readonly (readonly [snippet: Snippet, line: number])[];
}

/** The top of a file whose source has policies but no service. */
export function upstreamTable({ upstream }: ImportOptions): Table {
  const comment = upstream === undefined ? "The source names no service: put yours here." : undefined;
  return { header: "", keys: { upstream: upstream ?? PLACEHOLDER_UPSTREAM }, comment };
}

/** Gives each name once, and numbers its repeats. */
export function namer(): (name: string) => string {
  const taken = new Set<string>();
  return (name) => {
    let unique = name;
    for (let count = 2; taken.has(unique); count++) unique = `${name}-${count}`;
    taken.add(unique);
    return unique;
  };
}

/** The loader passes over a name that starts with a dot, or ends in `.test`. */
export function fileName(name: string): string {
  return (
    name
      .toLowerCase()
      .slice(0, 100)
      .replace(/[^\w.-]+|^\.|\.(?=test$)/g, "_") || "imported"
  );
}

function countLines(text: string): number {
  return text.split("\n").length;
}

function formatFile(path: string, heading: readonly string[], tables: readonly Section[]): FormattedFile {
  const blocks = [heading.map(formatComment).join("\n")];
  const snippets: [Snippet, number][] = [];
  let lines = heading.length;
  for (const { snippet, ...table } of tables) {
    const directives = snippet?.isEmpty === false ? snippet.text : undefined;
    if (snippet && !directives) continue;
    const comments = snippet?.explanation.map(formatComment) ?? [];
    const block = [...comments, formatTable({ ...table, keys: { ...table.keys, directives } })].join("\n");
    if (block === "") continue;
    blocks.push(block);
    lines += 1 + countLines(block);
    if (snippet && directives) snippets.push([snippet, lines - countLines(directives) + 1]);
  }
  return { path, text: `${blocks.join("\n\n")}\n`, snippets };
}

/** The notes are in the first file too, so that they outlast the terminal. */
export function formatFiles(origin: string, files: readonly PolicyFile[], notes: Notes): FormattedFile[] {
  const listed = notes.lines.length > 0 ? ["Not carried over:", ...notes.lines.map((line) => `- ${line}`)] : [];
  const unique = namer();
  return files.flatMap(({ name, tables, attachments = {} }, i) => [
    ...Object.entries(attachments).map(([file, text]) => ({ path: `policies/${file}`, text, snippets: [] })),
    formatFile(
      `policies/${unique(fileName(name))}.toml`,
      [`Imported from ${origin}.`, ...(i === 0 ? listed : [])],
      tables,
    ),
  ]);
}
