/** What a policy is given while one of its tables is built, and what it leaves behind. */
import path from "node:path";
import { POLICIES } from "../../policies/index.ts";
import type { Behaviour, FileReader, LoadContext, Place, Policy, Spelling } from "../../policy/policy.ts";
import { decode } from "../decode/decode.ts";
import { escapeReferences, filledSpans, spotInFilled } from "../decode/references.ts";
import type { Report } from "../diagnostics/diagnostics.ts";
import type { Files } from "../read/files.ts";
import { descend, keyOf, nodeFor, type TomlNode, type TomlTable } from "../read/nodes.ts";
import { Source, type Spot } from "../read/source.ts";
import type { DecodedTable } from "./build.ts";

/** The part of a policy's LoadContext that is the same for every table. */
export type Surroundings = Pick<LoadContext, "trustedProxies" | "secrets" | "secretIsRandom" | "pluginsDir">;

/** How a table stands to those of the levels above. */
export type Nesting = Pick<LoadContext, "outer" | "addsToOuter">;

export interface Remark {
  readonly severity: "error" | "warn";
  readonly message: string;
  readonly place: Place;
}

export function spotOf({ key = [], offset, file }: Place, table: TomlTable, files: Files): Spot {
  if (file !== undefined) return { source: new Source(files.show(file), file, files.text(file)), offset: offset ?? 0 };
  const node = descend(table, [key].flat());
  return offset !== undefined && node.kind === "string" ? spotInFilled(node, offset) : keyOf(node);
}

/** A value that a policy gives, as if it were written at `spot`. Its references are filled in already. */
export function literalNode(value: unknown, spot: Spot): TomlNode {
  return nodeFor(value, spot, escapeReferences);
}

/** A policy may keep its context, which after the build must not keep the file's text and tree alive. */
export class TableContext {
  readonly remarks: Remark[] = [];
  readonly spellings: Spelling[] = [];
  readonly filesRead = new Map<string, string>();
  #open: { readonly table: DecodedTable; readonly report: Report } | undefined;

  constructor(
    readonly surroundings: Surroundings,
    table: DecodedTable,
    report: Report,
  ) {
    this.#open = { table, report };
  }

  async build(): Promise<Behaviour> {
    const { policy, options, node, writtenKeys } = this.#now.table;
    const behaviour = await this.#run(policy, options, this.#context(node, writtenKeys));
    this.#open = undefined;
    return behaviour;
  }

  get #now(): { readonly table: DecodedTable; readonly report: Report } {
    if (!this.#open) throw new Error("a policy can use this only while it is built");
    return this.#open;
  }

  async #run(policy: Policy, options: Record<string, unknown>, context: LoadContext): Promise<Behaviour> {
    try {
      return await policy.build(options, context);
    } catch (error) {
      context.error(error instanceof Error ? error.message : String(error));
      return {};
    }
  }

  /** With `fixed`, every message points there. */
  #context(node: TomlTable, writtenKeys: ReadonlySet<string>, fixed?: Place): LoadContext {
    const { name, dryRun, outer, addsToOuter } = this.#now.table;
    const home = path.dirname(node.source.path);
    const facts = new Map(
      [...node.entries].map(([key, child]) => [
        key,
        { spans: filledSpans(child), folder: path.dirname(child.source.path) },
      ]),
    );
    const remark =
      (severity: Remark["severity"]) =>
      (message: string, place: Place = {}): void => {
        this.remarks.push({ severity, message, place: fixed ? { ...fixed, hint: place.hint } : place });
      };
    return {
      ...this.surroundings,
      ...(fixed ? { outer: [], addsToOuter: false } : { outer, addsToOuter }),
      name,
      dryRun,
      files: this.#reader(this.#now.report.files),
      env: (variable) => this.#now.report.secrets.env(variable),
      filledIn: (key) => facts.get(key)?.spans ?? [],
      folderOf: (key) => facts.get(key)?.folder ?? home,
      isSet: (key) => writtenKeys.has(key),
      spell: (spelling) => this.spellings.push(spelling),
      embed: (key, keys, place) => this.#embed(key, keys, place),
      error: remark("error"),
      warn: remark("warn"),
    };
  }

  #reader(files: Files): FileReader {
    const noted = <T>(file: string, content: T): T => {
      this.filesRead.set(files.show(file), files.digest(file));
      return content;
    };
    return {
      bytes: (file) => noted(file, files.bytes(file)),
      text: (file) => noted(file, files.text(file)),
      realPath: (file) => files.realPath(file),
      glob: (pattern) => files.glob(pattern),
      show: (file) => files.show(file),
    };
  }

  async #embed(key: string, keys: Readonly<Record<string, unknown>>, place: Place): Promise<Behaviour | undefined> {
    const { table, report } = this.#now;
    const policy = POLICIES.find((candidate) => candidate.key === key);
    if (!policy) throw new Error(`there is no policy named ${key}`);
    const node = literalNode(keys, spotOf(place, table.node, report.files)) as TomlTable;
    const options = decode(policy.schema, node, { report, label: `[${key}]` });
    const before = this.remarks.length;
    const behaviour =
      options && (await this.#run(policy, options, this.#context(node, new Set(node.entries.keys()), place)));
    return this.remarks.slice(before).some(({ severity }) => severity === "error") ? undefined : behaviour;
  }
}
