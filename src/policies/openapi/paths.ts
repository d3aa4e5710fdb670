/** Finds the operations that a path may stand for. */
import { fromByteString, toByteString } from "../../http/headers.ts";
import { decodePath, foldCase } from "../../http/path.ts";

export interface Found<T> {
  readonly operation: T;
  /** The decoded values of the path's `{name}`s. */
  readonly values: ReadonlyMap<string, string>;
}

interface Entry<T> {
  readonly template: string;
  readonly method: string;
  /** For each segment, its text and its names in turn, starting and ending with text. */
  readonly segments: readonly (readonly string[])[];
  readonly operation: T;
}

class Branch<T> {
  readonly literals = new Map<string, Branch<T>>();
  varying: Branch<T> | undefined = undefined;
  readonly entries: Entry<T>[] = [];
}

const NO_VALUES: ReadonlyMap<string, string> = new Map();

/** Decoded, and without empty ones, which most servers ignore. */
export function segmentsOf(path: string): string[] {
  const segments: string[] = [];
  for (let start = 0; start < path.length; ) {
    const slash = path.indexOf("/", start);
    const end = slash === -1 ? path.length : slash;
    if (end > start) segments.push(path.slice(start, end));
    start = end + 1;
  }
  return /[%\x80-\xff]/.test(path) ? segments.map((segment) => fromByteString(decodePath(segment))) : segments;
}

/** A name takes as much as it can, and at least one character. */
function capture(segment: string, parts: readonly string[], values: Map<string, string>, anyCase: boolean): boolean {
  if (parts.length === 3 && parts[0] === "" && parts[2] === "") {
    values.set(parts[1] as string, segment);
    return true;
  }
  const fold = (text: string) => (anyCase ? text.replace(/[A-Z]+/g, (letters) => letters.toLowerCase()) : text);
  const [prefix = "", suffix = ""] = [parts[0], parts.at(-1)];
  const subject = fold(segment);
  if (!subject.startsWith(fold(prefix)) || !subject.endsWith(fold(suffix))) return false;
  let end = segment.length - suffix.length;
  for (let i = parts.length - 2; i > 0; i -= 2) {
    const before = parts[i - 1] as string;
    const at = i === 1 ? 0 : subject.lastIndexOf(fold(before), end - before.length - 1);
    if (at === -1 || at + before.length >= end) return false;
    values.set(parts[i] as string, segment.slice(at + before.length, end));
    end = at;
  }
  return true;
}

function fixedLength({ segments }: Entry<unknown>): number {
  return segments.flatMap((parts) => parts.filter((_, i) => i % 2 === 0)).join("").length;
}

export class Paths<T> {
  private readonly root = new Branch<T>();

  add(template: string, method: string, operation: T): void {
    const segments = segmentsOf(toByteString(template)).map((segment) => segment.split(/\{([^{}]+)\}/));
    let branch = this.root;
    for (const parts of segments) {
      if (parts.length > 1) branch.varying ??= new Branch();
      const literal = () => branch.literals.getOrInsertComputed(foldCase(parts[0] as string), () => new Branch());
      branch = parts.length > 1 ? (branch.varying as Branch<T>) : literal();
    }
    branch.entries.push({ template, method, segments, operation });
    branch.entries.sort((a, b) => fixedLength(b) - fixedLength(a));
  }

  /** Text beats a `{name}`, from left to right. `slash` says that the path ends in one. */
  find(segments: readonly string[], method: string, slash: boolean, caseSensitive: boolean): Found<T> | undefined {
    return this.walk(this.root, segments, 0, (entries) => {
      const fitting = entries.filter((entry) => entry.method === method);
      // Of two that differ only in case or a final slash, the one that is spelled as the request is.
      const exact = fitting.length > 1 && fitting.find((entry) => isSpelledAs(entry, segments, slash));
      for (const entry of exact ? [exact] : fitting) {
        const values = valuesOf(entry, segments, caseSensitive);
        if (values !== undefined) return { operation: entry.operation, values };
      }
      return undefined;
    });
  }

  methodsAt(segments: readonly string[], caseSensitive: boolean): string[] {
    const methods = new Set<string>();
    this.walk(this.root, segments, 0, (entries) => {
      for (const entry of entries) if (valuesOf(entry, segments, caseSensitive)) methods.add(entry.method);
      return undefined;
    });
    return [...methods];
  }

  private walk<R>(
    branch: Branch<T> | undefined,
    segments: readonly string[],
    depth: number,
    choose: (entries: readonly Entry<T>[]) => R | undefined,
  ): R | undefined {
    if (branch === undefined) return undefined;
    const segment = segments[depth];
    if (segment === undefined) return choose(branch.entries);
    const { literals } = branch;
    const literal = literals.size === 0 ? undefined : (literals.get(segment) ?? literals.get(foldCase(segment)));
    return this.walk(literal, segments, depth + 1, choose) ?? this.walk(branch.varying, segments, depth + 1, choose);
  }
}

function isSpelledAs(entry: Entry<unknown>, segments: readonly string[], slash: boolean): boolean {
  return entry.template.endsWith("/") === slash && valuesOf(entry, segments, true) !== undefined;
}

function valuesOf(
  entry: Entry<unknown>,
  segments: readonly string[],
  caseSensitive: boolean,
): Found<unknown>["values"] | undefined {
  let values: Map<string, string> | undefined;
  for (let i = 0; i < segments.length; i++) {
    const parts = entry.segments[i] as readonly string[];
    const segment = segments[i] as string;
    if (parts.length === 1) {
      if (caseSensitive && parts[0] !== segment) return undefined;
    } else {
      values ??= new Map();
      if (!capture(segment, parts, values, !caseSensitive)) return undefined;
    }
  }
  return values ?? NO_VALUES;
}
