/** One policy table, from its keys to its behaviour. */
import path from "node:path";
import type { AppliedPolicy, Level } from "../../policy/api.ts";
import type { Behaviour, Policy } from "../../policy/policy.ts";
import { totals } from "../../runtime/budget.ts";
import { fieldOf, shapeOf } from "../../schema/shape.ts";
import { hasReference, withoutSecrets } from "../decode/references.ts";
import { asShown, asWritten } from "../decode/written.ts";
import type { Report } from "../diagnostics/diagnostics.ts";
import { descend, keyOf, leavesOf, plain, type TomlNode, type TomlTable } from "../read/nodes.ts";
import { positionOf, type Spot } from "../read/source.ts";
import { type Nesting, type Remark, type Surroundings, spotOf, TableContext } from "./context.ts";

/** A table whose keys are valid. */
export interface DecodedTable extends Nesting {
  readonly policy: Policy;
  readonly name: string;
  readonly level: Level;
  readonly dryRun: boolean;
  /** With what it inherits. */
  readonly node: TomlTable;
  readonly options: Record<string, unknown>;
  /** The keys of `node`, and the switches that were taken out of it. */
  readonly writtenKeys: ReadonlySet<string>;
}

interface Built extends Pick<TableContext, "remarks" | "spellings" | "filesRead"> {
  readonly behaviour: Behaviour;
  readonly options: Record<string, unknown>;
}

interface Described {
  readonly id: number;
  readonly written: unknown;
  readonly shown: unknown;
}

/** Equal for values that mean the same. Folders count, because paths are relative to them. */
function fingerprint(node: TomlNode): string {
  const keepInfinity = (_key: string, value: unknown): unknown =>
    typeof value === "number" && !Number.isFinite(value) ? { "": String(value) } : value;
  const sources = Map.groupBy([node, ...leavesOf(node)], ({ source }) => source);
  const folders = [...sources].map(([source, { length }]) => [path.dirname(source.path), length]);
  return JSON.stringify([folders, plain(node)], keepInfinity);
}

/** A reload runs on the threads that serve, so after this much work it lets their requests move on. */
const SLICE_MS = 20;
const LONGEST_REST_MS = 200;

export class PolicyBuilder {
  #restedAt = performance.now();
  /** A plugin written out under each of a thousand APIs is still one sandbox. */
  readonly #built = new Map<string, Built>();
  /** Worked out once for each value, since a long list may be inherited many times. Equal values have one `id`. */
  readonly #values = new Map<TomlNode, Described>();
  /** Where each table is whose behaviour relies on another policy or API. */
  readonly expecting = new Map<AppliedPolicy, Spot>();
  readonly #ids = new Map<unknown, number>();

  constructor(
    readonly surroundings: Surroundings,
    readonly report: Report,
  ) {}

  async apply(table: DecodedTable): Promise<{ applied: AppliedPolicy; spellings: Built["spellings"] }> {
    const { policy, name, level, dryRun, node, writtenKeys } = table;
    const values = [...node.entries].map(([key, child]) => ({ key, child, ...this.#describe(policy, key, child) }));
    const nesting = [table.addsToOuter, table.outer.map((shared) => this.#idOf(shared))];
    const id = JSON.stringify([policy.key, name, [...writtenKeys], values.map(({ key, id }) => [key, id]), nesting]);
    const built = this.#built.get(id) ?? (await this.#build(table));
    this.#built.set(id, built);
    const { behaviour, options, filesRead, remarks, spellings } = built;
    for (const remark of remarks) this.#tell(remark, node);
    const source = level === "default" ? undefined : positionOf(node);
    const written = Object.fromEntries(values.map(({ key, written }) => [key, written]));
    const shown = Object.fromEntries(values.map(({ key, shown }) => [key, shown]));
    const origins = Object.fromEntries(values.map(({ key, child }) => [key, positionOf(child)]));
    const applied = { policy, name, level, source, dryRun, written, shown, origins, options, filesRead, behaviour };
    if (behaviour.expects || behaviour.asksAt) this.expecting.set(applied, keyOf(node));
    return { applied, spellings };
  }

  #idOf(value: unknown): number {
    return this.#ids.getOrInsert(value, this.#ids.size);
  }

  #describe({ schema }: Policy, key: string, node: TomlNode): Described {
    return this.#values.getOrInsertComputed(node, () => {
      const field = fieldOf(shapeOf(schema), key);
      const written = asWritten(field, node);
      const shown = leavesOf(node).some(hasReference) ? asShown(field, node) : written;
      return { id: this.#idOf(fingerprint(node)), written, shown };
    });
  }

  async #build(table: DecodedTable): Promise<Built> {
    const worked = performance.now() - this.#restedAt;
    if (worked > SLICE_MS) {
      await Bun.sleep(totals.requests.used > 0 ? Math.min(2 * worked, LONGEST_REST_MS) : 0);
      this.#restedAt = performance.now();
    }
    const context = new TableContext(this.surroundings, table, this.report);
    const behaviour = await context.build();
    const { remarks, spellings, filesRead } = context;
    return { behaviour, options: table.options, remarks, spellings, filesRead };
  }

  #tell({ severity, message, place }: Remark, table: TomlTable): void {
    const clean = (text: string): string => withoutSecrets(text, descend(table, [place.key ?? []].flat()));
    this.report[severity](spotOf(place, table, this.report.files), clean(message), place.hint && clean(place.hint));
  }
}
