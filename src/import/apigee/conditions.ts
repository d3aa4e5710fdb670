/** Apigee's conditions, decided as far as they can be at import. */
import { type Comparison, type Condition, comparisonsOf, type Operand } from "../../policies/fault-rule/condition.ts";
import { compileCondition } from "../../policies/fault-rule/evaluate.ts";
import type { Value } from "../../policy/variables.ts";

/** A condition that is decided, or the part of it that is not. */
export type Residue = Condition | boolean;

/** The values of the variables that are known at import. */
export type Facts = (variable: string) => Value | undefined;

/** Stands for text that is no condition of ours. No variable has such a name, so nothing decides it. */
export function unreadable(text: string): Condition {
  const left = { kind: "variable", name: `(${text})`, offset: 0 } as const;
  return { kind: "compare", operator: "=", left, right: { kind: "literal", value: true, offset: 0 } };
}

export function not(term: Residue): Residue {
  return typeof term === "boolean" ? !term : { kind: "not", term };
}

function series(kind: "and" | "or", all: readonly Residue[]): Residue {
  const decisive = kind === "or";
  if (all.includes(decisive)) return decisive;
  const open = all
    .filter((term) => typeof term !== "boolean")
    .flatMap((term) => (term.kind === kind ? term.terms : term));
  const terms = [...new Map(open.map((term) => [formatCondition(term), term])).values()];
  return terms.length > 1 ? { kind, terms } : (terms[0] ?? !decisive);
}

export function allOf(terms: readonly Residue[]): Residue {
  return series("and", terms);
}

/** `decide` gives the result of each comparison that it can. */
export function simplify(condition: Residue, decide: (comparison: Comparison) => boolean | undefined): Residue {
  if (typeof condition === "boolean") return condition;
  if (condition.kind === "compare") return decide(condition) ?? condition;
  if (condition.kind === "not") return not(simplify(condition.term, decide));
  return series(
    condition.kind,
    condition.terms.map((term) => simplify(term, decide)),
  );
}

export function variablesOf(condition: Residue): string[] {
  const operands =
    typeof condition === "boolean" ? [] : comparisonsOf(condition).flatMap(({ left, right }) => [left, right]);
  return operands.flatMap((operand) => (operand.kind === "variable" ? operand.name : []));
}

export function given(condition: Residue, facts: Facts): Residue {
  return simplify(condition, (comparison) => {
    if (variablesOf(comparison).some((name) => facts(name) === undefined)) return undefined;
    return compileCondition(comparison, (name) => () => facts(name) ?? null)(undefined);
  });
}

function formatOperand(operand: Operand, side: "left" | "right"): string {
  if (operand.kind === "variable") {
    return side === "right" || /^[A-Za-z_][\w-]*\.[\w.-]+$|^\(/.test(operand.name) ? operand.name : `'${operand.name}'`;
  }
  return typeof operand.value === "string" ? `"${operand.value.replaceAll('"', '\\"')}"` : String(operand.value);
}

export function formatCondition(condition: Residue): string {
  if (typeof condition === "boolean") return String(condition);
  if (condition.kind === "compare") {
    return `${formatOperand(condition.left, "left")} ${condition.operator} ${formatOperand(condition.right, "right")}`;
  }
  if (condition.kind === "not") return `not (${formatCondition(condition.term)})`;
  const grouped = (term: Condition): string => ("terms" in term ? `(${formatCondition(term)})` : formatCondition(term));
  return condition.terms.map(grouped).join(` ${condition.kind} `);
}
