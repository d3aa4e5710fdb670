import type { Finding } from "../../../api/edit-schema.ts";
import { type Child, h } from "../dom.ts";
import type { Proposal, Review } from "./review.ts";
import { InvalidField } from "./table-form.ts";

function focusOnProblem(form: HTMLElement): void {
  form.querySelector<HTMLElement>("[aria-invalid]")?.focus();
}

/** A card whose button previews what `propose` gives. Any input takes an earlier preview away. */
export function previewForm(review: Review, propose: () => Proposal, ...content: Child[]): HTMLFormElement {
  const form = h("form", { class: "card" }, content, h("footer", {}, h("button", { class: "primary" }, "Preview")));
  form.addEventListener("input", () => review.reset());
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    try {
      void review.preview(propose());
    } catch (error) {
      if (!(error instanceof InvalidField)) throw error;
      focusOnProblem(form);
    }
  });
  return form;
}

export function showFindings(form: HTMLElement, findings: readonly Finding[], mark: (finding: Finding) => void): void {
  for (const finding of findings) mark(finding);
  focusOnProblem(form);
}
