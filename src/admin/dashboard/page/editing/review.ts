/** Shows what a change will do, and only then offers to submit it. */
import type { Cases, Finding, Outcome } from "../../../api/edit-schema.ts";
import { ApiError, send } from "../client.ts";
import { type Child, h } from "../dom.ts";
import { plural } from "../format.ts";
import { linkTo } from "../location.ts";
import { diagnosticRow } from "../views/configuration.ts";
import { aside, badge, card, code, empty, muted, notice, type Tone } from "../widgets.ts";

export interface Proposal {
  readonly method: "PUT" | "POST" | "DELETE";
  readonly route: string;
  readonly body?: unknown;
  /** Of the file as the operator saw it. */
  readonly version?: string | undefined;
}

export interface Listener {
  onFindings?(findings: readonly Finding[]): void;
  /** The file has changed, here or elsewhere. */
  onChanged?(): void | Promise<void>;
}

const EFFECTS: Readonly<Record<Outcome["effects"][number]["effect"], readonly [string, Tone]>> = {
  weaker: ["Weaker", "bad"],
  unknown: ["May be weaker", "warn"],
  stronger: ["Stronger", "good"],
  neutral: ["Changed", "plain"],
};

export function diffBlock(diff: string): HTMLElement {
  const tones: Readonly<Record<string, string>> = { "+": "added", "-": "removed", "@": "muted" };
  const lines = diff
    .trimEnd()
    .split("\n")
    .map((line) => h("span", { class: tones[line.charAt(0)] }, `${line}\n`));
  return h("pre", { class: "diff" }, lines);
}

function casesCard({ passed, failed, failures, errors }: Cases): Child {
  const rows = failures.map(({ name, place, reasons }) =>
    h("li", {}, h("b", {}, name), aside([place, ...reasons].map((line) => h("div", {}, line)))),
  );
  const verdict =
    errors.length > 0
      ? badge("Could not run", "bad")
      : failed > 0
        ? badge(`${failed} of ${passed + failed} fail`, "bad")
        : passed > 0
          ? badge(`All ${passed} pass`, "good")
          : muted("The folder has none");
  return card(
    "Test cases",
    verdict,
    rows.length + errors.length > 0 && h("ul", { class: "rows" }, rows, errors.map(diagnosticRow)),
  );
}

function describe({ file, diff, effects, warnings, cases }: Outcome): Child {
  const rows = effects.map(({ effect, text }) =>
    h("li", { class: "effect" }, badge(...EFFECTS[effect]), h("span", {}, text)),
  );
  return [
    card(
      "Effect",
      rows.length === 0 && muted("Requests are treated as before"),
      rows.length > 0 && h("ul", { class: "rows" }, rows),
    ),
    card("File", code(file), diffBlock(diff)),
    card(
      "Check",
      warnings.length === 0
        ? badge("Passes", "good")
        : badge(`Passes, with ${plural(warnings.length, "warning")}`, "warn"),
      warnings.length > 0 && h("ul", { class: "rows" }, warnings.map(diagnosticRow)),
    ),
    cases && casesCard(cases),
  ];
}

export class Review {
  readonly element = h("div", { class: "stack review", "aria-live": "polite" });
  /** Counts what was shown, so that a late reply cannot offer to submit what the form no longer says. */
  #turn = 0;

  constructor(readonly listener: Listener = {}) {
    this.reset();
  }

  reset(): void {
    this.#show(
      h(
        "div",
        { class: "card" },
        empty(
          "Nothing is written before you submit",
          "Preview shows the effect, the file's diff, the check and the test cases.",
        ),
      ),
    );
  }

  async preview(proposal: Proposal): Promise<void> {
    const turn = this.#show(h("div", { class: "card" }, empty("Checking…", null)));
    try {
      const outcome = await send<Outcome>({ ...proposal, route: `${proposal.route}?preview=true` });
      if (turn !== this.#turn) return;
      if (outcome.diff === "") this.#show(notice("accent", "Nothing changes.", "The file says this already."));
      else {
        const submit = this.#button("Submit", "primary", () => this.#submit({ ...proposal, version: outcome.version }));
        this.#show(describe(outcome), h("div", { class: "actions" }, submit, muted(outcome.summary)));
      }
      this.element.scrollIntoView({ block: "nearest" });
    } catch (error) {
      if (turn === this.#turn) this.#failed(error as Error);
    }
  }

  async #submit(proposal: Proposal): Promise<void> {
    this.#show(h("div", { class: "card" }, empty("Writing…", null)));
    try {
      const { change, serving, summary } = await send<Outcome>(proposal);
      await this.listener.onChanged?.();
      const undo = this.#button("Undo", "", () => this.preview({ method: "POST", route: `changes/${change}/undo` }));
      this.#show(
        serving === false
          ? notice("warn", "Written, but the reload failed.", h("a", { href: linkTo("/configuration") }, "See why"))
          : notice("good", "Saved and serving.", `${summary}.`),
        change !== null && h("div", { class: "actions" }, undo),
      );
    } catch (error) {
      if (error instanceof ApiError) this.#failed(error);
      else
        this.#show(
          notice(
            "warn",
            "The gateway did not answer.",
            "It may have made the change: ",
            h("a", { href: linkTo("/history") }, "see the history"),
            ".",
          ),
        );
    }
  }

  #failed(error: Error): void {
    const { status, findings = [] } = error instanceof ApiError ? error : { status: 0 };
    const errors = findings.filter(({ severity }) => severity === "error");
    const reload = this.#button("Load the file as it is now", "", async () => {
      await this.listener.onChanged?.();
      this.reset();
    });
    const title = status === 412 ? "Conflict: nothing was written." : "Nothing was written.";
    this.#show(
      notice(
        "bad",
        title,
        status === 422 && errors.length > 0 ? `The change has ${plural(errors.length, "error")}.` : `${error.message}.`,
      ),
      errors.length > 0 && h("ul", { class: "card rows" }, errors.map(diagnosticRow)),
      status === 412 && h("div", { class: "actions" }, reload),
    );
    this.element.scrollIntoView({ block: "nearest" });
    this.listener.onFindings?.(errors);
  }

  #button(label: string, kind: string, act: () => Promise<void>): HTMLElement {
    const button = h("button", { type: "button", class: kind }, label);
    button.addEventListener("click", () => act().catch((error) => this.#failed(error)));
    return button;
  }

  #show(...content: Child[]): number {
    this.element.replaceChildren(...h("div", {}, content).childNodes);
    return ++this.#turn;
  }
}
