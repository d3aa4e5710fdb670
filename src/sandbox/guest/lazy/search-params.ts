import { host } from "../core.ts";

/** `written` is the parameter as it stands in the query. */
type Parameter = readonly [name: string, value: string, written: string];

function parameter(name: unknown, value: unknown): Parameter {
  const [key, text] = [String(name).toWellFormed(), String(value).toWellFormed()];
  return [key, text, host.encodeParameter(key, text)];
}

function parse(query: string): Parameter[] {
  return JSON.parse(host.parseQuery(query));
}

function fromPair(pair: Iterable<unknown>): Parameter {
  const members = [...pair];
  if (members.length !== 2) throw new TypeError("each parameter must be a pair of name and value");
  return parameter(members[0], members[1]);
}

/** Gives `params` this query, without its `?`, and has it report each change. */
export let bindQuery: (params: URLSearchParams, query: string, onChange: (query: string) => void) => void;

export function boundQuery(query: string, onChange: (query: string) => void): URLSearchParams {
  const params = new URLSearchParams();
  bindQuery(params, query, onChange);
  return params;
}

export class URLSearchParams {
  #list: readonly Parameter[];
  #onChange: ((query: string) => void) | undefined;

  static {
    bindQuery = (params, query, onChange) => {
      params.#list = parse(query);
      params.#onChange = onChange;
    };
  }

  constructor(init: unknown = "") {
    if (typeof init !== "object" || init === null) this.#list = parse(String(init ?? "").replace(/^\?/, ""));
    else if (Symbol.iterator in init) this.#list = [...(init as Iterable<Iterable<unknown>>)].map(fromPair);
    else this.#list = Object.entries(init).map(fromPair);
  }

  /** The owner gets untouched parameters as they were written, so a change to one never re-encodes another. */
  #change(list: readonly Parameter[]): void {
    this.#onChange?.(list.map(([, , written]) => written).join("&"));
    this.#list = list;
  }

  get [Symbol.toStringTag](): string {
    return "URLSearchParams";
  }

  get size(): number {
    return this.#list.length;
  }

  get(name: string): string | null {
    return this.getAll(name)[0] ?? null;
  }

  getAll(name: string): string[] {
    const key = String(name);
    return this.#list.filter(([other]) => other === key).map(([, value]) => value);
  }

  has(name: string, value?: string): boolean {
    return this.getAll(name).some((other) => value === undefined || other === String(value));
  }

  append(name: string, value: string): void {
    this.#change([...this.#list, parameter(name, value)]);
  }

  set(name: string, value: string): void {
    const added = parameter(name, value);
    const first = this.#list.findIndex(([other]) => other === added[0]);
    const others = this.#list.filter(([other]) => other !== added[0]);
    this.#change(others.toSpliced(first < 0 ? others.length : first, 0, added));
  }

  delete(name: string, value?: string): void {
    const kept = this.#list.filter(
      ([key, text]) => key !== String(name) || (value !== undefined && text !== String(value)),
    );
    if (kept.length < this.#list.length) this.#change(kept);
  }

  sort(): void {
    this.#change(this.#list.toSorted(([a], [b]) => Number(a > b) - Number(a < b)));
  }

  *entries(): Generator<[string, string]> {
    for (const [name, value] of this.#list) yield [name, value];
  }

  *keys(): Generator<string> {
    for (const [name] of this.#list) yield name;
  }

  *values(): Generator<string> {
    for (const [, value] of this.#list) yield value;
  }

  forEach(visit: (value: string, name: string, params: this) => void): void {
    for (const [name, value] of this.#list) visit(value, name, this);
  }

  [Symbol.iterator](): Generator<[string, string]> {
    return this.entries();
  }

  toString(): string {
    return this.#list.map(([name, value]) => host.encodeParameter(name, value)).join("&");
  }
}
