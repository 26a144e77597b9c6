/** The end of a message about an unknown word: a known one that is spelt nearly so, or else all of them. */
export function suggest(word: string, known: readonly string[]): string {
  const best = nearest(word, known);
  if (best === undefined) return "there are none";
  if (best.cost <= Math.max(1, Math.floor((plain(word).length + 1) / 4))) return `did you mean "${best.name}"?`;
  return `expected one of ${known.join(", ")}`;
}

export function nearest(word: string, known: readonly string[]): { name: string; cost: number } | undefined {
  return known.map((name) => ({ name, cost: distance(plain(word), plain(name)) })).sort((a, b) => a.cost - b.cost)[0];
}

function plain(text: string): string {
  return text.slice(0, 64).toLowerCase().replace(/[_-]/g, "");
}

/** How many letters must be added, dropped, changed or swapped with the next. */
function distance(a: string, b: string): number {
  let earlier: number[] = [];
  let row = Array.from({ length: b.length + 1 }, (_, index) => index);
  for (let i = 0; i < a.length; i++) {
    const next = [i + 1];
    for (let j = 0; j < b.length; j++) {
      const swapped = a[i] === b[j - 1] && a[i - 1] === b[j] ? earlier[j - 1]! + 1 : Infinity;
      next.push(Math.min(next[j]! + 1, row[j + 1]! + 1, row[j]! + (a[i] === b[j] ? 0 : 1), swapped));
    }
    [earlier, row] = [row, next];
  }
  return row[b.length]!;
}
