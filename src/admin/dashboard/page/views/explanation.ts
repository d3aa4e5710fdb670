import type { Explanation } from "../../../api/schema.ts";
import { type Child, h } from "../dom.ts";
import { plural } from "../format.ts";
import {
  aside,
  badge,
  card,
  code,
  empty,
  levelBadge,
  muted,
  notice,
  OUTCOMES,
  policyTitle,
  type Tone,
} from "../widgets.ts";

type Stage = Explanation["stages"][number];

const VERDICTS: Readonly<Record<Stage["verdict"], readonly [label: string, tone: Tone]>> = {
  pass: ["Passed", "good"],
  answer: ["Answered", "accent"],
  undecided: ["Cannot tell", "warn"],
  refuse: OUTCOMES.refused,
  dry_run: OUTCOMES.dry_run,
  continue_on_error: OUTCOMES.continue_on_error,
};

const REPLY_PHASES = ["verify", "respond", "finish", "reshape"];

export function describeExplanation(explanation: Explanation): Child {
  const { api, upstream, response, notes, undecided } = explanation;
  // What follows a call that could not be made would only show what happens when it fails.
  const known = undecided ? explanation.stages.findLastIndex(({ verdict }) => verdict === "undecided") + 1 : undefined;
  const stages = explanation.stages.slice(0, known);
  const skipped = undecided ? [] : explanation.skipped;
  const rows = [
    ...stages.map(stageRow),
    ...skipped.map((policy) => h("li", {}, policyLine(badge("Not reached"), policy, null))),
  ];
  return [
    conclusion(explanation),
    card(
      "Stages",
      api ? muted("API ", h("b", {}, api.name), ` at ${api.file}:${api.line}`) : muted("No API matched"),
      rows.length > 0 ? h("ol", { class: "rows" }, rows) : empty("No stage ran", "No policy checks this request."),
    ),
    !undecided &&
      h(
        "div",
        { class: "pair" },
        card(
          "The upstream would get",
          null,
          upstream ? message(`${upstream.method} ${upstream.url}`, upstream) : empty("Nothing", "It is not contacted."),
        ),
        card("The client would get", upstream && muted("for an empty 200"), message(`${response.status}`, response)),
      ),
    notes.length > 0 && card("Notes", null, h("pre", {}, notes.join("\n"))),
  ];
}

function conclusion({ fault, upstream, response, undecided }: Explanation): Child {
  if (undecided) return notice("warn", "Cannot tell offline:", `${undecided}.`);
  if (fault) return notice("bad", `Refused with ${response.status} ${fault.name}.`, fault.message);
  if (upstream) return notice("good", "Forwarded", "to ", code(upstream.url));
  return notice("accent", `Answered with ${response.status}`, "by the gateway itself.");
}

function policyLine(verdict: Child, policy: Explanation["skipped"][number], side: Child): Child {
  return h(
    "div",
    { class: "line" },
    h("span", { class: "verdict" }, verdict),
    h("h3", {}, policyTitle(policy.policy, policy.name)),
    side,
    levelBadge(policy.level),
    policy.file && h("span", { class: "source" }, `${policy.file}:${policy.line}`),
  );
}

function stageRow(stage: Stage): Child {
  const { verdict, phase, fault, changes } = stage;
  const side = muted(REPLY_PHASES.includes(phase) ? "on the reply" : "on the request");
  return h(
    "li",
    {},
    policyLine(
      phase === "reshape" && verdict === "pass" ? badge("Does not apply") : badge(...VERDICTS[verdict]),
      stage,
      side,
    ),
    fault && h("p", {}, h("b", {}, `${fault.status} ${fault.name}`), ` ${fault.message}`),
    fault?.detail && aside(code(fault.detail)),
    changes.length > 0 && h("pre", {}, changes.join("\n")),
  );
}

function message(firstLine: string, { headers, body, bodyBytes }: Omit<Explanation["response"], "status">): Child {
  return h(
    "pre",
    {},
    h("b", {}, firstLine),
    headers.map(([name, value]) => ["\n", muted(`${name}:`), ` ${value}`]),
    bodyBytes > 0 && ["\n\n", body ?? muted(`${plural(bodyBytes, "byte")}, not text`)],
  );
}
