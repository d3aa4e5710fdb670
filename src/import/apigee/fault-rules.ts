/**
 * Apigee runs one matching rule, whose steps each have a condition and add up. Sluice's rules are a flat list in which
 * the first match gives the whole reply, so each way through a rule's steps becomes a rule.
 */

import type { Condition } from "../../policies/fault-rule/condition.ts";
import type { XmlElement } from "../../policies/json-threat/xml.ts";
import type { Keys } from "../toml.ts";
import { allOf, formatCondition } from "./conditions.ts";
import { find, findAll, noteOthers, textOf } from "./elements.ts";
import { type Edit, editOf, type Message, UNCHANGED } from "./messages.ts";
import { type Guard, guardOf, type Reading, stepsOf } from "./steps.ts";

export interface Rule {
  readonly name: string;
  /** All of them must hold. */
  readonly conditions: readonly Condition[];
  readonly message: Message;
}

interface Change {
  readonly conditions: readonly Condition[];
  readonly edit: Edit;
}

const MOST_RULES = 256;

/** The guard as a list of conditions; undefined if it cannot be carried over. */
function conditionsOf(guard: Guard | undefined, what: string, { file, notes }: Reading): Condition[] | undefined {
  if (!guard?.problem) return guard ? [guard.condition] : [];
  notes.add(file, `${what} is left out, because of its condition \`${guard.text}\`: ${guard.problem}`);
  return undefined;
}

function changesOf(rule: XmlElement | undefined, reading: Reading): Change[] {
  noteOthers(rule, ["Step", "Condition", "AlwaysEnforce"], reading.file, reading.notes);
  return stepsOf(rule, reading).flatMap(({ policy, guard }) => {
    const edit = editOf(policy, reading.notes);
    if (!edit)
      reading.notes.add(reading.file, `the ${policy.root.name} step ${policy.name} of a fault rule does not run`);
    const conditions = conditionsOf(guard, `the step ${policy.name}`, reading);
    return edit && conditions ? [{ conditions, edit }] : [];
  });
}

/** Of a list whose last rule takes everything, the rules just before that one add nothing if they say the same. */
function withoutRepeats(rules: Rule[]): Rule[] {
  const last = rules.at(-1) as Rule;
  return [...rules.slice(0, rules.findLastIndex(({ message }) => !Bun.deepEquals(message, last.message)) + 1), last];
}

/** `rules` followed by one more step. The last of `rules`, and of the result, has no condition of a step. */
function extend(rules: Rule[], { conditions, edit }: Change): Rule[] {
  const changed = rules.map((rule) => ({
    name: rule.name,
    conditions: [...rule.conditions, ...conditions],
    message: rule.message.final ? rule.message : edit(rule.message),
  }));
  const extended = withoutRepeats(conditions.length === 0 ? changed : [...withoutRepeats(changed), ...rules]);
  if (extended.length <= MOST_RULES) return extended;
  throw new Error(`the steps of the fault rule ${rules[0]?.name} combine in more than ${MOST_RULES} ways`);
}

function expand(name: string, conditions: readonly Condition[], changes: readonly Change[]): Rule[] {
  return changes.reduce(extend, [{ name, conditions, message: UNCHANGED }]);
}

/** An endpoint's rules, in the order in which Sluice must try them. */
export function faultRulesOf(endpoint: XmlElement, reading: Reading): Rule[] {
  const written = findAll(endpoint, "FaultRules", "FaultRule");
  // Apigee tries a proxy endpoint's rules from the last to the first, and a target endpoint's from first to last.
  if (endpoint.name === "ProxyEndpoint") written.reverse();
  const fallback = find(endpoint, "DefaultFaultRule");
  const fallbackGuard = fallback && conditionsOf(guardOf(fallback), "the default fault rule", reading);
  const lastChanges = changesOf(fallback, reading).flatMap(({ conditions, edit }) =>
    fallbackGuard ? [{ conditions: [...fallbackGuard, ...conditions], edit }] : [],
  );
  const always = textOf(fallback, "AlwaysEnforce")?.toLowerCase() === "true";

  const rules = written.flatMap((rule) => {
    const name = rule.attributes.name || "fault rule";
    const changes = changesOf(rule, reading);
    const conditions = conditionsOf(guardOf(rule), `the fault rule ${name}`, reading);
    return conditions ? expand(name, conditions, always ? [...changes, ...lastChanges] : changes) : [];
  });
  return [...rules, ...expand(fallback?.attributes.name || "default", [], lastChanges)];
}

export function changesNothing({ message }: Rule): boolean {
  return message.status === undefined && message.body === undefined && Object.keys(message.headers).length === 0;
}

/** The rules that can have an effect: none after one that takes every fault, and none at the end that does nothing. */
export function effective(rules: readonly Rule[]): Rule[] {
  const catchAll = rules.findIndex(({ conditions }) => conditions.length === 0);
  const reachable = catchAll < 0 ? rules : rules.slice(0, catchAll + 1);
  return reachable.slice(0, reachable.findLastIndex((rule) => !changesNothing(rule)) + 1);
}

export function ruleKeys({ conditions, message }: Rule): Keys {
  const when = allOf(conditions);
  const headers = Object.entries(message.headers).map(([key, values]) => [
    key,
    values.length === 1 ? values[0] : values,
  ]);
  return {
    when: when === true ? undefined : formatCondition(when),
    status: message.status,
    headers: headers.length > 0 ? Object.fromEntries(headers) : undefined,
    body: message.body,
  };
}
