import { isObject } from "./json.ts";

/** The fields of one Erda policy. Those that are never read can be listed, so that none is dropped in silence. */
export class Fields {
  readonly #values: Map<string, unknown>;

  /** `where` names the object in messages. */
  constructor(
    readonly where: string,
    object: unknown,
  ) {
    if (!isObject(object)) throw new Error(`${where} must be a JSON object`);
    this.#values = new Map(Object.entries(object).filter(([, value]) => value !== null));
  }

  get unread(): string[] {
    return [...this.#values.keys()];
  }

  flag(name: string): boolean | undefined {
    return this.#take(name, "true or false", (value) => typeof value === "boolean");
  }

  count(name: string): number | undefined {
    return this.#take(name, "a whole number, 0 or more", (value) => Number.isSafeInteger(value) && Number(value) >= 0);
  }

  /** Erda stores a field that was left empty as "". */
  text(name: string): string | undefined {
    const text = this.#take<string>(name, "a string", (value) => typeof value === "string");
    return text?.trim() ? text : undefined;
  }

  /** A list of strings, or one string with commas. */
  list(name: string): string[] | undefined {
    const isText = (value: unknown): boolean => [value].flat().every((item) => typeof item === "string");
    const written = this.#take<string | string[]>(name, "a list of strings", isText);
    if (written === undefined || written === "") return undefined;
    return [written].flat().flatMap((item) => item.split(/[\s,]+/).filter(Boolean));
  }

  /** The value that `choices` gives for the field's text. */
  choice<T>(name: string, choices: Readonly<Record<string, T>>): T | undefined {
    const text = this.text(name);
    if (text === undefined || Object.hasOwn(choices, text)) return text === undefined ? undefined : choices[text];
    throw new Error(`${this.where}.${name} must be one of ${Object.keys(choices).join(", ")}`);
  }

  object(name: string): Fields | undefined {
    const value = this.#take(name, "", () => true);
    return value === undefined ? undefined : new Fields(`${this.where}.${name}`, value);
  }

  #take<T>(name: string, expected: string, fits: (value: unknown) => boolean): T | undefined {
    // Erda reads JSON as Go does, which ignores the letter case of a field's name.
    const written = this.unread.find((key) => key.toLowerCase() === name.toLowerCase()) ?? name;
    const value = this.#values.get(written);
    this.#values.delete(written);
    if (value === undefined || fits(value)) return value as T | undefined;
    throw new Error(`${this.where}.${name} must be ${expected}, not ${JSON.stringify(value).slice(0, 60)}`);
  }
}
