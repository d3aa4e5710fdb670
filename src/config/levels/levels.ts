/** The three levels: which table of each policy is in force for the gateway, for an endpoint and for an API. */
import path from "node:path";
import { type TObject, Type } from "@sinclair/typebox";
import { POLICIES } from "../../policies/index.ts";
import type { AppliedPolicy, Level, Scope } from "../../policy/api.ts";
import { makePlan } from "../../policy/plan.ts";
import type { FileReader, Policy } from "../../policy/policy.ts";
import { nearest } from "../../schema/suggest.ts";
import { asTable, decodeKeys } from "../decode/decode.ts";
import { misplaced } from "../decode/misplaced.ts";
import { commonKeysOf, commonTable } from "../decode/tables.ts";
import type { Report } from "../diagnostics/diagnostics.ts";
import { itemsOf, keyOf, plain, type TomlNode, type TomlTable } from "../read/nodes.ts";
import { cite, positionOf } from "../read/source.ts";
import type { PolicyBuilder } from "./build.ts";

/** One table, as the levels below see it. */
interface Entry {
  readonly name: string;
  /** Its keys with those that it inherits, but without `enabled` and `inherit`, which are never inherited. */
  readonly node: TomlTable;
  readonly enabled: boolean;
  /** Undefined when it is off, or has errors. */
  readonly applied: AppliedPolicy | undefined;
}

/** The policies in force at one level. */
export interface InForce extends Pick<Scope, "policies" | "plan"> {
  readonly entries: ReadonlyMap<Policy, readonly Entry[]>;
}

const PREFIXES: Readonly<Record<Level, string>> = { default: "", gateway: "gateway.", endpoint: "", api: "api." };

const SWITCHES = Type.Pick(commonTable, ["enabled", "inherit"]);

/** Each policy's keys together with the common ones. */
const SCHEMAS = new Map<Policy, TObject>(
  POLICIES.map((policy) => [policy, Type.Object({ ...commonKeysOf(policy).properties, ...policy.schema.properties })]),
);

function nameOf(policy: Policy, table: TomlTable, files: FileReader): string {
  if (!policy.repeats) return policy.key;
  const name = table.entries.get("name");
  if (name?.kind === "string") return name.value;
  const read = (file: string): string => files.text(path.resolve(path.dirname(table.source.path), file));
  return policy.repeats.defaultName?.(plain(table) as Record<string, unknown>, read) ?? policy.key;
}

/** A replacement runs where the table that it replaces would have, so an API cannot move a global check later. */
function combine(policy: Policy, outer: readonly Entry[], own: readonly Entry[]): Entry[] {
  const byName = Map.groupBy(own, ({ name }) => name);
  if (policy.nearestFirst) return [...own, ...outer.filter(({ name }) => !byName.has(name))];
  return [...new Set([...outer.flatMap((entry) => byName.get(entry.name) ?? [entry]), ...own])];
}

export class Levels {
  readonly #report: Report;
  readonly #defaults = new Map<Policy, AppliedPolicy>();
  readonly #ids = new Map<AppliedPolicy, number>();
  readonly #plans = new Map<string, Pick<Scope, "policies" | "plan">>();

  constructor(readonly builder: PolicyBuilder) {
    this.#report = builder.report;
  }

  /** What is in force under `[gateway]`, the outermost level. */
  async gateway(table: TomlTable): Promise<InForce> {
    for (const policy of POLICIES.filter(({ always }) => always)) {
      const { applied } = await this.#entry(policy, { ...table, entries: new Map() }, [], "default");
      if (applied) this.#defaults.set(policy, applied);
    }
    return this.within(this.#inForce(new Map()), table, "gateway");
  }

  /** What is in force once the policy tables in `owner` are laid over `outer`. */
  async within(outer: InForce, owner: TomlTable, level: Level): Promise<InForce> {
    const written = POLICIES.filter(({ key }) => owner.entries.has(key));
    if (written.length === 0) return outer;
    const entries = new Map(outer.entries);
    for (const policy of written) {
      const above = outer.entries.get(policy) ?? [];
      const own: Entry[] = [];
      for (const table of this.#tables(policy, owner)) own.push(await this.#entry(policy, table, above, level));
      entries.set(policy, combine(policy, above, own));
    }
    return this.#inForce(entries);
  }

  #tables(policy: Policy, owner: TomlTable): TomlTable[] {
    const node = owner.entries.get(policy.key) as TomlNode;
    if (node.kind === "boolean") {
      const hint = "give it a table; to turn it off, write enabled = false in that table";
      this.#report.error(node, `${policy.key} must be a table, not a boolean`, hint);
      return [];
    }
    const nodes = policy.repeats ? itemsOf(node) : [node];
    const tables = nodes.flatMap((item) => asTable(item, policy.key, this.#report) ?? []);
    const named = new Map<string, TomlNode>();
    for (const name of tables.map((table) => table.entries.get("name"))) {
      if (name?.kind !== "string") continue;
      const first = named.get(name.value);
      if (first)
        this.#report.error(
          name,
          `the name "${name.value}" is taken by ${cite(positionOf(first))}`,
          "rename one of them",
        );
      else named.set(name.value, name);
    }
    return tables;
  }

  async #entry(policy: Policy, table: TomlTable, above: readonly Entry[], level: Level): Promise<Entry> {
    const report = this.#report;
    const schema = SCHEMAS.get(policy) as TObject;
    const label = `[${PREFIXES[level]}${policy.key}]`;
    const name = nameOf(policy, table, this.builder.surroundings.files);
    const switches = decodeKeys(SWITCHES, table, { report, label, otherKeys: [...table.entries.keys()] });
    const { inherit, enabled = true } = switches.keys;

    const replaced = above.filter((entry) => entry.name === name);
    const node = { ...table, entries: new Map([...((inherit && replaced[0]?.node.entries) || []), ...table.entries]) };
    node.entries.delete("inherit");
    node.entries.delete("enabled");
    if (inherit && replaced.length > 1) {
      report.error(table, `several outer tables are named "${name}"`, "give each a name, and use that name here");
    }
    if (replaced.length === 0 && (inherit || !enabled)) this.#warnOfNoMatch(node, name, above, enabled);
    if (enabled && !table.entries.has("inherit")) {
      if (policy.nearestFirst && !table.entries.has("name")) this.#warnOfUnnamedRule(node, label, replaced);
      else this.#warnOfDroppedKeys(node, label, replaced);
    }

    const { keys, complete } = decodeKeys(schema, node, {
      report,
      label,
      partial: !enabled,
      guessSecrets: true,
      misplaced,
    });
    if (!enabled || !complete) return { name, node, enabled, applied: undefined };
    const options = Object.fromEntries(Object.entries(keys).filter(([key]) => key in policy.schema.properties));
    const writtenKeys = new Set([...node.entries.keys(), ...table.entries.keys()]);
    const dryRun = keys.dry_run === true;
    const applied = await this.builder.apply({ policy, name, level, dryRun, node, options, writtenKeys });
    return { name, node, enabled, applied };
  }

  #warnOfDroppedKeys(node: TomlTable, label: string, replaced: readonly Entry[]): void {
    for (const outer of replaced.filter(({ enabled }) => enabled)) {
      const dropped = [...outer.node.entries.keys()].filter((key) => key !== "name" && !node.entries.has(key));
      if (dropped.length === 0) continue;
      this.#report.warn(
        keyOf(node),
        `${label} replaces the table at ${cite(positionOf(outer.node))} and drops its ${dropped.join(", ")}`,
        "add inherit = true to keep the outer keys, or inherit = false if this is meant",
      );
    }
  }

  /** Rules read as if they fell through to the outer ones, which those without a name do not. */
  #warnOfUnnamedRule(node: TomlTable, label: string, replaced: readonly Entry[]): void {
    const outer = replaced.find(({ enabled }) => enabled);
    if (outer === undefined) return;
    this.#report.warn(
      keyOf(node),
      `${label} has no name, so it replaces the unnamed rule at ${cite(positionOf(outer.node))}`,
      "give it a name to keep both, or add inherit = false if this is meant",
    );
  }

  /** A table that means to change an outer one, but has another name, would leave that one in force unnoticed. */
  #warnOfNoMatch(node: TomlTable, name: string, above: readonly Entry[], enabled: boolean): void {
    const names = [...new Set(above.map((entry) => entry.name))];
    const meant = nearest(name, names);
    const standsAlone = node.entries.keys().some((key) => key !== "name");
    if (names.length === 0 || (!enabled && standsAlone && !meant)) return;
    this.#report.warn(
      keyOf(node),
      `no outer table is named "${name}", so this ${enabled ? "inherits nothing" : "turns nothing off"}`,
      `write name = ${(meant ? [meant] : names).map((known) => `"${known}"`).join(" or ")}`,
    );
  }

  /** Levels with the same list of policies share one plan. */
  #inForce(entries: InForce["entries"]): InForce {
    const policies = POLICIES.flatMap((policy) => {
      const applied = entries.get(policy)?.flatMap((entry) => entry.applied ?? []) ?? [];
      const fallback = this.#defaults.get(policy);
      return fallback && applied.length === 0 ? [fallback] : applied;
    });
    const id = policies.map((applied) => this.#ids.getOrInsert(applied, this.#ids.size)).join();
    const shared = this.#plans.getOrInsertComputed(id, () => ({ policies, plan: makePlan(policies) }));
    return { ...shared, entries };
  }
}
