/** The policies that a request met, against those that it meets. */
import { POLICIES } from "../../policies/index.ts";
import type { AppliedPolicy, Scope } from "../../policy/api.ts";
import { hasStages } from "../../policy/plan.ts";
import type { Policy } from "../../policy/policy.ts";
import { shapeOf } from "../../schema/shape.ts";
import { type Difference, type Effect, some } from "./change.ts";
import { compareKeys, type Side } from "./keys.ts";

type Tables = readonly AppliedPolicy[];

function titleOf({ policy, name }: AppliedPolicy): string {
  return name === policy.key ? `[${policy.key}]` : `[${policy.key} ${JSON.stringify(name)}]`;
}

function about(table: AppliedPolicy, effect: Effect, message: string): Difference {
  return { effect, subject: titleOf(table), message, policy: table.policy.key, source: table.source };
}

/** A table that refuses is a protection. One whose schema is marked `gains`, such as `[cors]`, is a way in. */
function presence(table: AppliedPolicy, isAdded: boolean): Difference {
  const { policy, dryRun } = table;
  const message = isAdded ? `is added${dryRun ? ", as a dry run" : ""}` : "no longer applies";
  if (shapeOf(policy.schema).weaker === "gains") return about(table, isAdded ? "weaker" : "stronger", message);
  if (!policy.refuses || dryRun || !hasStages(table.behaviour)) return about(table, "neutral", message);
  return about(table, isAdded ? "stronger" : "weaker", message);
}

/** By content, so that a file that has only moved is no change. */
function changedFiles(before: AppliedPolicy, after: AppliedPolicy): string[] {
  const beyond = ({ filesRead }: AppliedPolicy, other: AppliedPolicy): string[] => {
    const known = new Set(other.filesRead.values());
    return [...filesRead].flatMap(([file, digest]) => (known.has(digest) ? [] : [file]));
  };
  const changed = new Set([...beyond(after, before), ...beyond(before, after)]);
  // Two files may also have swapped their contents.
  for (const [file, digest] of after.filesRead)
    if ((before.filesRead.get(file) ?? digest) !== digest) changed.add(file);
  return [...changed];
}

/** Many APIs share a table, and a whole list of them, so each pair is compared once. */
export class PolicyComparison {
  readonly #lists = new Map<Tables, Map<Tables, Difference[]>>();
  readonly #tables = new Map<AppliedPolicy, Map<AppliedPolicy, Difference[]>>();

  constructor(
    readonly oldDir: string,
    readonly newDir: string,
  ) {}

  compare(before: Scope, after: Scope): Difference[] {
    return this.#lists
      .getOrInsertComputed(before.policies, () => new Map())
      .getOrInsertComputed(after.policies, () =>
        POLICIES.flatMap((policy) => this.#comparePolicy(policy, before, after)),
      );
  }

  #comparePolicy(policy: Policy, oldApi: Scope, newApi: Scope): Difference[] {
    const isOwn = (table: AppliedPolicy): boolean => table.policy === policy;
    const [before, after] = [oldApi.policies.filter(isOwn), newApi.policies.filter(isOwn)];
    if (before.length + after.length === 0) return [];
    const successors = new Map<AppliedPolicy, AppliedPolicy>();
    const added = new Set(after);
    const isEqual = (old: AppliedPolicy, now: AppliedPolicy): boolean => this.#pair(old, now).length === 0;
    const isNamesake = (old: AppliedPolicy, now: AppliedPolicy): boolean => old.name === now.name;
    // A table that was only renamed, or had another put before it, is still the same table.
    for (const tests of [[isNamesake, isEqual], [isEqual], [isNamesake]]) {
      for (const old of before.filter((table) => !successors.has(table))) {
        const now = added.values().find((table) => tests.every((test) => test(old, table)));
        if (now && added.delete(now)) successors.set(old, now);
      }
    }
    const differences = before.flatMap((old) => {
      const now = successors.get(old);
      if (!now) return presence(old, false);
      if (policy.countKey?.(old, oldApi) === policy.countKey?.(now, newApi)) return this.#pair(old, now);
      const effect = old.dryRun || now.dryRun ? "neutral" : "weaker";
      return [about(now, effect, "starts a new count, apart from the one that it had"), ...this.#pair(old, now)];
    });
    const kept = before.flatMap((old) => successors.get(old) ?? []);
    const moved = after.filter((table) => !added.has(table)).find((table, index) => table !== kept[index]);
    if (moved) differences.push(about(moved, policy.refuses ? "unknown" : "neutral", "runs earlier than it did"));
    return [...differences, ...added.values().map((table) => presence(table, true))];
  }

  #pair(before: AppliedPolicy, after: AppliedPolicy): Difference[] {
    return this.#tables
      .getOrInsertComputed(before, () => new Map())
      .getOrInsertComputed(after, () => this.#compareTables(before, after));
  }

  #compareTables(before: AppliedPolicy, after: AppliedPolicy): Difference[] {
    const { policy } = after;
    const unmarked = policy.refuses ? "unknown" : "neutral";
    const side = (table: AppliedPolicy, dir: string): Side => ({
      // A snippet is never quoted, since it may write out a credential.
      keys: policy.snippet ? { ...table, shown: { ...table.shown, [policy.snippet]: undefined } } : table,
      meaning: table.behaviour.meaning,
      dir,
    });
    const [old, now] = [side(before, this.oldDir), side(after, this.newDir)];
    const found = compareKeys(shapeOf(policy.schema), old, now, `${titleOf(after)} `, unmarked);
    const files = changedFiles(before, after);
    // A key that no policy file has written can change only through a file that the table reads.
    const inFile = files[0] === undefined ? undefined : { file: files[0], line: 1, column: 1 };
    if (inFile && !(old.meaning && now.meaning))
      found.push(about(after, unmarked, `reads a file that changed: ${some(files)}`));
    // What a dry run would refuse is no protection, before or after.
    const isDry = before.dryRun || after.dryRun;
    const differences = found.map(
      (each): Difference => ({
        ...each,
        effect: isDry ? "neutral" : each.effect,
        policy: policy.key,
        source: each.source ?? inFile ?? after.source ?? before.source,
      }),
    );
    if (before.dryRun === after.dryRun) return differences;
    const [effect, message] = after.dryRun
      ? (["weaker", "becomes a dry run, and refuses nothing"] as const)
      : (["stronger", "is no longer a dry run"] as const);
    return [about(after, effect, message), ...differences];
  }
}
