/** Adding an API, and removing one. */
import type { Forms, Tables } from "../../../api/edit-schema.ts";
import { call } from "../client.ts";
import { h, update } from "../dom.ts";
import { Review } from "../editing/review.ts";
import { previewForm, showFindings } from "../editing/submitting.ts";
import { TableForm } from "../editing/table-form.ts";
import { linkTo } from "../location.ts";
import type { View } from "../view.ts";
import { code, heading } from "../widgets.ts";
import { cannotEdit } from "./editor.ts";

const allApis = (): HTMLElement => h("a", { class: "back", href: linkTo("/apis") }, "← All APIs");

export function addApiView(endpoint: string): View {
  const top = h("div", { class: "stack" });
  const place = h("div");
  let table: TableForm | undefined;
  const review = new Review({
    onFindings: (findings) =>
      showFindings(place, findings, (finding) => finding.field && table?.mark(finding.field, finding)),
  });
  return {
    title: "Add an API",
    element: h("div", {}, allApis(), top, h("div", { class: "pair top" }, place, review.element)),
    async refresh({ signal }) {
      if (table) return;
      try {
        const [{ api }, { file }] = await Promise.all([
          call<Forms>("forms", signal),
          call<Tables>(`endpoints/${endpoint}/policies`, signal),
        ]);
        const form = new TableForm({ shape: api, value: {} });
        const propose = () => ({ method: "POST", route: `endpoints/${endpoint}/apis`, body: form.read() }) as const;
        update(
          top,
          heading("Add an API", ["It goes at the end of ", code(file), ", under that endpoint's global policies."]),
        );
        place.append(previewForm(review, propose, h("div", { class: "table" }, form.element)));
        table = form;
      } catch (error) {
        update(top, cannotEdit(error));
      }
    },
  };
}

export function removeApiView(id: string): View {
  const review = new Review();
  void review.preview({ method: "DELETE", route: `apis/${id}` });
  const title = heading(
    "Remove an API",
    "Its requests then go to the API that fits next best, under that one's policies.",
  );
  return { title: "Remove an API", element: h("div", { class: "narrow" }, allApis(), title, review.element) };
}
