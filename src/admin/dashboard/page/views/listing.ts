import { call } from "../client.ts";
import { type Child, h, update } from "../dom.ts";
import { plural } from "../format.ts";
import { linkWith } from "../location.ts";
import type { View } from "../view.ts";
import { type Column, code, empty, heading, muted, PAGE_SIZE, pager, searchBox, table } from "../widgets.ts";

interface Listing<Row> {
  readonly title: string;
  readonly summary: string;
  readonly noun: string;
  readonly route: string;
  readonly placeholder: string;
  readonly columns: readonly Column<Row>[];
  /** Shown when the configuration has none at all. */
  readonly advice: Child;
  /** A last column, while the gateway allows editing. */
  readonly actions?: Column<Row>;
  readonly legend?: Child;
}

/** A table that the gateway searches and pages, so that its size does not matter to the browser. */
export function listing<Row>({
  title,
  summary,
  noun,
  route,
  placeholder,
  columns,
  advice,
  actions,
  legend,
}: Listing<Row>): View {
  const search = searchBox(placeholder);
  const count = h("div", { class: "count", role: "status" });
  const results = h("div", { class: "card" }, empty("Loading…", null));
  return {
    title,
    element: h("div", {}, heading(title, summary), h("div", { class: "toolbar" }, search, count, legend), results),
    async refresh({ params, signal, status }) {
      const [q, endpoint] = [params.get("q") ?? "", params.get("endpoint") ?? ""];
      const offset = Math.max(0, Number.parseInt(params.get("offset") ?? "", 10) || 0);
      if (document.activeElement !== search) search.value = q;
      const query = new URLSearchParams({
        q,
        offset: `${offset}`,
        limit: `${PAGE_SIZE}`,
        ...(endpoint && { endpoint }),
      });
      const { total, items } = await call<{ total: number; items: Row[] }>(`${route}?${query}`, signal);
      // A reload can leave fewer pages than there were.
      if (items.length === 0 && offset > 0) return location.replace(linkWith({ offset: undefined }));

      const showAll = h("a", { href: linkWith({ endpoint: undefined, offset: undefined }) }, "Show all");
      update(count, muted(plural(total, noun), endpoint && [" in ", code(endpoint)]), endpoint && showAll);
      const shown = actions && status.editing ? [...columns, actions] : columns;
      if (total > 0) update(results, table(shown, items), pager(offset, total));
      else if (q) update(results, empty("Nothing matches", "Every word of the search must occur. Try fewer."));
      else update(results, empty(`No ${noun}s`, advice));
    },
  };
}
