/** An nginx.conf as one tree, with its includes in place. */
import path from "node:path";
import type { Files } from "../../config/read/files.ts";
import { decodeText, EncodingError } from "../../config/read/text.ts";
import { type Directive, parseSnippet, SnippetError } from "../../policies/nginx/syntax.ts";
import type { Job } from "../result.ts";
import { quoteWord } from "../snippet.ts";

export interface Node {
  readonly name: string;
  readonly args: readonly string[];
  /** Undefined if it ends in a semicolon. */
  readonly block: readonly Node[] | undefined;
  /** Its file and line. */
  readonly where: string;
  /** Set on an `include`, which stays in the tree only if it cannot be read. */
  readonly problem?: string;
}

const DEEPEST_INCLUDE = 16;
const MOST_DIRECTIVES = 200_000;
const USUAL_FOLDER = /^(?:\/usr\/local|\/opt\/homebrew)?\/etc\/nginx\/|^\/usr\/local\/(?:openresty\/)?nginx\/conf\//;

export function named(nodes: readonly Node[] | undefined, ...names: string[]): Node[] {
  return nodes?.filter(({ name }) => names.includes(name)) ?? [];
}

export function descendants(nodes: readonly Node[] | undefined): Node[] {
  return nodes?.flatMap((node) => [node, ...descendants(node.block)]) ?? [];
}

/** A directive that the importer adds on behalf of the one at `where`. */
export function directive({ where }: Pick<Node, "where">, name: string, args: readonly string[], block?: Node[]): Node {
  return { name, args, block, where };
}

export function formatNode({ name, args, block }: Node): string {
  // A condition's last word may be quoted only without its parenthesis, to look as it was written.
  const last = name === "if" && args.at(-1)?.endsWith(")") ? args.at(-1)?.slice(0, -1) : undefined;
  const words = last === undefined ? args : [...args.slice(0, -1), ...(last === "" ? [] : [last])];
  const head = [name, ...words].map(quoteWord).join(" ") + (last === undefined ? "" : ")");
  if (!block) return `${head};`;
  const inner = block.map(formatNode);
  return inner.length > 1
    ? `${head} {\n${inner.join("\n").replace(/^/gm, "  ")}\n}`
    : `${[head, "{", ...inner].join(" ")} }`;
}

/** Finds the files that a configuration names. */
export class Disk {
  readonly folder: string;

  constructor(private readonly job: Job) {
    this.folder = path.dirname(job.source);
  }

  /** A copy of /etc/nginx still names its files by their old paths, and the copy's own must be the ones that count. */
  resolve(written: string): string {
    const home = USUAL_FOLDER.exec(written)?.[0];
    if (home === undefined || this.job.source.startsWith(home)) return path.resolve(this.folder, written);
    this.job.notes.add(home, `its files are looked for in ${this.folder}`);
    return path.resolve(this.folder, written.slice(home.length));
  }

  show(file: string): string {
    return file.startsWith(this.folder + path.sep) ? path.relative(this.folder, file) : file;
  }
}

/** nginx reads bytes, so a comment may be in any encoding. */
function textOf(files: Files, file: string): { text: string; isLossy: boolean } {
  try {
    return { text: decodeText(files.bytes(file)), isLossy: false };
  } catch (error) {
    if (!(error instanceof EncodingError)) throw error;
    return { text: new TextDecoder().decode(files.bytes(file)), isLossy: true };
  }
}

/** Gives the line of an offset. Offsets must come in order. */
function lineCounter(text: string): (offset: number) => number {
  let [line, next] = [1, text.indexOf("\n")];
  return (offset) => {
    for (; next >= 0 && next < offset; next = text.indexOf("\n", next + 1)) line++;
    return line;
  };
}

class Reader {
  #count = 0;

  constructor(
    private readonly job: Job,
    private readonly disk: Disk,
  ) {}

  file(file: string, depth: number): Node[] {
    const { text, isLossy } = textOf(this.job.files, file);
    const lineOf = lineCounter(text);
    const place = (offset: number): string => `${this.disk.show(file)}:${lineOf(offset)}`;
    const convert = ({ name, args, block }: Directive): Node[] => {
      const where = place(name.offset);
      if (++this.#count > MOST_DIRECTIVES) throw new Error(`${where}: there are over ${MOST_DIRECTIVES} directives`);
      if (isLossy && [name, ...args].some((word) => /[\0\ufffd]/.test(word.text))) {
        throw new Error(`${where}: this is not valid UTF-8 text: save the file as UTF-8`);
      }
      const node = { name: name.text, args: args.map((word) => word.text), block: block?.flatMap(convert), where };
      return node.name === "include" ? this.#include(node, depth) : [node];
    };
    try {
      return parseSnippet(text).flatMap(convert);
    } catch (error) {
      if (!(error instanceof SnippetError)) throw error;
      throw new Error(`${place(error.offset)}: ${error.message}${error.hint ? `: ${error.hint}` : ""}`);
    }
  }

  #include(node: Node, depth: number): Node[] {
    const { files, notes } = this.job;
    const [written = "", extra] = node.args;
    if (extra !== undefined) throw new Error(`${node.where}: "include" takes one file: is a ";" missing?`);
    if (depth >= DEEPEST_INCLUDE)
      throw new Error(`${node.where}: includes are nested more than ${DEEPEST_INCLUDE} deep`);
    // Sluice has its own table of types.
    if (path.basename(written) === "mime.types") return [];
    const pattern = this.disk.resolve(written);
    const found = /[*?[]/.test(written) ? files.glob(pattern) : [pattern];
    if (found.length === 0) notes.add(node.where, `no file matches ${pattern}`);
    return found.flatMap((file) => {
      try {
        files.bytes(file);
      } catch (error) {
        return { ...node, problem: (error as Error).message };
      }
      return this.file(file, depth + 1);
    });
  }
}

export function readConfiguration(job: Job, disk: Disk): Node[] {
  return new Reader(job, disk).file(job.source, 0);
}
