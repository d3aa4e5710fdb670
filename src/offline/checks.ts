/** An `expect` table as a list of checks, each of which can say what it wanted and what it found. */
import { fromByteString, type HeaderList } from "../http/headers.ts";
import type { Expectations } from "./case-schema.ts";
import type { Outcome } from "./simulation.ts";

export interface Check {
  /** The keys under `expect` that it came from. */
  readonly path: Path;
  readonly expected: string;
  /** Undefined if it holds; otherwise what was found. */
  mismatch(outcome: Outcome): string | undefined;
}

export type Path = readonly (string | number)[];
type Patterns = Exclude<NonNullable<Expectations["body"]>, string>;
type Message = { readonly headers: HeaderList; readonly body: Buffer };

/** A claim about some text, which is undefined if there is none. */
interface Claim {
  readonly expected: string;
  holds(text: string | undefined): boolean;
}

function show(value: unknown): string {
  return value === undefined ? "absent" : JSON.stringify(value);
}

function isJsonOf(text: string | undefined, value: unknown): boolean {
  try {
    return Bun.deepEquals(JSON.parse(text ?? ""), value);
  } catch {
    return false;
  }
}

function claimsOf(wanted: string | boolean | Patterns): Claim[] {
  const claim = (expected: string, holds: Claim["holds"]): Claim => ({ expected, holds });
  if (typeof wanted === "string") return [claim(show(wanted), (text) => text === wanted)];
  if (typeof wanted === "boolean")
    return [claim(wanted ? "present" : "absent", (text) => (text !== undefined) === wanted)];
  const { contains = [], lacks = [], matches, json } = wanted;
  return [
    ...contains.map((part) => claim(`to contain ${show(part)}`, (text) => text?.includes(part) === true)),
    ...lacks.map((part) => claim(`not to contain ${show(part)}`, (text) => !text?.includes(part))),
    ...(matches ? [claim(`to match ${matches}`, (text) => text !== undefined && matches.test(text))] : []),
    ...(json === undefined ? [] : [claim(`the JSON ${show(json)}`, (text) => isJsonOf(text, json))]),
  ];
}

class CheckList {
  readonly checks: Check[] = [];

  constructor(private readonly onEmpty: (path: Path) => void) {}

  /** `wanted` is undefined if the key was not written. */
  equal<T>(path: Path, wanted: T | undefined, read: (outcome: Outcome) => T, describe: (value: T) => string = show) {
    if (wanted === undefined) return;
    this.add(path, describe(wanted), (outcome) => {
      const found = read(outcome);
      return Bun.deepEquals(found, wanted) ? undefined : describe(found);
    });
  }

  text(path: Path, wanted: string | boolean | Patterns | undefined, read: (outcome: Outcome) => string | undefined) {
    if (wanted === undefined) return;
    const claims = claimsOf(wanted);
    if (claims.length === 0) this.onEmpty(path);
    for (const { expected, holds } of claims) {
      this.add(path, expected, (outcome) => (holds(read(outcome)) ? undefined : show(read(outcome))));
    }
  }

  message(path: Path, wanted: Pick<Expectations, "headers" | "body">, pick: (outcome: Outcome) => Message | undefined) {
    for (const [name, value] of Object.entries(wanted.headers ?? {})) {
      const place = [...path, "headers", name];
      const lines = (outcome: Outcome) => pick(outcome)?.headers.all(name.toLowerCase()).map(fromByteString) ?? [];
      if (Array.isArray(value)) this.equal(place, value, lines);
      else this.text(place, value, (outcome) => (lines(outcome).length > 0 ? lines(outcome).join(", ") : undefined));
    }
    this.text([...path, "body"], wanted.body, (outcome) => pick(outcome)?.body.toString());
  }

  add(path: Path, expected: string, mismatch: Check["mismatch"]): void {
    // That a call was not made is one failure, which the check of `upstream` or `fetch` itself reports.
    const [key, inner] = path;
    const isMoot = ({ upstream, fetches }: Outcome): boolean =>
      inner !== undefined && (key === "upstream" ? !upstream : key === "fetch" && Number(inner) >= fetches.length);
    this.checks.push({ path, expected, mismatch: (outcome) => (isMoot(outcome) ? undefined : mismatch(outcome)) });
  }
}

function addFetchChecks(list: CheckList, wanted: NonNullable<Expectations["fetch"]>): void {
  const calls = wanted === true ? undefined : wanted || [];
  const count = (length: number): string => `${length || "no"} call${length > 1 ? "s" : ""}`;
  list.add(["fetch"], calls ? count(calls.length) : "a call", ({ fetches }) => {
    if (calls ? fetches.length === calls.length : fetches.length > 0) return undefined;
    return [count(fetches.length), ...fetches.map(({ method, url }) => `${method} ${url}`)].join(", ");
  });
  for (const [i, call] of calls?.entries() ?? []) {
    list.text(["fetch", i, "method"], call.method, ({ fetches }) => fetches[i]?.method);
    list.text(["fetch", i, "url"], call.url, ({ fetches }) => fetches[i]?.url);
    list.message(["fetch", i], call, ({ fetches }) => fetches[i]);
  }
}

/** The reply to a crash would pass most other checks, such as `body.lacks`. */
export function crashCheck({ fault, status }: Expectations): Check[] {
  if ((fault ?? status) !== undefined) return [];
  const mismatch = ({ exchange }: Outcome): string | undefined =>
    ["PluginFailed", "InternalError"].find((name) => name === exchange.fault?.name);
  return [{ path: ["fault"], expected: "no crash, since the case names no fault or status", mismatch }];
}

/** `onEmpty` hears of each table of patterns that has none. */
export function checksOf(expect: Expectations, onEmpty: (path: Path) => void): Check[] {
  const list = new CheckList(onEmpty);
  const orNone = (name: string | false): string => (name === false ? "none" : show(name));
  const { upstream, delay } = expect;
  list.equal(["api"], expect.api, ({ exchange }) => exchange.api.name || false, orNone);
  list.equal(["status"], expect.status, ({ exchange }) => exchange.status);
  list.equal(["fault"], expect.fault, ({ exchange }) => exchange.fault?.name ?? false, orNone);
  list.equal(["findings"], expect.findings, ({ exchange }) => exchange.findings?.map(({ fault }) => fault.name) ?? []);
  list.message([], expect, (outcome) => outcome);
  list.equal(
    ["delay"],
    delay && Math.round(delay),
    (outcome) => Math.round(outcome.delay),
    (ms) => `${ms}ms`,
  );
  list.equal(
    ["upstream"],
    upstream && true,
    (outcome) => outcome.upstream !== undefined,
    (reached) => (reached ? "reached" : "not reached"),
  );
  if (typeof upstream === "object") {
    list.text(["upstream", "method"], upstream.method, (outcome) => outcome.upstream?.method);
    list.text(["upstream", "path"], upstream.path, (outcome) => outcome.upstream?.target);
    list.text(["upstream", "url"], upstream.url, ({ upstream: got }) => got && got.origin + got.target);
    list.message(["upstream"], upstream, (outcome) => outcome.upstream);
  }
  if (expect.fetch !== undefined) addFetchChecks(list, expect.fetch);
  for (const [name, value] of Object.entries(expect.log ?? {})) {
    list.equal(["log", name], value, ({ exchange }) => exchange.logFields?.[name]);
  }
  return list.checks;
}
