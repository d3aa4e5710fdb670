/** The fields of one table, made from its schema. */
import { mustBeWritten, type Shape } from "../../../../schema/shape.ts";
import type { Finding } from "../../../api/edit-schema.ts";
import { type Child, h, update } from "../dom.ts";
import { code } from "../widgets.ts";
import { type Control, controlFor } from "./controls.ts";

export type Keys = Readonly<Record<string, unknown>>;

export interface TableSetting {
  readonly shape: Shape;
  readonly value: Keys;
  /** The table that it would take keys from under `inherit`. */
  readonly outer?: Keys | undefined;
  /** Keys that get no field, and are kept as they are. */
  readonly hidden?: readonly string[];
  /** Keys that are shown, but that the console may not change. */
  readonly locked?: readonly string[];
  readonly snippet?: string | null;
}

/** Thrown by `read` once a field has been marked. */
export class InvalidField extends Error {}

/** These say how a table applies, and so come right after the keys that it needs. */
const LEADING = ["name", "inherit", "enabled", "dry_run"];
let nextId = 0;

/** The code spans of a schema's Markdown. */
export function prose(markdown = ""): Child {
  return markdown
    .replace(/\[([^\]]+)\]\([^)]*\)/g, "$1")
    .split("`")
    .map((part, index) => (index % 2 ? code(part) : part));
}

class Field {
  readonly element: HTMLElement;
  readonly #problem = h("p", { class: "problem", id: `field-${nextId++}` });

  constructor(
    key: string,
    shape: Shape,
    required: boolean,
    readonly control: Control | TableForm,
  ) {
    const { element } = control;
    const [id, helpId] = [`field-${nextId++}`, `field-${nextId++}`];
    const help = h("p", { class: "aside", id: helpId }, prose(shape.description));
    element.id = id;
    element.setAttribute("aria-describedby", `${this.#problem.id} ${helpId}`);
    if (element.role === "group") element.setAttribute("aria-label", key);
    const title = h(
      "div",
      { class: "title" },
      h("label", { for: id }, key),
      required && h("span", { class: "aside" }, "required"),
    );
    this.element =
      control instanceof TableForm
        ? h("fieldset", { class: "field whole" }, h("legend", {}, key), help, element, this.#problem)
        : h(
            "div",
            { class: element.matches(".rows-4, .entries") ? "field whole" : "field" },
            title,
            element,
            this.#problem,
            help,
          );
  }

  mark(message: Child): void {
    update(this.#problem, message);
    if (message) this.control.element.setAttribute("aria-invalid", "true");
    else this.control.element.removeAttribute("aria-invalid");
  }
}

export class TableForm {
  readonly element = h("div", { class: "fields" });
  readonly #fields = new Map<string, Field>();
  #isTouched = false;

  constructor(readonly setting: TableSetting) {
    this.#draw(setting.value);
    this.element.addEventListener("input", () => {
      this.#isTouched = true;
    });
    // What a blank field means depends on `inherit`.
    this.element.addEventListener("change", ({ target }) => {
      if (target !== this.#fields.get("inherit")?.control.element) return;
      try {
        this.#draw(this.read());
        this.#fields.get("inherit")?.control.element.focus();
      } catch (error) {
        if (!(error instanceof InvalidField)) throw error;
      }
    });
  }

  /** It began without a key, and nothing has been typed into it. */
  get isBlank(): boolean {
    return !this.#isTouched && Object.keys(this.setting.value).length === 0;
  }

  read(): Keys {
    const keys: Record<string, unknown> = { ...this.setting.value };
    for (const [key, field] of this.#fields) {
      field.mark(null);
      try {
        const value = field.control.read();
        const isBlank = field.control instanceof TableForm && Object.keys(value as Keys).length === 0;
        const wasBlank = JSON.stringify(keys[key]) === "{}";
        if (value === undefined || (isBlank && !wasBlank)) delete keys[key];
        else keys[key] = value;
      } catch (error) {
        if (!(error instanceof InvalidField)) field.mark((error as Error).message);
        throw new InvalidField();
      }
    }
    return keys;
  }

  /** Shows a finding at the field that `path` leads to. False if there is none. */
  mark([key, ...rest]: NonNullable<Finding["field"]>, finding: Finding): boolean {
    // A key that is missing is reported at its table.
    const field = this.#fields.get(String(key ?? /needs (\w+)/.exec(finding.message)?.[1]));
    if (field?.control instanceof TableForm && field.control.mark(rest, finding)) return true;
    field?.mark([finding.message, finding.hint && `. Fix: ${finding.hint}`]);
    return field !== undefined;
  }

  #draw(values: Keys): void {
    const { shape, outer, hidden = [], locked = [], snippet } = this.setting;
    const rank = (key: string): number => (mustBeWritten(shape, key) ? 0 : LEADING.includes(key) ? 1 : 2);
    const options = Object.entries(shape.properties ?? {}).filter(([key]) => !hidden.includes(key));
    this.#fields.clear();
    for (const [key, option] of options.sort(([a], [b]) => rank(a) - rank(b))) {
      const value = values[key];
      const inherited = values.inherit && key !== "inherit" ? outer?.[key] : undefined;
      const fallback =
        inherited !== undefined
          ? (["Inherited", inherited] as const)
          : option.default !== undefined
            ? (["Default", option.default] as const)
            : undefined;
      const isLong = key === snippet || (option.type === "string" && /^(?:body|response)$/.test(key));
      const control = option.properties
        ? new TableForm({ shape: option, value: (value ?? {}) as Keys })
        : controlFor({ shape: option, value, fallback, isLong });
      const field = new Field(key, option, mustBeWritten(shape, key) && inherited === undefined, control);
      if (locked.includes(key)) {
        field.element.setAttribute("disabled", "");
        field.element.querySelector(".aside")?.append(" Only the file can change this.");
      }
      this.#fields.set(key, field);
    }
    this.element.replaceChildren(...[...this.#fields.values()].map((field) => field.element));
  }
}
