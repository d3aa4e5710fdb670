/** The fewest changes that make a TOML text mean something else. Comments on lines of their own always stay. */
import { gapsBetween } from "./align.ts";
import { type BracketEdit, editBrackets } from "./brackets.ts";
import { aboveComments, indentAt, lineStart, nextLine } from "./lines.ts";
import {
  type Brackets,
  type ListPart,
  meaningOf,
  type Outline,
  type Part,
  partsOf,
  type Section,
  type TablePart,
} from "./outline.ts";
import type { Splice } from "./saved-text.ts";
import {
  fingerprint,
  formatKeys,
  formatPair,
  formatValue,
  isList,
  isTable,
  listOf,
  type Table,
  type Value,
} from "./values.ts";

/** The keys of a header, which say nothing of which of several `[[tables]]` is meant. */
type Keys = readonly string[];
type Entry = readonly [key: string, value: Value];

/** A policy's table gets a header, and a table within a policy is written inline. */
function takesHeader(parent: Keys, value: Value): boolean {
  const holdsPolicies = parent.length === 0 || (parent.length === 1 && parent[0] === "api");
  return holdsPolicies && listOf(value).length > 0 && listOf(value).every(isTable);
}

/** Each header has a blank line before it. */
function formatSections(keys: Keys, value: Value): string {
  const header = isList(value) ? `[[${formatKeys(keys)}]]` : `[${formatKeys(keys)}]`;
  const sections = listOf(value).map((table) => {
    const entries = Object.entries(table as Table);
    const pairs = entries.map(([key, item]) => (takesHeader(keys, item) ? "" : `${formatPair([key], item)}\n`));
    const inner = entries.map(([key, item]) => (takesHeader(keys, item) ? formatSections([...keys, key], item) : ""));
    return `\n${header}\n${pairs.join("")}${inner.join("")}`;
  });
  return sections.join("");
}

function sectionsOf(part: Part): Section[] {
  const all = partsOf(part).flatMap(([, inner]) => (inner.kind === "table" && inner.section ? [inner.section] : []));
  return all.toArray().sort((a, b) => (a.header ?? -1) - (b.header ?? -1));
}

class Rewrite {
  readonly #text: string;
  readonly #splices: Splice[] = [];
  /** Apart, since at one place they go after new keys. */
  readonly #newSections: Splice[] = [];
  readonly #leadingSections: Splice[] = [];
  readonly #brackets = new Map<Brackets, BracketEdit>();

  constructor(readonly outline: Outline) {
    this.#text = outline.text;
  }

  to(wanted: Table): Splice[] {
    this.#table(this.outline.root, [], wanted);
    const inBrackets = [...this.#brackets].flatMap(([brackets, edit]) => editBrackets(this.#text, brackets, edit));
    return [...this.#splices, ...inBrackets, ...this.#newSections, ...this.#leadingSections];
  }

  /** False if `part` is spelled in a way that cannot come to mean `wanted`; nothing has then been done. */
  #change(part: Part, keys: Keys, wanted: Value): boolean {
    if (fingerprint(meaningOf(part)) === fingerprint(wanted)) return true;
    if (part.kind === "table" && isTable(wanted) && this.#canStay(part, wanted)) this.#table(part, keys, wanted);
    else if (part.kind === "list" && isList(wanted) && this.#canStay(part, wanted)) this.#list(part, keys, wanted);
    else if (part.item) {
      const { valueStart: start, end } = part.item;
      this.#splices.push({ start, end, text: formatValue(wanted, this.#text.slice(start, end)) });
    } else return false;
    return true;
  }

  #canStay(part: TablePart | ListPart, wanted: Value): boolean {
    if (part.kind === "list") {
      const items = listOf(wanted);
      return part.items.length > 0 && items.length > 0 && (part.brackets !== undefined || items.every(isTable));
    }
    return part.brackets
      ? this.#keepsAnItem(part, wanted)
      : part.section !== undefined || Object.keys(wanted).length > 0;
  }

  #keepsAnItem(table: TablePart, wanted: Value): boolean {
    if (!isTable(wanted)) return false;
    return Object.entries(wanted).some(([key, value]) => {
      const child = table.entries.get(key);
      return child !== undefined && (child.item !== undefined || this.#keepsAnItem(child as TablePart, value));
    });
  }

  #table(table: TablePart, keys: Keys, wanted: Table): void {
    const added: Entry[] = [];
    for (const [key, child] of table.entries) if (!Object.hasOwn(wanted, key)) this.#remove(child);
    for (const [key, value] of Object.entries(wanted)) {
      const child = table.entries.get(key);
      if (child && this.#change(child, [...keys, key], value)) continue;
      if (child) this.#remove(child);
      added.push([key, value]);
    }
    if (added.length > 0) this.#add(table, keys, added);
  }

  #add(table: TablePart, keys: Keys, entries: readonly Entry[]): void {
    const { home, section } = table;
    if (home === undefined) {
      this.#addSections(this.#endOfAll(table), formatSections(keys, Object.fromEntries(entries)));
      return;
    }
    const { within, prefix } = home;
    // The APIs go last, so that no other new table lands between an API and its own.
    for (const [key, value] of entries.toSorted(([a], [b]) => Number(a === "api") - Number(b === "api"))) {
      if (section && takesHeader(keys, value)) {
        const isGlobal = table === this.outline.root && key !== "api";
        this.#addSections(isGlobal ? this.#beforeApis() : this.#endOfAll(table), formatSections([...keys, key], value));
      } else if (within.kind === "brackets") {
        this.#editOf(within)
          .added.getOrInsert(within.items.length, [])
          .push(formatPair([...prefix, key], value));
      } else {
        const siblings = new Set(partsOf(table).map(([, part]) => part.item));
        const last = within.items.findLast((item) => siblings.has(item));
        const at = last ? nextLine(this.#text, last.end) : this.#endOf(within);
        const indent = indentAt(this.#text, last?.start ?? within.header ?? 0);
        this.#splices.push({ start: at, end: at, text: `${indent}${formatPair([...prefix, key], value)}\n` });
      }
    }
  }

  #list(list: ListPart, keys: Keys, wanted: readonly Value[]): void {
    const { items, brackets } = list;
    const gaps = gapsBetween(items.map(meaningOf).map(fingerprint), wanted.map(fingerprint));
    for (const { from, removed, to, added } of gaps) {
      const paired = Math.min(removed, added);
      for (let i = 0; i < paired; i++) this.#change(items[from + i] as Part, keys, wanted[to + i] as Value);
      for (const item of items.slice(from + paired, from + removed)) this.#remove(item);
      const fresh = wanted.slice(to + paired, to + added);
      if (fresh.length === 0) continue;
      const previous = items[from + paired - 1];
      if (brackets)
        this.#editOf(brackets).added.set(
          from + paired,
          fresh.map((item) => formatValue(item)),
        );
      else if (previous) this.#addSections(this.#endOfAll(previous), formatSections(keys, fresh));
      else {
        const at = this.#startOf(sectionsOf(list)[0] as Section);
        this.#leadingSections.push({ start: at, end: at, text: `${formatSections(keys, fresh).slice(1)}\n` });
      }
    }
  }

  #remove(part: Part): void {
    const text = this.#text;
    const { item } = part;
    if (item?.within.kind === "brackets") this.#editOf(item.within).removed.add(item);
    else if (item) this.#splices.push({ start: lineStart(text, item.start), end: nextLine(text, item.end), text: "" });
    else if (part.kind === "list") for (const inner of part.items) this.#remove(inner);
    else if (part.kind === "table") {
      for (const inner of part.entries.values()) this.#remove(inner);
      const header = part.section?.header;
      if (header === undefined) return;
      const start = lineStart(text, header);
      const blank = Number(text[start - 1] === "\n" && text[start - 2] === "\n");
      this.#splices.push({ start: start - blank, end: nextLine(text, header), text: "" });
    }
  }

  #editOf(brackets: Brackets): BracketEdit {
    return this.#brackets.getOrInsertComputed(brackets, () => ({ removed: new Set(), added: new Map() }));
  }

  #addSections(at: number, text: string): void {
    this.#newSections.push({ start: at, end: at, text });
  }

  /** With the comment that is right above its header. */
  #startOf(section: Section): number {
    const { sections } = this.outline;
    const previous = sections[sections.indexOf(section) - 1] as Section;
    const floor = previous.items.at(-1)?.end ?? previous.header;
    return aboveComments(this.#text, section.header as number, floor === undefined ? 0 : nextLine(this.#text, floor));
  }

  #endOf(section: Section): number {
    const last = section.items.at(-1)?.end ?? section.header;
    if (last !== undefined) return nextLine(this.#text, last);
    const first = this.outline.sections[1];
    return first ? this.#startOf(first) : this.#text.length;
  }

  #endOfAll(part: Part): number {
    return this.#endOf(sectionsOf(part).at(-1) as Section);
  }

  /** Where a reader looks for a policy of the whole file. */
  #beforeApis(): number {
    const { root, sections } = this.outline;
    const apis = root.entries.get("api");
    const first = apis && sectionsOf(apis)[0];
    return this.#endOf(sections.at(first ? sections.indexOf(first) - 1 : -1) as Section);
  }
}

export function splicesFor(outline: Outline, wanted: Table): Splice[] {
  return new Rewrite(outline).to(wanted);
}
