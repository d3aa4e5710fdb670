/** One policy at one level: whose table applies, and the fields of its own. */
import type { Finding, Forms, PolicyTable } from "../../../api/edit-schema.ts";
import type { EffectivePolicy } from "../../../api/schema.ts";
import { h } from "../dom.ts";
import { policyRow } from "../views/api.ts";
import { empty } from "../widgets.ts";
import { type Keys, TableForm } from "./table-form.ts";

type Form = Forms["policies"][number];
export type Mode = "outer" | "own" | "off";

export function modeOf({ own }: PolicyTable, { repeats }: Form): Mode {
  if (own === null) return "outer";
  return !repeats && (own as Keys).enabled === false ? "off" : "own";
}

const isWritten = ({ level }: EffectivePolicy): boolean => level !== "default";

export class PolicyForm {
  readonly element: HTMLElement;
  readonly #tables = new Map<TableForm, HTMLElement>();
  readonly #own = h("div");
  readonly #outer: readonly EffectivePolicy[];
  #mode: Mode;

  constructor(
    readonly form: Form,
    table: PolicyTable,
    isApi: boolean,
  ) {
    this.#mode = modeOf(table, form);
    this.#outer = table.outer.filter(isWritten);
    const nothing = form.always ? "The defaults apply" : "The policy is off";
    const panels: Record<Mode, HTMLElement> = {
      outer:
        this.#outer.length > 0
          ? h("ul", { class: "rows" }, this.#outer.map(policyRow))
          : empty(nothing, `${isApi ? "The endpoint" : "The gateway"} has no [${form.key}] table.`),
      own: h("div", {}, this.#own, form.repeats && this.#additions()),
      off: empty(nothing, "Whatever the levels above say. The values of its own table stay in the file."),
    };
    const own = [table.own ?? []].flat() as Keys[];
    for (const keys of own) this.#addTable(keys);
    if (own.length === 0) this.#addTable(!form.repeats && this.#outer.length > 0 ? { inherit: true } : {});

    const labels = { outer: isApi ? "Use the global policy" : "Use the gateway's", own: "Its own", off: "Off" };
    const show = (): void => {
      for (const [mode, panel] of Object.entries(panels)) panel.hidden = mode !== this.#mode;
    };
    const choices = (["outer", "own", ...(form.repeats ? [] : ["off"])] as Mode[]).map((mode) => {
      const input = h("input", { type: "radio", name: "mode", checked: mode === this.#mode });
      input.addEventListener("change", () => {
        this.#mode = mode;
        show();
      });
      return h("label", {}, input, labels[mode]);
    });
    show();
    const modes = h("div", { class: "modes", role: "radiogroup", "aria-label": "Whose policy applies" }, choices);
    this.element = h("div", {}, modes, Object.values(panels));
  }

  /** The body of the PUT, or undefined for a DELETE. Throws InvalidField. */
  read(): unknown {
    if (this.#mode === "outer") return undefined;
    const tables = [...this.#tables.keys()].map((table) => table.read());
    if (this.form.repeats) return tables;
    const { enabled, ...keys } = tables[0] as Keys;
    if (this.#mode === "off") return { ...(Object.keys(keys).join() === "inherit" ? {} : keys), enabled: false };
    return enabled === false || enabled === undefined ? keys : { ...keys, enabled };
  }

  mark(finding: Finding): void {
    const [key, ...rest] = finding.field ?? [];
    if (key !== this.form.key || this.#mode !== "own") return;
    const index = typeof rest[0] === "number" ? (rest.shift() as number) : 0;
    [...this.#tables.keys()][index]?.mark(rest, finding);
  }

  #addTable(value: Keys): HTMLElement {
    const { schema: shape, repeats, key, snippet } = this.form;
    const outer = this.#outer.findLast(({ name }) => !repeats || name === (value.name ?? value.script ?? key))?.options;
    const hasNoUse = this.#outer.length === 0 && value.inherit === undefined;
    const hidden = [...(repeats ? [] : ["enabled"]), ...(hasNoUse ? ["inherit"] : [])];
    const table = new TableForm({ shape, value, outer, snippet, hidden, locked: key === "plugin" ? ["allow"] : [] });
    const remove = h("button", { type: "button", class: "small" }, "Remove this table");
    const title = h("div", { class: "line" }, h("h3", {}, String(value.name ?? value.script ?? `[[${key}]]`)), remove);
    const element = h("div", { class: "table" }, repeats && title, table.element);
    remove.addEventListener("click", () => this.#removeTable(table));
    this.#tables.set(table, element);
    this.#own.append(element);
    return element;
  }

  #removeTable(table: TableForm): void {
    this.#tables.get(table)?.remove();
    this.#tables.delete(table);
    this.#own.dispatchEvent(new Event("input", { bubbles: true }));
  }

  /** Tables that repeat add to the outer ones, and replace one only by its name. */
  #additions(): HTMLElement {
    const adder = (label: string, keys: Keys): HTMLElement => {
      const button = h("button", { type: "button", class: "small" }, label);
      button.addEventListener("click", () => {
        for (const table of this.#tables.keys()) if (keys.name && table.isBlank) this.#removeTable(table);
        this.#addTable(keys).querySelector("input")?.focus();
        this.#own.dispatchEvent(new Event("input", { bubbles: true }));
      });
      return button;
    };
    const outer = this.#outer.map(({ name }) =>
      h(
        "div",
        { class: "line" },
        h("span", {}, h("b", {}, name), " is inherited."),
        adder("Change it here", { name, inherit: true }),
        adder("Turn it off here", { name, enabled: false }),
      ),
    );
    return h("div", { class: "table" }, outer, h("div", {}, adder("Add a table", {})));
  }
}
