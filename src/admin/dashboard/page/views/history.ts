import type { Change, Changes } from "../../../api/edit-schema.ts";
import { call } from "../client.ts";
import { type Child, h, update } from "../dom.ts";
import { diffBlock, Review } from "../editing/review.ts";
import { date } from "../format.ts";
import { linkTo } from "../location.ts";
import type { View } from "../view.ts";
import { empty, heading, muted } from "../widgets.ts";
import { cannotEdit } from "./editor.ts";

function row({ id, at, file, summary, diff, undoable }: Change): Child {
  const undo = undoable && h("a", { class: "button small", href: linkTo(`/history/${id}/undo`) }, "Undo");
  const source = h("span", { class: "source" }, `${file} · ${date(at)}`);
  return h("li", {}, h("div", { class: "line" }, muted(`${id}`), h("h3", {}, summary), source, undo), diffBlock(diff));
}

export function historyView(): View {
  const content = h("div", { class: "stack" });
  const summary = "What was changed here, newest first. A change can be undone while its file is as it left it.";
  return {
    title: "History",
    element: h("div", {}, heading("History", summary), content),
    async refresh({ signal }) {
      try {
        const { items } = await call<Changes>("changes", signal);
        const none = h(
          "div",
          { class: "card" },
          empty("No change yet", "Open an API or an endpoint to edit its policies."),
        );
        update(content, items.length > 0 ? h("ol", { class: "card rows" }, items.map(row)) : none);
      } catch (error) {
        update(content, cannotEdit(error));
      }
    },
  };
}

export function undoView(id: string): View {
  const review = new Review();
  void review.preview({ method: "POST", route: `changes/${id}/undo` });
  const back = h("a", { class: "back", href: linkTo("/history") }, "← History");
  const title = heading(`Undo change ${id}`, "The file goes back to what it was before.");
  return { title: "Undo", element: h("div", { class: "narrow" }, back, title, review.element) };
}
