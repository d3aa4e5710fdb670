/** Which steps an endpoint's flows run for which requests. */
import type { Condition } from "../../policies/fault-rule/condition.ts";
import type { XmlElement } from "../../policies/json-threat/xml.ts";
import type { Part } from "./bundle.ts";
import { allOf, not, type Residue } from "./conditions.ts";
import { findAll, noteOthers } from "./elements.ts";
import { type Division, within } from "./routes.ts";
import { type Guard, guardOf, type Reading, type Step, stepsOf } from "./steps.ts";

export type Direction = "request" | "response";

interface Flow extends Record<Direction, readonly Step[]> {
  readonly guard: Guard | undefined;
}

/** A step that some or all of a division's requests go through. */
export interface Run {
  readonly policy: Part;
  /** True, or the part of its conditions that depends on more than method and path. */
  readonly when: Residue;
  readonly direction: Direction;
  /** The endpoint's file. */
  readonly file: string;
  readonly inTarget: boolean;
}

export function passes(guard: Guard | undefined, division: Division): Residue {
  return guard === undefined || within(guard.condition, division);
}

function readFlow(element: XmlElement, reading: Reading): Flow {
  const stepsIn = (direction: string): Step[] => findAll(element, direction).flatMap((half) => stepsOf(half, reading));
  noteOthers(element, ["Request", "Response", "Condition"], reading.file, reading.notes);
  return { guard: guardOf(element), request: stepsIn("Request"), response: stepsIn("Response") };
}

/** The PreFlow, the first conditional flow that matches, and the PostFlow of a proxy or target endpoint. */
export class Flows {
  readonly #pre: readonly Flow[];
  readonly #conditional: readonly Flow[];
  readonly #post: readonly Flow[];
  readonly #place: Pick<Run, "file" | "inTarget">;

  constructor(endpoint: XmlElement, reading: Reading) {
    const read = (...path: string[]): Flow[] => findAll(endpoint, ...path).map((flow) => readFlow(flow, reading));
    this.#place = { file: reading.file, inTarget: endpoint.name !== "ProxyEndpoint" };
    this.#pre = read("PreFlow");
    const all = read("Flows", "Flow");
    // A flow without steps matters only by keeping a later one from running.
    this.#conditional = all.slice(0, all.findLastIndex(({ request, response }) => request[0] ?? response[0]) + 1);
    this.#post = read("PostFlow");
  }

  get conditions(): Condition[] {
    return [...this.#pre, ...this.#conditional, ...this.#post]
      .flatMap((flow) => [flow, ...flow.request, ...flow.response])
      .flatMap(({ guard }) => guard?.condition ?? []);
  }

  /** In running order. */
  runs(division: Division, direction: Direction): Run[] {
    const runsOf = (flow: Flow, reached: Residue = true): Run[] =>
      flow[direction].flatMap(({ policy, guard }) => {
        const when = allOf([reached, passes(guard, division)]);
        return when === false ? [] : { policy, when, direction, ...this.#place };
      });
    const runs = this.#pre.flatMap((flow) => runsOf(flow));
    let unmatched: Residue = true;
    for (const flow of this.#conditional) {
      const matches = passes(flow.guard, division);
      runs.push(...runsOf(flow, allOf([unmatched, matches])));
      unmatched = allOf([unmatched, not(matches)]);
      if (unmatched === false) break;
    }
    return [...runs, ...this.#post.flatMap((flow) => runsOf(flow))];
  }
}
