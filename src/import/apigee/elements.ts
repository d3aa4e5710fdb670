/** Finding things in Apigee's XML. */
import type { XmlElement } from "../../policies/json-threat/xml.ts";
import type { Notes } from "../notes.ts";

const LABELS = ["Description", "DisplayName"];

/** Every element at a path of names below `element`. */
export function findAll(element: XmlElement | undefined, ...path: string[]): XmlElement[] {
  const descend = (found: XmlElement[], name: string): XmlElement[] =>
    found.flatMap(({ children }) => children.filter((child) => child.name === name));
  return path.reduce(descend, element ? [element] : []);
}

export function find(element: XmlElement | undefined, ...path: string[]): XmlElement | undefined {
  return findAll(element, ...path)[0];
}

/** Undefined if the element is missing or empty. */
export function textOf(element: XmlElement | undefined, ...path: string[]): string | undefined {
  return find(element, ...path)?.text || undefined;
}

/** Exports are full of elements such as `<Properties/>` that say nothing. An empty `<Remove>` or `<Copy>` means "all". */
function isBlank({ name, text, attributes, children }: XmlElement): boolean {
  if (name === "Remove" || name === "Copy") return false;
  return text === "" && Object.keys(attributes).length === 0 && children.every(isBlank);
}

/** The names of `element`'s children that say something and are not among those that were `read`. */
export function others(element: XmlElement | undefined, read: readonly string[]): string[] {
  const isOther = (child: XmlElement): boolean => !read.includes(child.name) && !isBlank(child);
  return (element?.children ?? []).filter(isOther).flatMap(({ name }) => (LABELS.includes(name) ? [] : name));
}

export function noteOthers(
  element: XmlElement | undefined,
  read: readonly string[],
  where: string,
  notes: Notes,
): void {
  for (const name of others(element, read)) notes.add(where, `<${name}> has no equivalent`);
}
