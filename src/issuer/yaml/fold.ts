import { randomUUID } from "node:crypto";

/** An entry of one of the store's lists. */
export interface Entry {
  readonly offset: number;
  readonly isChanged: boolean;
}

interface Run {
  readonly start: number;
  end: number;
  readonly indent: string;
}

/**
 * Puts one short entry in place of each run of entries that stay as they are. The editor is slow and needs much
 * memory, and this way its work follows the change and not the file. `unfold` brings the runs back into edited text.
 */
export function fold(
  text: string,
  lists: readonly (readonly Entry[])[],
): { folded: string; unfold: (edited: string) => string } {
  const runs = lists.flatMap((list) => runsOf(text, list)).sort((a, b) => a.start - b.start);
  const mark = `folded-${randomUUID()}-`;
  const pieces = runs.map(
    ({ start, indent }, at) => `${text.slice(runs[at - 1]?.end ?? 0, start)}${indent}- name: ${mark}${at}\n`,
  );
  const unfold = (edited: string): string =>
    edited.replace(new RegExp(`^( *)- name: ${mark}(\\d+)\\r?\\n`, "gm"), (_line, newIndent: string, at: string) => {
      const { start, end, indent } = runs[Number(at)]!;
      const run = text.slice(start, end);
      return newIndent === indent ? run : run.replace(new RegExp(`(?<=^|\\n)${indent}(?=[^\\r\\n])`, "g"), newIndent);
    });
  return { folded: pieces.join("") + text.slice(runs.at(-1)?.end ?? 0), unfold };
}

function runsOf(text: string, list: readonly Entry[]): Run[] {
  const lines = list.map(({ offset, isChanged }) => {
    const dash = isChanged ? null : /(?<=\n)( *)- +$/.exec(text.slice(Math.max(0, offset - 40), offset));
    return dash && { start: offset - dash[0].length, indent: dash[1]! };
  });
  const runs: Run[] = [];
  for (const [at, line] of lines.entries()) {
    // An entry's text ends with the comment above the next, so that one must stay as it is too.
    const end = lines[at + 1]?.start;
    if (!line || end === undefined || end <= line.start) continue;
    // The editor must see every anchor.
    if (text.slice(line.start, end).includes("&")) continue;
    if (runs.at(-1)?.end === line.start) runs.at(-1)!.end = end;
    else runs.push({ ...line, end });
  }
  return runs;
}
