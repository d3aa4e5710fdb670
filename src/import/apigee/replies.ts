/** The fault rules of one API: those that can fire there, in the words of Sluice's faults. */
import { type Comparison, type Condition, parseCondition } from "../../policies/fault-rule/condition.ts";
import { isVariable } from "../../policy/variables.ts";
import { allOf, type Facts, given, type Residue, simplify, variablesOf } from "./conditions.ts";
import type { Draft, Failure } from "./draft.ts";
import { effective, type Rule } from "./fault-rules.ts";
import { type Message, UNCHANGED } from "./messages.ts";

/** The faults of JSONThreatProtection, which have the same names in Sluice. */
const SHARED_FAULTS = ["ExecutionFailed", "SourceUnavailable", "NonMessageVariable"];

/** The variables that never have a value in this API. */
function neverSet({ checks }: Draft): Facts {
  const set = checks.flatMap(({ keys }) => ["jsonattack.failed", `jsonattack.${keys.name}.failed`]);
  return (name) => ((name.startsWith("jsonattack.") ? set.includes(name) : isVariable(name)) ? undefined : null);
}

/** Decides a test for one of Apigee's faults that this API cannot have. */
function foreignFault({ left, operator, right }: Comparison, { checks }: Draft): boolean | undefined {
  const isTest =
    left.kind === "variable" && left.name === "fault.name" && ["=", "!=", ":=", "Matches"].includes(operator);
  const name = isTest && right.kind === "literal" ? right.value : undefined;
  if (typeof name !== "string" || name.includes("*")) return undefined;
  const isShared = SHARED_FAULTS.some((shared) => shared.toLowerCase() === name.toLowerCase());
  return isShared && checks.length > 0 ? undefined : operator === "!=";
}

function narrow(rules: readonly Rule[], decide: (condition: Residue) => Residue): Rule[] {
  return rules.flatMap((rule) => {
    const left = decide(allOf(rule.conditions));
    return left === false ? [] : { ...rule, conditions: left === true ? [] : [left] };
  });
}

function under(when: Condition, rules: readonly Rule[]): Rule[] {
  return rules.map((rule) => ({ ...rule, conditions: [when, ...rule.conditions] }));
}

/** A fault rule's steps change the reply that the fault had, unless one of them raises a fault of its own. */
function after(first: Message, then: Message): Message {
  if (then.final) return then;
  const headers = { ...first.headers, ...then.headers };
  return { status: then.status ?? first.status, headers, body: then.body ?? first.body, final: false };
}

function rulesForFailure({ run, when, facts, message }: Failure, rules: readonly Rule[], draft: Draft): Rule[] {
  const isNamed = rules.some(({ conditions }) =>
    conditions.flatMap(variablesOf).some((name) => facts(name) !== undefined),
  );
  if (!message && (!isNamed || run.policy.root.name === "JSONThreatProtection")) return [];
  const own = { name: run.policy.name, conditions: [], message: UNCHANGED };
  const possible = narrow([...rules, own], (condition) => given(given(condition, facts), neverSet(draft)));
  const reachable = possible.slice(0, possible.findIndex(({ conditions }) => conditions.length === 0) + 1);
  const named = reachable.map((rule) => ({
    ...rule,
    name: rule.message === UNCHANGED ? own.name : rule.name,
    message: after(message ?? UNCHANGED, rule.message),
  }));
  return under(parseCondition(when), named);
}

/** A target's rules take only the faults that arise in the target. */
export function rulesFor(draft: Draft, ofTarget: readonly Rule[], ofProxy: readonly Rule[]): Rule[] {
  const general = (rules: readonly Rule[]): Rule[] =>
    narrow(rules, (condition) => simplify(given(condition, neverSet(draft)), (test) => foreignFault(test, draft)));
  const failed = draft.checks.flatMap(({ keys, run }) =>
    run.inTarget ? `'jsonattack.${keys.name}.failed' = true` : [],
  );
  const inTarget = parseCondition(['fault.name Matches "Upstream*"', ...failed].join(" or "));
  return effective([
    ...draft.failures.flatMap((failure) =>
      rulesForFailure(failure, failure.run.inTarget ? [...ofTarget, ...ofProxy] : ofProxy, draft),
    ),
    ...under(inTarget, general(ofTarget)),
    ...general(ofProxy),
  ]);
}
