/** Which JSONThreatProtection policies an endpoint's flows run for which requests. */
import type { Condition } from "../../policies/fault-rule/condition.ts";
import type { XmlElement } from "../../policies/json-threat/xml.ts";
import type { Part } from "./bundle.ts";
import { find, findAll, noteOthers } from "./elements.ts";
import { isJsonThreat, noteUnsupported } from "./policies.ts";
import { type Division, holdsFor } from "./routes.ts";
import { type Guard, guardOf, type Reading, type Step, stepsOf } from "./steps.ts";

export type Direction = "request" | "response";

interface Flow extends Record<Direction, readonly Step[]> {
  readonly guard: Guard | undefined;
}

/** True without a guard; undefined if it depends on more than method and path. */
export function passes(guard: Guard | undefined, division: Division): boolean | undefined {
  return guard === undefined ? true : guard.condition && holdsFor(guard.condition, division);
}

function readFlow(element: XmlElement | undefined, reading: Reading): Flow {
  const checksIn = (direction: string): Step[] =>
    stepsOf(find(element, direction), reading).filter(({ policy }) => {
      if (!isJsonThreat(policy)) noteUnsupported(policy, reading.file, reading.notes);
      return isJsonThreat(policy);
    });
  noteOthers(element, ["Request", "Response", "Condition"], reading.file, reading.notes);
  return { guard: element && guardOf(element), request: checksIn("Request"), response: checksIn("Response") };
}

/** The PreFlow, the first conditional flow that matches, and the PostFlow of a proxy or target endpoint. */
export class Flows {
  readonly #pre: Flow;
  readonly #conditional: readonly Flow[];
  readonly #post: Flow;

  constructor(
    endpoint: XmlElement,
    private readonly reading: Reading,
  ) {
    this.#pre = readFlow(find(endpoint, "PreFlow"), reading);
    const all = findAll(endpoint, "Flows", "Flow").map((flow) => readFlow(flow, reading));
    // A flow without checks matters only by keeping a later one from running.
    this.#conditional = all.slice(0, all.findLastIndex(({ request, response }) => request[0] ?? response[0]) + 1);
    this.#post = readFlow(find(endpoint, "PostFlow"), reading);
  }

  get conditions(): Condition[] {
    return [this.#pre, ...this.#conditional, this.#post]
      .flatMap((flow) => [flow, ...flow.request, ...flow.response])
      .flatMap(({ guard }) => guard?.condition ?? []);
  }

  /** The policies that run, in order. Where a condition cannot be decided, the check runs. */
  checks(division: Division, direction: Direction): Part[] {
    const steps = [...this.#pre[direction]];
    for (const flow of this.#conditional) {
      const matches = passes(flow.guard, division);
      if (matches === false) continue;
      steps.push(...flow[direction]);
      if (matches) break;
      this.#noteUndecided(flow.guard, "the checks of its flow and of the next one that matches run");
    }
    return [...steps, ...this.#post[direction]].flatMap(({ policy, guard }) => {
      const runs = passes(guard, division);
      if (runs === undefined) this.#noteUndecided(guard, `${policy.name} runs`);
      return runs === false ? [] : [policy];
    });
  }

  #noteUndecided(guard: Guard | undefined, result: string): void {
    const { notes, file } = this.reading;
    notes.add(file, `routing cannot decide \`${guard?.text}\`, so ${result} whether or not it holds`);
  }
}
