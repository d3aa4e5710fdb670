/** One policy table, from its keys to its behaviour. */
import path from "node:path";
import type { AppliedPolicy, Level } from "../../policy/api.ts";
import type { Behaviour, LoadContext, Place, Policy, Span } from "../../policy/policy.ts";
import { fieldOf, shapeOf } from "../../schema/shape.ts";
import { filledSpans, spotInFilled, withoutEnvironment } from "../decode/environment.ts";
import { asWritten } from "../decode/written.ts";
import type { Report } from "../diagnostics/diagnostics.ts";
import { descend, keyOf, plain, type TomlNode, type TomlTable } from "../read/nodes.ts";
import { positionOf } from "../read/source.ts";

/** The part of a policy's LoadContext that is the same for every table. */
export type Surroundings = Pick<LoadContext, "trustedProxies" | "secrets" | "secretIsRandom" | "pluginsDir" | "files">;

/** A table whose keys are valid. */
export interface DecodedTable {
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

interface Remark {
  readonly severity: "error" | "warn";
  readonly message: string;
  readonly place: Place;
}

interface Built {
  readonly behaviour: Behaviour;
  readonly remarks: readonly Remark[];
}

/** Equal for values that mean the same. The folder counts, because paths are relative to it. */
function fingerprint(node: TomlNode): string {
  const keepInfinity = (_key: string, value: unknown): unknown =>
    typeof value === "number" && !Number.isFinite(value) ? { "": String(value) } : value;
  return JSON.stringify([path.dirname(node.source.path), plain(node)], keepInfinity);
}

export class PolicyBuilder {
  /** A plugin written out under each of a thousand APIs is still one sandbox. */
  readonly #built = new Map<string, Built>();
  /** Worked out once for each value, since a long list may be inherited many times. Equal values have one `id`. */
  readonly #values = new Map<TomlNode, { readonly id: number; readonly written: unknown }>();
  readonly #ids = new Map<string, number>();

  constructor(
    readonly surroundings: Surroundings,
    readonly report: Report,
  ) {}

  async apply(table: DecodedTable): Promise<AppliedPolicy> {
    const { policy, name, level, dryRun, node, writtenKeys } = table;
    const values = [...node.entries].map(([key, child]) => ({ key, ...this.#describe(policy, key, child) }));
    const id = JSON.stringify([policy.key, name, [...writtenKeys], values.map((value) => [value.key, value.id])]);
    const built = this.#built.get(id) ?? (await this.#build(table));
    this.#built.set(id, built);
    for (const remark of built.remarks) this.#tell(remark, node);
    const source = level === "default" ? undefined : positionOf(node);
    const written = Object.fromEntries(values.map(({ key, written }) => [key, written]));
    return { policy, name, level, source, dryRun, written, behaviour: built.behaviour };
  }

  #describe({ schema }: Policy, key: string, node: TomlNode): { readonly id: number; readonly written: unknown } {
    return this.#values.getOrInsertComputed(node, () => ({
      id: this.#ids.getOrInsert(fingerprint(node), this.#ids.size),
      written: asWritten(fieldOf(shapeOf(schema), key), node),
    }));
  }

  async #build({ policy, name, dryRun, node, options, writtenKeys }: DecodedTable): Promise<Built> {
    const remarks: Remark[] = [];
    const { secrets } = this.report;
    const context = contextFor(
      { ...this.surroundings, name, dryRun, env: secrets.env.bind(secrets) },
      writtenKeys,
      new Map([...node.entries].map(([key, child]) => [key, filledSpans(child, secrets)])),
      remarks,
    );
    try {
      return { behaviour: await policy.build(options, context), remarks };
    } catch (error) {
      context.error(error instanceof Error ? error.message : String(error));
      return { behaviour: {}, remarks };
    }
  }

  #tell({ severity, message, place: { key = [], offset, hint } }: Remark, table: TomlTable): void {
    const { secrets } = this.report;
    const node = descend(table, [key].flat());
    const spot = offset !== undefined && node.kind === "string" ? spotInFilled(node, offset, secrets) : keyOf(node);
    const clean = (text: string): string => withoutEnvironment(text, node, secrets);
    this.report[severity](spot, clean(message), hint && clean(hint));
  }
}

/** Made apart from the builder: a policy may keep it, and it must not keep the file's text and tree alive. */
function contextFor(
  known: Omit<LoadContext, "filledIn" | "isSet" | "error" | "warn">,
  writtenKeys: ReadonlySet<string>,
  spans: ReadonlyMap<string, readonly Span[]>,
  remarks: Remark[],
): LoadContext {
  return {
    ...known,
    filledIn: (key) => spans.get(key) ?? [],
    isSet: (key) => writtenKeys.has(key),
    error: (message, place = {}) => remarks.push({ severity: "error", message, place }),
    warn: (message, place = {}) => remarks.push({ severity: "warn", message, place }),
  };
}
