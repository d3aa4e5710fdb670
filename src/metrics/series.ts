import type { Layout, Placed } from "./layout.ts";
import { NameTable, OVERFLOW } from "./names.ts";

export interface SeriesShape {
  /** How many label sets get a row of their own. The rest share one. */
  readonly capacity: number;
  /** How many numbers a row has. */
  readonly width: number;
  /** How many of them, at the end, are not added up over workers and rows: the highest counts. */
  readonly peaks?: number;
}

export interface Row {
  /** Undefined for the row that the label sets beyond the capacity share. */
  readonly labels: readonly string[] | undefined;
  readonly values: Float64Array;
}

/**
 * Rows of numbers in shared memory, one for each set of labels. Each worker writes only to its own copy of a row, so
 * counting needs no atomic operation, and a reader adds the copies up.
 */
export class SeriesTable {
  static place(layout: Layout, workers: number, { capacity, width, peaks = 0 }: SeriesShape): Placed<SeriesTable> {
    const names = NameTable.place(layout, capacity);
    const length = (capacity + 1) * width;
    const offsets = Array.from({ length: workers }, () => layout.reserve(length * 8));
    return (memory) => {
      const copies = offsets.map((offset) => new Float64Array(memory, offset, length));
      return new SeriesTable(names(memory), copies, width, width - peaks);
    };
  }

  private constructor(
    private readonly names: NameTable,
    private readonly copies: readonly Float64Array[],
    private readonly width: number,
    private readonly firstPeak: number,
  ) {}

  /** It grows when a set of labels gets a row. */
  get size(): number {
    return this.names.highest;
  }

  /** The numbers that `worker` writes to. */
  cellsOf(worker: number): Float64Array {
    const cells = this.copies[worker];
    if (cells === undefined) throw new RangeError(`the metrics have no room for worker ${worker}`);
    return cells;
  }

  /** Where in a worker's cells the row for `labels` starts. */
  locate(labels: readonly string[]): number {
    return this.names.add(JSON.stringify(labels)) * this.width;
  }

  /** One row, added up over the workers. Undefined if `labels` has no row of its own. */
  read(labels: readonly string[]): Float64Array | undefined {
    const number = this.names.find(JSON.stringify(labels));
    return number === OVERFLOW ? undefined : this.sum(number, number);
  }

  /** Every row, added up over the workers. */
  *rows(): Generator<Row> {
    for (const number of this.names.numbers()) {
      yield { labels: JSON.parse(this.names.nameOf(number)), values: this.sum(number, number) };
    }
    const values = this.sum(OVERFLOW, OVERFLOW);
    if (values.some((value) => value !== 0)) yield { labels: undefined, values };
  }

  /** All rows added up. */
  total(): Float64Array {
    return this.sum(OVERFLOW, this.names.highest);
  }

  /** Zeroes what `worker` wrote. */
  clear(worker: number): void {
    this.cellsOf(worker).fill(0, 0, (this.names.highest + 1) * this.width);
  }

  /** Zeroes one column of every row, in every worker's cells. */
  clearColumn(column: number): void {
    for (const cells of this.copies) for (let row = 0; row <= this.size; row++) cells[row * this.width + column] = 0;
  }

  private sum(first: number, last: number): Float64Array {
    const { width, firstPeak } = this;
    const sum = new Float64Array(width);
    for (const cells of this.copies) {
      for (let row = first * width; row <= last * width; row += width) {
        for (let column = 0; column < firstPeak; column++) increase(sum, column, cells[row + column] as number);
        for (let column = firstPeak; column < width; column++) {
          sum[column] = Math.max(sum[column] as number, cells[row + column] as number);
        }
      }
    }
    return sum;
  }
}

export function increase(cells: Float64Array, index: number, amount: number): void {
  cells[index] = (cells[index] as number) + amount;
}
