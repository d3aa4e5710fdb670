/** A RaiseFault in a flow: a `return`, and a fault rule that writes its reply. */
import type { Comparison, Condition } from "../../policies/fault-rule/condition.ts";
import { escapeRegex } from "../regex.ts";
import { quoteWord } from "../snippet.ts";
import { formatCondition, given, type Residue, variablesOf } from "./conditions.ts";
import type { Draft, Failure } from "./draft.ts";
import type { Run } from "./flows.ts";
import { headerVariable } from "./headers.ts";
import { editOf, type Message, UNCHANGED } from "./messages.ts";
import { continuesOnError } from "./policies.ts";

/** `refuses` says whether the request is refused when the comparison holds, or when it does not. */
function nginxTest({ left, operator, right }: Comparison, refuses: boolean, draft: Draft): string | undefined {
  if (left.kind !== "variable" || right.kind !== "literal" || !["=", "!=", ":="].includes(operator)) return undefined;
  const { value } = right;
  if (value !== null && (typeof value !== "string" || !/^[ -+\--~]+$/.test(value))) return undefined;
  const header = headerVariable(left.name);
  const isChanged = draft.changedHeaders.has("*") || draft.changedHeaders.has(left.name.slice(15).toLowerCase());
  const parameter = /^request\.queryparam\.(\w+)$/.exec(left.name)?.[1];
  // nginx does not decode a query. That is safe only where a spelling which it misses is refused.
  const missIsRefused = refuses === ((operator === "!=") !== (value === null));
  const variable = parameter && missIsRefused ? `arg_${parameter}` : isChanged ? undefined : header;
  if (!variable) return undefined;
  if (value === null) return `$${variable} ${operator === "!=" ? "!=" : "="} ""`;
  // Apigee reads a header up to its first comma.
  const pattern = `^${escapeRegex(value)}${header ? " *(?:,|$)" : "$"}`;
  return `$${variable} ${{ "=": "~", "!=": "!~" }[operator as string] ?? "~*"} ${quoteWord(pattern)}`;
}

/** Directives that refuse with `status` if the condition holds. nginx's `if` has one test, so each gives a digit. */
function refusalIf(condition: Condition, status: number, draft: Draft): string[] | undefined {
  const tests: (string | undefined)[] = [];
  /** The ways to refuse, each as the digits that it needs. */
  const waysOf = (term: Condition, holds: boolean): Map<number, boolean>[] => {
    if (term.kind === "compare") return [new Map([[tests.push(nginxTest(term, holds, draft)) - 1, holds]])];
    if (term.kind === "not") return waysOf(term.term, !holds);
    const parts = term.terms.map((part) => waysOf(part, holds));
    if ((term.kind === "or") === holds) return parts.flat();
    return parts.reduce((ways, part) => ways.flatMap((way) => part.map((more) => new Map([...way, ...more]))));
  };
  if (variablesOf(condition).length > 12) return undefined;
  const ways = waysOf(condition, true);
  if (tests.includes(undefined)) return undefined;
  if (condition.kind === "compare") return [`if (${tests[0]}) { return ${status}; }`];
  const digits = ways.map((way) => tests.map((_, i) => (way.has(i) ? Number(way.get(i)) : ".")).join(""));
  return [
    ...tests.flatMap((test, i) => [`set $test${i} 0;`, `if (${test}) { set $test${i} 1; }`]),
    `set $tests ${tests.map((_, i) => `$test${i}`).join("")};`,
    `if ($tests ~ ^(?:${digits.join("|")})$) { return ${status}; }`,
  ];
}

function raised(run: Run, when: string, message: Message, cause?: Failure): Failure {
  const facts = (name: string) =>
    name === "fault.name" ? "RaiseFault" : /^raisefault\.(?:.+\.)?failed$/.test(name) || cause?.facts(name);
  return { run, when, facts, message };
}

/**
 * A check with `continueOnError` leaves refusing to a later RaiseFault. Here the check refuses, with that reply. Gives
 * what is left of the RaiseFault's condition for requests that passed the checks.
 */
function takeOverChecks(run: Run, message: Message, draft: Draft): Residue {
  const tolerated = draft.failures.filter((failure) => continuesOnError(failure.run.policy));
  const passed = (name: string) =>
    tolerated.some(({ facts }) => facts(name) !== undefined) ? (name === "fault.name" ? null : false) : undefined;
  const otherwise = given(run.when, passed);
  for (const failure of tolerated) {
    const onFailure = given(given(run.when, failure.facts), passed);
    if (onFailure === false || formatCondition(onFailure) === formatCondition(otherwise)) continue;
    draft.failures[draft.failures.indexOf(failure)] = raised(run, failure.when, message, failure);
    for (const { keys, run: check } of draft.checks) if (check === failure.run) keys.continue_on_error = undefined;
  }
  return otherwise;
}

export function raiseFault(run: Run, draft: Draft): void {
  const message = editOf(run.policy, draft.notes)?.(UNCHANGED) ?? UNCHANGED;
  const when = takeOverChecks(run, message, draft);
  if (when === false) return;
  // Only these are faults when nginx returns them. The rule then gives the status that was asked for.
  const status = message.status !== undefined && message.status >= 400 && message.status !== 444 ? message.status : 400;
  const directives = when === true ? [`return ${status};`] : refusalIf(when, status, draft);
  if (!directives || run.direction === "response") {
    const problem = when === true ? "runs on the reply" : `depends on \`${formatCondition(when)}\``;
    draft.close(run, problem, "refuse those requests in [api.nginx] or a [[api.plugin]]");
    return;
  }
  for (const directive of directives) draft.snippet.add(directive, run.policy.file);
  const rest = when === true ? "" : ` and (${formatCondition(when)})`;
  draft.failures.push(raised(run, `fault.name = "Refused" and fault.status = ${status}${rest}`, message));
  draft.hasEnded = when === true;
}
