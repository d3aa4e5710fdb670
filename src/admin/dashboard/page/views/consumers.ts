import type { Consumer } from "../../../api/schema.ts";
import { type Child, h } from "../dom.ts";
import { date, whole } from "../format.ts";
import type { View } from "../view.ts";
import { aside, badge, muted } from "../widgets.ts";
import { listing } from "./listing.ts";

const NEARLY_SPENT = 0.8;

function quotaLine({ name, source, dryRun, used, limit, resetsAt }: Consumer["quotas"][number]): Child {
  const tone = used >= limit ? "bad" : used >= limit * NEARLY_SPENT ? "warn" : "accent";
  return h(
    "div",
    { class: "quota" },
    h(
      "div",
      {},
      h("div", { class: "badges" }, h("b", {}, name), dryRun && badge("Dry run", "warn")),
      aside(source && `${source.file}:${source.line}`),
    ),
    h(
      "div",
      {},
      h("progress", { class: tone, max: `${limit}`, value: `${used}`, "aria-label": name }),
      aside(h("b", { class: `toned ${tone}` }, `${whole(used)} of ${whole(limit)}`), ` until ${date(resetsAt)}`),
    ),
  );
}

export function consumersView(): View {
  return listing<Consumer>({
    title: "Consumers",
    summary: "Who has used how much of each quota in its present window. Those nearest to a limit come first.",
    noun: "consumer",
    route: "consumers",
    placeholder: "Search by consumer or quota",
    advice: "Give consumers keys in [auth], and limits in [[quota]].",
    columns: [
      {
        title: "Consumer",
        cell: ({ name, isAddress }) => [
          h("span", { class: "name" }, name),
          isAddress && aside("Counted by its address"),
        ],
      },
      {
        title: "Quotas",
        kind: "most",
        cell: ({ quotas }) => (quotas.length > 0 ? quotas.map(quotaLine) : muted("No use counted")),
      },
    ],
  });
}
