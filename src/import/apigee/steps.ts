/** The steps and conditions of an endpoint's file. */
import { type Condition, ExpressionError, parseCondition } from "../../policies/fault-rule/condition.ts";
import { compileCondition } from "../../policies/fault-rule/evaluate.ts";
import type { XmlElement } from "../../policies/json-threat/xml.ts";
import type { Notes } from "../notes.ts";
import type { Bundle, Part } from "./bundle.ts";
import { unreadable } from "./conditions.ts";
import { findAll, noteOthers, textOf } from "./elements.ts";
import { isEnabled } from "./policies.ts";

/** The `<Condition>` of a step, a flow or a rule. */
export interface Guard {
  readonly text: string;
  /** If Sluice cannot read the text, `problem` says why, and this is a condition that nothing can decide. */
  readonly condition: Condition;
  readonly problem?: string;
}

export interface Step {
  readonly policy: Part;
  readonly guard: Guard | undefined;
}

/** Where the result goes. */
export interface Folder {
  /** The policy file's, without its extension. */
  readonly name: string;
  /** Gathers the files that go beside it. */
  readonly attachments: Record<string, string>;
}

/** The file that is being read. */
export interface Reading {
  readonly bundle: Bundle;
  readonly file: string;
  readonly notes: Notes;
  /** Gathers the policies that some step names. */
  readonly attached: Set<Part>;
  /** Undefined if the result goes to stdout. */
  readonly folder: Folder | undefined;
  /** The OpenAPI documents that are attached: by resource, the copy's path. */
  readonly documents: Map<string, string>;
}

/** The kind of a policy that a step names and the bundle lacks. */
export const MISSING = "missing";

export function guardOf(element: XmlElement): Guard | undefined {
  const text = textOf(element, "Condition")?.replace(/[ \t]*\n\s*/g, " ");
  if (text === undefined) return undefined;
  try {
    const condition = parseCondition(text);
    compileCondition(condition, () => () => null);
    return { text, condition };
  } catch (error) {
    if (error instanceof ExpressionError) return { text, condition: unreadable(text), problem: error.message };
    throw error;
  }
}

/** The steps directly under `element` whose policies are enabled. */
export function stepsOf(element: XmlElement | undefined, { bundle, file, notes, attached }: Reading): Step[] {
  return findAll(element, "Step").flatMap((step) => {
    const name = textOf(step, "Name") ?? "";
    noteOthers(step, ["Name", "Condition"], `${file}, step ${name}`, notes);
    const policy = bundle.policies.get(name);
    if (!policy) return [{ policy: { name, file, root: { ...step, name: MISSING } }, guard: guardOf(step) }];
    attached.add(policy);
    if (isEnabled(policy)) return [{ policy, guard: guardOf(step) }];
    notes.add(policy.file, "this policy is disabled, so it is left out");
    return [];
  });
}
