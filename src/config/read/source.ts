import type { SourcePosition } from "../../policy/api.ts";

/** A file's text, and the line and column of any place in it. */
export class Source {
  #lineStarts: number[] | undefined;

  constructor(
    /** As shown to the operator. */
    readonly file: string,
    /** Absolute. */
    readonly path: string,
    readonly text: string,
  ) {}

  position(offset: number): SourcePosition {
    const starts = this.#starts();
    let low = 0;
    for (let high = starts.length; high - low > 1; ) {
      const middle = (low + high) >> 1;
      if ((starts[middle] ?? 0) <= offset) low = middle;
      else high = middle;
    }
    return { file: this.file, line: low + 1, column: offset - (starts[low] ?? 0) + 1 };
  }

  offset(line: number, column: number): number {
    return (this.#starts()[line - 1] ?? 0) + column - 1;
  }

  /** Counted from 1, without its line end. */
  line(number: number): string {
    const starts = this.#starts();
    return this.text.slice(starts[number - 1], (starts[number] ?? this.text.length + 1) - 1);
  }

  #starts(): readonly number[] {
    if (!this.#lineStarts) {
      this.#lineStarts = [0];
      for (let at = this.text.indexOf("\n"); at >= 0; at = this.text.indexOf("\n", at + 1)) {
        this.#lineStarts.push(at + 1);
      }
    }
    return this.#lineStarts;
  }
}

/** A place in a file. */
export interface Spot {
  readonly source: Source;
  readonly offset: number;
}

export function positionOf({ source, offset }: Spot): SourcePosition {
  return source.position(offset);
}

/** Such as `policies/shop.toml:12`. */
export function cite({ file, line }: SourcePosition): string {
  return `${file}:${line}`;
}
