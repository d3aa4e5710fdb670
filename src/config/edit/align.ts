/** Past this many comparisons, what lies between the common start and end counts as wholly different. */
const MAX_CELLS = 4_000_000;

/** A stretch in which two lists differ: `removed` items from `from` on became `added` items from `to` on. */
export interface Gap {
  readonly from: number;
  readonly removed: number;
  readonly to: number;
  readonly added: number;
}

/** Where two lists differ, in order, by their longest common subsequence. */
export function gapsBetween(before: readonly string[], after: readonly string[]): Gap[] {
  let [start, rows, columns] = [0, before.length, after.length];
  while (rows > 0 && columns > 0 && before[start] === after[start])
    [start, rows, columns] = [start + 1, rows - 1, columns - 1];
  while (rows > 0 && columns > 0 && before[start + rows - 1] === after[start + columns - 1])
    [rows, columns] = [rows - 1, columns - 1];
  if (rows + columns === 0) return [];
  if (rows * columns > MAX_CELLS) return [{ from: start, removed: rows, to: start, added: columns }];

  const lengths = new Uint16Array((rows + 1) * (columns + 1));
  const common = (i: number, j: number): number => lengths[i * (columns + 1) + j] as number;
  const same = (i: number, j: number): boolean => i < rows && j < columns && before[start + i] === after[start + j];
  for (let i = rows - 1; i >= 0; i--) {
    for (let j = columns - 1; j >= 0; j--) {
      lengths[i * (columns + 1) + j] = same(i, j)
        ? common(i + 1, j + 1) + 1
        : Math.max(common(i + 1, j), common(i, j + 1));
    }
  }

  const gaps: Gap[] = [];
  for (let i = 0, j = 0; i < rows || j < columns; i++, j++) {
    const [from, to] = [i, j];
    while ((i < rows || j < columns) && !same(i, j)) {
      if (j === columns || (i < rows && common(i + 1, j) >= common(i, j + 1))) i++;
      else j++;
    }
    if (i > from || j > to) gaps.push({ from: start + from, removed: i - from, to: start + to, added: j - to });
  }
  return gaps;
}
