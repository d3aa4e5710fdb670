/** An OpenAPI document and the files that it refers to, as values that know where they were written. */
import { dirname, resolve, sep } from "node:path";
import { findNodeAtLocation, type ParseError, parseTree, printParseErrorCode } from "jsonc-parser";
import { parseDocument } from "yaml";
import type { FileReader } from "../../policy/policy.ts";
import { repeatedKey } from "./json.ts";

type Key = string | number;
type Files = Pick<FileReader, "text" | "realPath">;

export interface Position {
  readonly file: string;
  readonly offset: number;
}

export class DocumentError extends Error {
  constructor(
    message: string,
    readonly place: Position,
  ) {
    super(message);
  }
}

interface Source {
  readonly file: string;
  offsetOf(path: readonly Key[]): number | undefined;
  /** The root of the file that a `$ref` names, or of this one. */
  open(reference: string, from: Node): Node;
}

const MOST_HOPS = 64;
const METHODS = ["get", "put", "post", "delete", "options", "head", "patch", "trace"];

export class Node {
  constructor(
    readonly value: unknown,
    private readonly source: Source,
    private readonly parent?: Node,
    readonly key?: Key,
  ) {}

  get isMap(): boolean {
    return typeof this.value === "object" && this.value !== null && !Array.isArray(this.value);
  }

  get place(): Position {
    const offset = this.source.offsetOf(this.path);
    return offset === undefined && this.parent ? this.parent.place : { file: this.source.file, offset: offset ?? 0 };
  }

  /** Its value is undefined if there is no such key. */
  get(key: Key): Node {
    const { value } = this;
    const has = typeof value === "object" && value !== null && Object.hasOwn(value, key);
    return new Node(has ? (value as Record<Key, unknown>)[key] : undefined, this.source, this, key);
  }

  entries(): [string, Node][] {
    if (this.value == null) return [];
    if (!this.isMap) throw this.error(`${this.key} must be an object`);
    return Object.keys(this.value).map((key) => [key, this.get(key)]);
  }

  items(): Node[] {
    if (this.value == null) return [];
    if (!Array.isArray(this.value)) throw this.error(`${this.key} must be a list`);
    return this.value.map((_, index) => this.get(index));
  }

  text(): string | undefined {
    if (this.value === undefined || typeof this.value === "string") return this.value;
    throw this.error(`${this.key} must be a string: put it in quotes`);
  }

  flag(): boolean | undefined {
    if (this.value === undefined || typeof this.value === "boolean") return this.value;
    throw this.error(`${this.key} must be true or false`);
  }

  /** What this node's text refers to. */
  target(): Node {
    const reference = this.text() ?? "";
    const [file = "", fragment = ""] = reference.split("#", 2);
    const tokens = fragment.split("/").slice(1);
    let node = this.source.open(unescaped(file), this);
    for (const token of tokens) {
      const key = unescaped(token).replaceAll("~1", "/").replaceAll("~0", "~");
      node = node.get(Array.isArray(node.value) ? Number(key) : key);
    }
    if (fragment !== "" && !fragment.startsWith("/")) throw this.error(`write "${reference}" as a path, "#/…"`);
    if (node.value === undefined) throw this.error(`there is nothing at "${reference}"`);
    return node;
  }

  /** Itself, or what its `$ref` leads to in the end. */
  resolved(): Node {
    let node: Node = this;
    for (let hops = 0; node.get("$ref").value !== undefined; hops++) {
      if (hops === MOST_HOPS) throw this.error("this $ref leads round in a circle");
      node = node.get("$ref").target();
    }
    return node;
  }

  error(message: string): DocumentError {
    return new DocumentError(message, this.place);
  }

  private get path(): Key[] {
    return this.parent === undefined ? [] : [...this.parent.path, this.key as Key];
  }
}

function unescaped(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}

type Parsed = Pick<Source, "offsetOf"> & { readonly value: unknown };

function parseJsonFile(text: string, file: string): Parsed {
  const errors: ParseError[] = [];
  let tree: ReturnType<typeof parseTree>;
  const nodeAt = (path: readonly Key[]) => {
    tree ??= parseTree(text, errors, { disallowComments: true });
    return tree && findNodeAtLocation(tree, [...path]);
  };
  let value: unknown;
  try {
    value = JSON.parse(text);
  } catch {
    nodeAt([]);
    const reason = errors[0] ? printParseErrorCode(errors[0].error).replace(/\B[A-Z]/g, " $&") : "it cannot be read";
    throw new DocumentError(`this is not valid JSON: ${reason.toLowerCase()}`, {
      file,
      offset: errors[0]?.offset ?? 0,
    });
  }
  const repeated = repeatedKey(text);
  if (repeated) throw new DocumentError(`"${repeated.key}" is here twice`, { file, offset: repeated.offset });
  return { value, offsetOf: (path) => nodeAt(path)?.offset };
}

function parseYamlFile(text: string, file: string): Parsed {
  const document = parseDocument(text, { merge: true, prettyErrors: false, stringKeys: true });
  const [error] = document.errors;
  if (error) throw new DocumentError(`this is not valid YAML: ${error.message}`, { file, offset: error.pos[0] });
  try {
    const offsetOf = (path: readonly Key[]) => (document.getIn(path, true) as { range?: number[] })?.range?.[0];
    return { value: document.toJS({ maxAliasCount: 10_000 }), offsetOf };
  } catch (failure) {
    throw new DocumentError(`this is not valid YAML: ${(failure as Error).message}`, { file, offset: 0 });
  }
}

/** `file` is absolute. Throws a DocumentError, or the reader's own Error for `file` itself. */
export function readDocument(file: string, files: Files): Node {
  const roots = new Map<string, Node>();

  function rootOf(path: string): Node {
    return roots.getOrInsertComputed(path, () => {
      const text = files.text(path);
      const isJson = /\.json$/i.test(path) || /^\s*\{\s*"/.test(text);
      const { value, offsetOf } = (isJson ? parseJsonFile : parseYamlFile)(text, path);
      return new Node(value, { file: path, offsetOf, open: (name, from) => neighbour(path, name, from) });
    });
  }

  function neighbour(path: string, name: string, from: Node): Node {
    if (name === "") return rootOf(path);
    if (/^(?:[a-z][a-z0-9+.-]*:|\/\/)/i.test(name)) {
      throw from.error("the gateway fetches nothing for a document: save that file beside it, and refer to the copy");
    }
    const wanted = resolve(dirname(path), name);
    const folder = dirname(file);
    const isInside = (inner: string | undefined, outer: string | undefined) => inner?.startsWith(`${outer}${sep}`);
    if (!isInside(wanted, folder) || isInside(files.realPath(wanted), files.realPath(folder)) === false) {
      throw from.error(`"${name}" is outside the document's folder: move it there`);
    }
    try {
      return rootOf(wanted);
    } catch (error) {
      throw error instanceof DocumentError ? error : from.error((error as Error).message);
    }
  }

  const root = rootOf(file);
  const version = root.get("openapi");
  if (/^3(?:$|\.[01](?:\.|$))/.test(`${version.value}`)) return root;
  if (root.get("swagger").value !== undefined) throw root.error("this is Swagger 2: convert it to OpenAPI 3.0 or 3.1");
  if (version.value === undefined) throw root.error('this is not an OpenAPI document: it has no "openapi" key');
  throw version.error(`OpenAPI ${version.value} cannot be read, only 3.0 and 3.1`);
}

/** The path of the first of `owner`'s servers, without a final slash. */
export function basePathOf(owner: Node): string {
  const server = owner.get("servers").items()[0];
  const fill = (_: string, name: string) => `${server?.get("variables").get(name).get("default").value ?? `{${name}}`}`;
  const url = (server?.get("url").text() ?? "").replace(/\{([^{}]*)\}/g, fill);
  // A first name with a dot or a port is a host, although its scheme was left out.
  const path = url.replace(/^(?:(?:[^/]*:)?\/\/[^/]*|[^/.][^/]*[.:][^/]*|\.(?=\/|$))/, "").replace(/[?#].*/s, "");
  return `/${path}`.replace(/\/+/g, "/").replace(/\/$/, "");
}

export function operationsOf(root: Node): { path: string; method: string; node: Node; item: Node }[] {
  return root
    .get("paths")
    .entries()
    .filter(([path]) => !path.startsWith("x-"))
    .flatMap(([path, written]) => {
      if (!path.startsWith("/")) throw written.error(`a path starts with a slash: write "/${path}"`);
      const item = written.resolved();
      const methods = item.entries().filter(([key]) => METHODS.includes(key));
      return methods.map(([key, node]) => ({ path, method: key.toUpperCase(), node, item }));
    });
}
