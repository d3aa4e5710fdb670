import type { XmlElement } from "../../policies/json-threat/xml.ts";
import type { Notes } from "../notes.ts";
import { Snippet } from "../snippet.ts";
import type { Table, TomlValue } from "../toml.ts";
import type { Facts } from "./conditions.ts";
import type { Run } from "./flows.ts";
import type { Message } from "./messages.ts";
import type { Reading } from "./steps.ts";

export type DraftKeys = Record<string, TomlValue | undefined>;

/** One way in which a step refuses a request. */
export interface Failure {
  readonly run: Run;
  /** How a fault rule of Sluice's knows it. */
  readonly when: string;
  /** The variables that Apigee sets. */
  readonly facts: Facts;
  /** The reply before any fault rule, where it differs from Sluice's own. */
  readonly message?: Message | undefined;
}

/** `family` starts the variables by which Apigee says that the step failed, as in `acl.NAME.failed`. */
export function failureOf(run: Run, family: string, fault: string, when: string): Failure {
  const failed = new RegExp(`^(?:${family})\\.(?:${RegExp.escape(run.policy.name)}\\.)?failed$`, "i");
  return { run, when, facts: (name) => (name === "fault.name" ? fault : failed.test(name) || undefined) };
}

/** One API's tables, as its steps add to them. */
export class Draft {
  readonly notes: Notes;
  readonly snippet: Snippet;
  /** By the policy's key. */
  readonly tables = new Map<string, { keys: DraftKeys; comment?: string | undefined; run: Run }>();
  readonly checks: { readonly keys: DraftKeys; readonly run: Run }[] = [];
  readonly quotas: Table[] = [];
  readonly failures: Failure[] = [];
  /** Variables that steps have set to plain text. */
  readonly constants = new Map<string, string>();
  /** The request headers that steps have changed, in lower case. */
  readonly changedHeaders = new Set<string>();
  /** What a proxy without a target answers. */
  answer: { status: number; body?: string | undefined } | undefined;
  /** A RaiseFault has ended the flow for every request. */
  hasEnded = false;

  constructor(
    readonly reading: Reading,
    readonly basePath: string,
  ) {
    this.notes = reading.notes;
    this.snippet = new Snippet(reading.notes);
  }

  /** The step guards the API and cannot be carried over. */
  close({ policy, file }: Run, problem: string, remedy: string): void {
    this.snippet.close(file, `the ${policy.root.name} step ${policy.name} ${problem}`, remedy);
  }

  /** An element's text, or that of the variable which its `ref` names. Undefined if that is not known at import. */
  valueOf(element: XmlElement | undefined): string | undefined {
    const ref = element?.attributes.ref?.trim();
    return ref ? this.constants.get(ref) : element?.text || undefined;
  }
}
