/** One policy table, from its keys to its behaviour. */
import path from "node:path";
import type { AppliedPolicy, Level } from "../pipeline/api.ts";
import type { Behaviour, LoadContext, Place, Policy } from "../pipeline/policy.ts";
import { shapeOf } from "../schema/shape.ts";
import type { Report } from "./diagnostics.ts";
import { spotInFilled, withoutEnvironment } from "./environment.ts";
import { descend, keyOf, plain, type TomlTable } from "./nodes.ts";
import { positionOf } from "./source.ts";
import { asWritten } from "./written.ts";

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

/** Equal for tables that mean the same. The folder counts, because paths are relative to it. */
function fingerprint({ policy, name, node, writtenKeys }: DecodedTable): string {
  const keys = [...node.entries].map(([key, child]) => [key, path.dirname(child.source.path), plain(child)]);
  const keepInfinity = (_key: string, value: unknown): unknown =>
    typeof value === "number" && !Number.isFinite(value) ? { "": String(value) } : value;
  return JSON.stringify([policy.key, name, keys, [...writtenKeys]], keepInfinity);
}

export class PolicyBuilder {
  /** A plugin written out under each of a thousand APIs is still one sandbox. */
  readonly #built = new Map<string, Built>();

  constructor(
    readonly surroundings: Surroundings,
    readonly report: Report,
  ) {}

  async apply(table: DecodedTable): Promise<AppliedPolicy> {
    const { policy, name, level, dryRun, node } = table;
    const id = fingerprint(table);
    const built = this.#built.get(id) ?? (await this.#build(table));
    this.#built.set(id, built);
    for (const remark of built.remarks) this.#tell(remark, node);
    const source = level === "default" ? undefined : positionOf(node);
    const written = asWritten(shapeOf(policy.schema), node) as Record<string, unknown>;
    return { policy, name, level, source, dryRun, written, behaviour: built.behaviour };
  }

  async #build({ policy, name, dryRun, options, writtenKeys }: DecodedTable): Promise<Built> {
    const remarks: Remark[] = [];
    const { secrets } = this.report;
    const context = contextFor(
      { ...this.surroundings, name, dryRun, env: secrets.env.bind(secrets) },
      writtenKeys,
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
  known: Omit<LoadContext, "isSet" | "error" | "warn">,
  writtenKeys: ReadonlySet<string>,
  remarks: Remark[],
): LoadContext {
  return {
    ...known,
    isSet: (key) => writtenKeys.has(key),
    error: (message, place = {}) => remarks.push({ severity: "error", message, place }),
    warn: (message, place = {}) => remarks.push({ severity: "warn", message, place }),
  };
}
