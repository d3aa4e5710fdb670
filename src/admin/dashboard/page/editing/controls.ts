/** A form control for any option, chosen by its schema alone. */
import { choicesOf, type Shape, valuesOf } from "../../../../schema/shape.ts";
import { h } from "../dom.ts";
import { toml } from "../format.ts";

export interface Control {
  readonly element: HTMLElement;
  /** Undefined leaves the key out. Throws an Error fit to show beside it. */
  read(): unknown;
}

export interface Setting {
  readonly shape: Shape;
  readonly value: unknown;
  /** What applies while it is left out, and why. */
  readonly fallback?: readonly [label: string, value: unknown] | undefined;
  readonly isLong?: boolean;
}

const PLAIN = { autocomplete: "off", autocapitalize: "off", spellcheck: "false" };
/** A blank field leaves its key out, so an empty value needs a spelling. */
const [EMPTY_TEXT, EMPTY_LIST] = ['""', "[]"];

const formsOf = (shape: Shape): readonly Shape[] => shape.anyOf?.flatMap(formsOf) ?? [shape];
const isScalar = (shape: Shape): boolean =>
  formsOf(shape).every(({ type }) => type && type !== "object" && type !== "array");
const isSimple = (shape: Shape): boolean => isScalar(shape.items ?? shape);

function optionsOf(shape: Shape): unknown[] | undefined {
  const each = formsOf(shape).map((form) => choicesOf(form) ?? (form.type === "boolean" ? [true, false] : undefined));
  return each.includes(undefined) ? undefined : each.flat();
}

/** Text that is not what the option takes is sent as it is, so that the gateway words the error. */
function typed(shape: Shape, text: string): unknown {
  const types = formsOf(shape).map(({ type }) => type);
  if ((types.includes("integer") || types.includes("number")) && /^-?\d+(?:\.\d+)?$/.test(text)) return Number(text);
  if (types.includes("boolean") && /^(?:true|false)$/.test(text)) return text === "true";
  return text === EMPTY_TEXT ? "" : text;
}

function placeholder({ fallback, shape }: Setting): string {
  if (!fallback) return shape.items ? "One to a line" : "";
  const [label, value] = fallback;
  const items = [value].flat().map((item) => (typeof item === "string" && item ? item : toml(item)));
  const text = (items.join(", ") || "none").replace(/\s+/g, " ");
  return `${label}: ${text.length > 100 ? `${text.slice(0, 100)}…` : text}`;
}

function choice(setting: Setting, options: readonly unknown[]): Control {
  const { value } = setting;
  const all = value === undefined || options.includes(value) ? options : [...options, value];
  const element = h(
    "select",
    {},
    h("option", { value: "" }, placeholder(setting) || "Not set"),
    all.map((each) => h("option", {}, String(each))),
  );
  element.selectedIndex = all.indexOf(value) + 1;
  return { element, read: () => all[element.selectedIndex - 1] };
}

/** While it holds `initial`, it gives back the very value that it was given. */
function textBox(
  setting: Setting,
  initial: string,
  rows: number | undefined,
  parse: (text: string) => unknown,
): Control {
  const attributes = { ...PLAIN, placeholder: placeholder(setting) };
  const element = rows
    ? h("textarea", { ...attributes, class: `rows-${rows}`, rows: `${rows}` })
    : h("input", attributes);
  element.value = initial;
  const shown = element.value;
  const read = (): unknown => {
    if (element.value === shown) return setting.value;
    return element.value.trim() === "" ? undefined : parse(element.value);
  };
  return { element, read };
}

function scalar(setting: Setting): Control {
  const { shape, value } = setting;
  const text = value === "" ? EMPTY_TEXT : String(value ?? "");
  if (!setting.isLong && !text.includes("\n"))
    return textBox(setting, text, undefined, (entered) => typed(shape, entered.trim()));
  return textBox(setting, text, 4, (entered) => (entered === EMPTY_TEXT ? "" : entered));
}

function list(setting: Setting, item: Shape): Control {
  const items = [setting.value ?? []].flat();
  const text = setting.value !== undefined && items.length === 0 ? EMPTY_LIST : items.join("\n");
  return textBox(setting, text, 1, (entered) => {
    const lines = entered
      .split("\n")
      .map((line) => line.trim())
      .filter(Boolean);
    return entered.trim() === EMPTY_LIST ? [] : lines.map((line) => typed(item, line));
  });
}

function json(setting: Setting): Control {
  const { element, read } = textBox(setting, JSON.stringify(setting.value, null, 2) ?? "", 4, (text) => {
    try {
      return JSON.parse(text);
    } catch {
      throw new Error('Write this as JSON, such as {"name": "value"}');
    }
  });
  if (!setting.fallback || toml(setting.fallback[1]) === "{}")
    element.setAttribute("placeholder", 'JSON, such as {"name": "value"}');
  return { element, read };
}

function dictionary(setting: Setting, values: Shape): Control {
  const rows = new Map<HTMLInputElement, Control>();
  const add = h("button", { type: "button", class: "small" }, "Add an entry");
  const element = h(
    "div",
    { class: "entries", role: "group" },
    setting.fallback && h("div", { class: "aside" }, placeholder(setting)),
    add,
  );
  const addRow = (key: string, value: unknown): HTMLElement => {
    const name = h("input", { ...PLAIN, "aria-label": "Name", placeholder: "Name", value: key });
    const control = controlFor({ shape: values, value });
    for (const attribute of ["aria-label", "placeholder"]) control.element.setAttribute(attribute, "Value");
    const remove = h("button", { type: "button", class: "small" }, "Remove");
    const row = h("div", {}, name, control.element, remove);
    remove.addEventListener("click", () => {
      rows.delete(name);
      row.remove();
      element.dispatchEvent(new Event("input", { bubbles: true }));
    });
    rows.set(name, control);
    add.before(row);
    return name;
  };
  for (const [key, value] of Object.entries(setting.value ?? {})) addRow(key, value);
  add.addEventListener("click", () => addRow("", undefined).focus());
  const read = (): unknown => {
    const entries = [...rows]
      .map(([name, control]) => [name.value.trim(), control.read()] as const)
      .filter(([key, value]) => key || value !== undefined);
    if (entries.some(([key, value]) => !key || value === undefined))
      throw new Error("Each entry needs a name and a value");
    if (new Set(entries.map(([key]) => key)).size < entries.length) throw new Error("Two entries have one name");
    if (entries.length > 0) return Object.fromEntries(entries);
    return Object.keys(setting.value ?? {}).length === 0 ? setting.value : undefined;
  };
  return { element, read };
}

export function controlFor(setting: Setting): Control {
  const { shape } = setting;
  const options = optionsOf(shape);
  const values = valuesOf(shape);
  if (options) return choice(setting, options);
  if (isScalar(shape)) return scalar(setting);
  if (shape.items && isScalar(shape.items)) return list(setting, shape.items);
  return values && isSimple(values) ? dictionary(setting, values) : json(setting);
}
