/** The parts that several views share. */
import type { Health, Level, Outcome } from "../../api/schema.ts";
import { type Child, h } from "./dom.ts";
import { whole } from "./format.ts";
import { current, linkWith } from "./location.ts";

export type Tone = "good" | "warn" | "bad" | "accent" | "plain";

export const PAGE_SIZE = 50;

export const OUTCOMES: Readonly<Record<Outcome, readonly [label: string, tone: Tone]>> = {
  refused: ["Refused", "bad"],
  dry_run: ["Dry run", "warn"],
  continue_on_error: ["Continued", "warn"],
};

const HEALTH: Readonly<Record<Health, readonly [label: string, tone: Tone]>> = {
  healthy: ["Healthy", "good"],
  degraded: ["Degraded", "warn"],
  down: ["Down", "bad"],
  unknown: ["Unknown", "plain"],
};

const LEVELS: Readonly<Record<Level, string>> = {
  api: "Its own",
  endpoint: "Inherited from the endpoint",
  gateway: "Inherited from the gateway",
  default: "Default",
};

export const badge = (label: string, tone: Tone = "plain"): HTMLElement => h("span", { class: `badge ${tone}` }, label);
export const healthBadge = (health: Health): HTMLElement => badge(...HEALTH[health]);
export const levelBadge = (level: Level): HTMLElement => badge(LEVELS[level], level === "api" ? "accent" : "plain");
export const code = (...text: Child[]): HTMLElement => h("code", {}, text);
export const muted = (...text: Child[]): HTMLElement => h("span", { class: "muted" }, text);
export const aside = (...text: Child[]): HTMLElement => h("div", { class: "aside" }, text);

/** A policy's key, and its table's name if it has one of its own. */
export function policyTitle(key: string, name: string): string {
  return name === key || name === "" ? key : `${key} · ${name}`;
}

export function heading(title: Child, summary: Child): HTMLElement {
  return h("header", { class: "heading" }, h("h1", {}, title), h("p", {}, summary));
}

export function card(title: Child, extra: Child, ...content: Child[]): HTMLElement {
  return h("section", { class: "card" }, h("header", {}, h("h2", {}, title), extra), content);
}

export function tile(label: string, value: string, note: Child, tone: Tone = "plain"): HTMLElement {
  return h("div", { class: `card tile ${tone}` }, h("h2", {}, label), h("strong", {}, value), aside(note));
}

export function empty(title: string, advice: Child): HTMLElement {
  return h("div", { class: "empty" }, h("strong", {}, title), h("p", {}, advice));
}

export function notice(tone: Tone, title: string, ...text: Child[]): HTMLElement {
  return h("div", { class: `notice ${tone}` }, h("strong", {}, title), " ", text);
}

export function facts(pairs: readonly (readonly [name: string, value: Child])[]): HTMLElement {
  return h(
    "dl",
    { class: "facts" },
    pairs.map(([name, value]) => [h("dt", {}, name), h("dd", {}, value)]),
  );
}

export interface Column<Row> {
  readonly title: string;
  readonly kind?: "number" | "tight" | "wide" | "most";
  cell(row: Row): Child;
}

/** On a narrow screen each row becomes a block, and `data-title` labels its cells. */
export function table<Row>(columns: readonly Column<Row>[], rows: readonly Row[]): HTMLElement {
  const titles = columns.map(({ title, kind }) => h("th", { scope: "col", class: kind }, title));
  const cells = (row: Row): Child =>
    columns.map(({ title, kind, cell }) => h("td", { class: kind, "data-title": title }, h("div", {}, cell(row))));
  const lines = rows.map((row) => h("tr", {}, cells(row)));
  return h("table", {}, h("thead", {}, h("tr", {}, titles)), h("tbody", {}, lines));
}

/** Typing changes the `q` of the URL, which refreshes the view. */
export function searchBox(label: string): HTMLInputElement {
  const input = h("input", { type: "search", placeholder: label, "aria-label": label, maxlength: "200" });
  input.value = current().params.get("q") ?? "";
  input.spellcheck = false;
  input.addEventListener("input", () => location.replace(linkWith({ q: input.value, offset: undefined })));
  return input;
}

export function pager(offset: number, total: number): Child {
  if (total <= PAGE_SIZE && offset === 0) return null;
  const step = (label: string, to: number, possible: boolean): HTMLElement =>
    possible
      ? h("a", { class: "button", href: linkWith({ offset: to > 0 ? String(to) : undefined }) }, label)
      : h("a", { class: "button", role: "link", "aria-disabled": "true", tabindex: "-1" }, label);
  return h(
    "nav",
    { class: "pager", "aria-label": "Pages" },
    muted(`${whole(offset + 1)}–${whole(Math.min(offset + PAGE_SIZE, total))} of ${whole(total)}`),
    step("Previous", offset - PAGE_SIZE, offset > 0),
    step("Next", offset + PAGE_SIZE, offset + PAGE_SIZE < total),
  );
}
