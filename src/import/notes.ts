import { oneLine } from "./toml.ts";

/** Whatever could not be carried over exactly. */
export class Notes {
  readonly #lines = new Set<string>();

  /** `where` names the part of the source, and `what` says what became of it. */
  add(where: string, what: string): void {
    this.#lines.add(oneLine(`${where}: ${what}`));
  }

  get lines(): string[] {
    return [...this.#lines];
  }
}
