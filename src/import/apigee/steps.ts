/** The steps and conditions of an endpoint's file. */
import { type Condition, ExpressionError, parseCondition } from "../../policies/fault-rule/condition.ts";
import { compileCondition } from "../../policies/fault-rule/evaluate.ts";
import type { XmlElement } from "../../policies/json-threat/xml.ts";
import type { Notes } from "../result.ts";
import type { Bundle, Part } from "./bundle.ts";
import { findAll, noteOthers, textOf } from "./elements.ts";
import { isEnabled } from "./policies.ts";

/** The `<Condition>` of a step, a flow or a rule. */
export interface Guard {
  readonly text: string;
  /** Undefined if Sluice cannot evaluate it; `problem` then says why. */
  readonly condition: Condition | undefined;
  readonly problem?: string;
}

export interface Step {
  readonly policy: Part;
  readonly guard: Guard | undefined;
}

/** The file that is being read. */
export interface Reading {
  readonly bundle: Bundle;
  readonly file: string;
  readonly notes: Notes;
  /** Gathers the policies that some step names. */
  readonly attached: Set<Part>;
}

export function guardOf(element: XmlElement): Guard | undefined {
  const text = textOf(element, "Condition")?.replace(/[ \t]*\n\s*/g, " ");
  if (text === undefined) return undefined;
  try {
    const condition = parseCondition(text);
    compileCondition(condition, () => () => null);
    return { text, condition };
  } catch (error) {
    if (error instanceof ExpressionError) return { text, condition: undefined, problem: error.message };
    throw error;
  }
}

/** The steps directly under `element` whose policies are enabled. */
export function stepsOf(element: XmlElement | undefined, { bundle, file, notes, attached }: Reading): Step[] {
  return findAll(element, "Step").flatMap((step) => {
    const name = textOf(step, "Name") ?? "";
    noteOthers(step, ["Name", "Condition"], `${file}, step ${name}`, notes);
    const policy = bundle.policies.get(name);
    if (!policy) {
      notes.add(file, `the step ${name} names a policy that is not in policies/`);
      return [];
    }
    attached.add(policy);
    if (isEnabled(policy)) return [{ policy, guard: guardOf(step) }];
    notes.add(policy.file, "this policy is disabled, so it is left out");
    return [];
  });
}
