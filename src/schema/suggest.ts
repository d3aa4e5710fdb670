/** Edits between two words, where swapping two neighbours is one edit. */
export function distance(a: string, b: string): number {
  let twoBack: number[] = [];
  let previous = Array.from({ length: b.length + 1 }, (_, index) => index);
  const at = (row: number[], index: number): number => row[index] ?? Number.POSITIVE_INFINITY;
  for (let i = 1; i <= a.length; i++) {
    const row = [i];
    for (let j = 1; j <= b.length; j++) {
      const changed = at(previous, j - 1) + (a[i - 1] === b[j - 1] ? 0 : 1);
      const swapped = a[i - 1] === b[j - 2] && a[i - 2] === b[j - 1] ? at(twoBack, j - 2) + 1 : changed;
      row.push(Math.min(changed, swapped, at(previous, j) + 1, at(row, j - 1) + 1));
    }
    twoBack = previous;
    previous = row;
  }
  return at(previous, b.length);
}

function letters(word: string): string {
  return word.toLowerCase().replace(/[\s_-]/g, "");
}

/** The known word that `word` is most likely a slip for, if any is close. */
export function nearest(word: string, known: Iterable<string>): string | undefined {
  const typed = letters(word.slice(0, 64));
  const tolerance = Math.max(1, Math.floor(typed.length / 3));
  let best: string | undefined;
  let bestScore = Number.POSITIVE_INFINITY;
  for (const candidate of known) {
    const plain = letters(candidate);
    const score = distance(typed, plain);
    const overlaps = Math.min(typed.length, plain.length) > 2 && (plain.includes(typed) || typed.includes(plain));
    if ((score <= tolerance || overlaps) && score < bestScore) [best, bestScore] = [candidate, score];
  }
  return best;
}
