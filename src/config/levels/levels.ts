/** The three levels: which table of each policy is in force for the gateway, for an endpoint and for an API. */
import path from "node:path";
import { type TObject, Type } from "@sinclair/typebox";
import { POLICIES } from "../../policies/index.ts";
import type { AppliedPolicy, Level, Scope } from "../../policy/api.ts";
import { makePlan } from "../../policy/plan.ts";
import type { FileReader, Policy } from "../../policy/policy.ts";
import { shapeOf } from "../../schema/shape.ts";
import { asTable, decodeKeys } from "../decode/decode.ts";
import { misplaced } from "../decode/misplaced.ts";
import { commonKeysOf, commonTable } from "../decode/tables.ts";
import type { Report } from "../diagnostics/diagnostics.ts";
import { itemsOf, plain, type TomlNode, type TomlTable } from "../read/nodes.ts";
import { cite, positionOf } from "../read/source.ts";
import type { PolicyBuilder } from "./build.ts";
import { spotOf } from "./context.ts";
import { inheritKeys } from "./inherit.ts";
import { warnOfDroppedKeys, warnOfLostRefusals, warnOfNoMatch, warnOfUnnamedRule } from "./losses.ts";
import { type Spelled, spelledKeys, withSpellings } from "./spelling.ts";

/** One table, as the levels below see it. */
export interface Entry {
  readonly name: string;
  /** Its keys with those that it inherits, but without `enabled` and `inherit`, which are never inherited. */
  readonly node: TomlTable;
  readonly enabled: boolean;
  /** Undefined when it is off, or has errors. */
  readonly applied: AppliedPolicy | undefined;
  /** What the outer snippets share with it. */
  readonly outer: readonly unknown[];
  /** The outer snippets that still run before it. */
  readonly beneath: readonly AppliedPolicy[];
  readonly spelled: readonly Spelled[];
}

/** The policies in force at one level. */
export interface InForce extends Pick<Scope, "policies" | "plan"> {
  readonly entries: ReadonlyMap<Policy, readonly Entry[]>;
  /** The keys such as `upstream_ca` that this level's own snippet spells. */
  readonly upstreamKeys: ReadonlyMap<string, TomlNode>;
}

const PREFIXES: Readonly<Record<Level, string>> = { default: "", gateway: "gateway.", endpoint: "", api: "api." };

const SWITCHES = Type.Pick(commonTable, ["enabled", "inherit"]);

/** Each policy's keys together with the common ones. */
const SCHEMAS = new Map<Policy, TObject>(
  POLICIES.map((policy) => [policy, Type.Object({ ...commonKeysOf(policy).properties, ...policy.schema.properties })]),
);

/** A snippet may spell keys of the other policies, so it is built before them. */
const SNIPPETS_FIRST = POLICIES.toSorted((a, b) => Number(a.snippet === undefined) - Number(b.snippet === undefined));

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

/** A snippet that is inherited stands where it stood. One of a table's own is inside the outer one. */
function nestingOf(
  policy: Policy,
  above: Entry | undefined,
  inherit: boolean | "add" | undefined,
  inheritsSnippet: boolean,
): Pick<Entry, "outer" | "beneath"> {
  if (!above || policy.snippet === undefined) return { outer: [], beneath: [] };
  if (inherit && inheritsSnippet) return above;
  const shared = above.applied?.behaviour.shares;
  return {
    outer: shared === undefined ? above.outer : [...above.outer, shared],
    beneath: inherit === "add" && above.applied ? [...above.beneath, above.applied] : [],
  };
}

/** A nearer `upstream` turns off an outer table that would answer in its place, as `proxy_pass` beats a `root`. */
function withoutServers(entries: InForce["entries"]): Map<Policy, readonly Entry[]> {
  const turnOff = (entry: Entry): Entry =>
    entry.applied?.behaviour.serve ? { ...entry, enabled: false, applied: undefined } : entry;
  return new Map(entries.entries().map(([policy, list]) => [policy, list.map(turnOff)]));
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
    const isProxied = owner.entries.has("upstream") && outer.plan.serve !== undefined;
    if (!isProxied && !POLICIES.some(({ key }) => owner.entries.has(key))) return { ...outer, upstreamKeys: new Map() };
    const entries = isProxied ? withoutServers(outer.entries) : new Map(outer.entries);
    const spelled: Spelled[] = [];
    const spelledFor = (key: string): Spelled[] => spelled.filter(({ table }) => table === key);
    for (const policy of SNIPPETS_FIRST) {
      const tables = withSpellings(policy, this.#tables(policy, owner), spelledFor(policy.key), this.#report);
      if (tables.length === 0) continue;
      const above = entries.get(policy) ?? [];
      const own: Entry[] = [];
      for (const table of tables) own.push(await this.#entry(policy, table, above, level));
      entries.set(policy, combine(policy, above, own));
      for (const entry of own) spelled.push(...this.#checkSpellings(entry));
    }
    return { ...this.#inForce(entries), upstreamKeys: spelledKeys(spelledFor("upstream"), owner, this.#report) };
  }

  #checkSpellings({ spelled, applied }: Entry): readonly Spelled[] {
    for (const { table, directive, spot, keys } of spelled) {
      const policy = POLICIES.find(({ key }) => key === table);
      if (!policy && table !== "upstream") this.#report.error(spot, `${directive} needs [${table}], which is unknown`);
      if (applied?.dryRun && policy?.refuses && Object.values(keys).some((value) => value !== undefined)) {
        const message = `dry_run does not hold back ${directive}, which is a key of [${table}]`;
        this.#report.warn(spot, message, `to try it first, write it in [${table}] with dry_run = true`);
      }
    }
    return spelled;
  }

  #tables(policy: Policy, owner: TomlTable): TomlTable[] {
    const node = owner.entries.get(policy.key);
    if (!node) return [];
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
    const name = nameOf(policy, table, report.files);
    const switches = decodeKeys(SWITCHES, table, { report, label, otherKeys: [...table.entries.keys()] });
    const { inherit, enabled = true } = switches.keys;

    const replaced = above.filter((entry) => entry.name === name);
    const node = inheritKeys(shapeOf(schema), replaced[0]?.node, table, inherit);
    if (inherit && replaced.length > 1) {
      report.error(table, `several outer tables are named "${name}"`, "give each a name, and use that name here");
    }
    if (replaced.length === 0 && (inherit || !enabled)) warnOfNoMatch(node, name, above, enabled, report);
    let warned = false;
    if (enabled && !table.entries.has("inherit")) {
      if (policy.nearestFirst && !table.entries.has("name")) warnOfUnnamedRule(node, label, replaced, report);
      else warned = warnOfDroppedKeys(node, label, replaced, report);
    }

    const context = { report, label, partial: !enabled, guessSecrets: true, misplaced };
    const { keys, complete } = decodeKeys(schema, node, context);
    const inheritsSnippet = policy.snippet !== undefined && !table.entries.has(policy.snippet);
    const { outer, beneath } = nestingOf(policy, replaced[0], inherit, inheritsSnippet);
    if (!enabled || !complete) return { name, node, enabled, outer, beneath: [], applied: undefined, spelled: [] };
    const { applied, spellings } = await this.builder.apply({
      policy,
      name,
      level,
      node,
      outer,
      addsToOuter: beneath.length > 0,
      dryRun: keys.dry_run === true,
      options: Object.fromEntries(Object.entries(keys).filter(([key]) => key in policy.schema.properties)),
      writtenKeys: new Set([...node.entries.keys(), ...table.entries.keys()]),
    });
    // What an inherited snippet spells is in the outer level's tables already.
    const spelled = inheritsSnippet
      ? []
      : spellings.map((each) => ({ ...each, spot: spotOf(each.place, node, report.files) }));
    const entry = { name, node, enabled, outer, beneath, applied, spelled };
    if (replaced[0] && !warned && (inherit ?? true) === true) warnOfLostRefusals(entry, label, replaced[0], report);
    return entry;
  }

  /** Levels with the same list of policies share one plan. */
  #inForce(entries: InForce["entries"]): InForce {
    const policies = POLICIES.flatMap((policy) => {
      const applied =
        entries.get(policy)?.flatMap(({ beneath, applied }) => (applied ? [...beneath, applied] : [])) ?? [];
      const fallback = this.#defaults.get(policy);
      return fallback && applied.length === 0 ? [fallback] : applied;
    });
    const id = policies.map((applied) => this.#ids.getOrInsert(applied, this.#ids.size)).join();
    const shared = this.#plans.getOrInsertComputed(id, () => ({ policies, plan: makePlan(policies) }));
    return { ...shared, entries, upstreamKeys: new Map() };
  }
}
