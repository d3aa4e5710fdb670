import type { Refusal, Refusals } from "../../../api/schema.ts";
import { call } from "../client.ts";
import { type Child, h, update } from "../dom.ts";
import { clock, date } from "../format.ts";
import { current, linkWith } from "../location.ts";
import type { View } from "../view.ts";
import {
  aside,
  badge,
  type Column,
  code,
  empty,
  heading,
  muted,
  OUTCOMES,
  policyTitle,
  searchBox,
  table,
} from "../widgets.ts";

const COLUMNS: readonly Column<Refusal>[] = [
  { title: "Time", kind: "tight", cell: ({ at }) => h("time", { title: date(at) }, clock(at)) },
  {
    title: "Verdict",
    kind: "tight",
    cell: ({ outcome, status }) => badge(`${OUTCOMES[outcome][0]} ${status}`, OUTCOMES[outcome][1]),
  },
  {
    title: "Request",
    cell: ({ method, path, host, client, id }) => [
      h("code", { title: `Request ${id}` }, h("b", {}, method), ` ${path}`),
      aside(`${host} from ${client}`),
    ],
  },
  {
    title: "Reason",
    kind: "wide",
    cell: ({ fault, message, detail }) => [
      h("span", { class: "name" }, fault),
      aside(message),
      detail && aside(code(detail)),
    ],
  },
  {
    title: "Policy",
    cell: ({ policy, policyName, source, api }) => [
      policy ? policyTitle(policy, policyName) : muted("The gateway"),
      aside(api && `on ${api}`, api && source && " · ", source),
    ],
  },
];

export function refusalTable(refusals: readonly Refusal[]): Child {
  if (refusals.length > 0) return table(COLUMNS, refusals);
  return empty("Nothing has been refused", "Refusals and dry-run verdicts appear here, each with its reason.");
}

export function refusalsView(): View {
  const search = searchBox("Search by path, client, fault or request ID");
  const filters = h("nav", { class: "segments", "aria-label": "Verdict" });
  const pause = h("button", { type: "button" }, "Pause");
  const results = h("div", { class: "card" }, empty("Loading…", null));
  let refusals: readonly Refusal[] | undefined;
  let paused = false;

  function draw(all: readonly Refusal[]): void {
    const { params } = current();
    const chosen = params.get("outcome") ?? "";
    const words = (params.get("q") ?? "").toLowerCase().split(/\s+/);
    if (document.activeElement !== search) search.value = params.get("q") ?? "";
    const choices = [["", "All"], ...Object.entries(OUTCOMES).map(([outcome, [label]]) => [outcome, label])];
    update(
      filters,
      choices.map(([outcome, label]) =>
        h("a", { href: linkWith({ outcome }), "aria-current": outcome === chosen && "true" }, label),
      ),
    );
    const found = all.filter(({ at: _, ...fields }) => {
      const text = Object.values(fields).join(" ").toLowerCase();
      return (chosen === "" || fields.outcome === chosen) && words.every((word) => text.includes(word));
    });
    const filteredOut = found.length === 0 && all.length > 0;
    update(results, filteredOut ? empty("Nothing matches", "No recent entry fits this filter.") : refusalTable(found));
  }

  pause.addEventListener("click", () => {
    paused = !paused;
    pause.textContent = paused ? "Resume" : "Pause";
  });
  return {
    title: "Refusals",
    element: h(
      "div",
      {},
      heading("Refusals", "The latest refusals and faults of all workers, and the ones that a dry run let through."),
      h("div", { class: "toolbar" }, search, filters, pause),
      results,
    ),
    async refresh({ signal }) {
      if (!paused || refusals === undefined) refusals = (await call<Refusals>("refusals", signal)).items;
      draw(refusals);
    },
  };
}
