import { RE2JS } from "re2js";

const COMMON = ["1", "a", "A", "a1", "a-b_c.d", "1234567890", "a/b", "a.b"];
const ATOM = /\[(?:\[:\^?\w+:\]|\\.|[^\]\\])+\]|\\[pP]\{[^}]*\}|\\.|\(\?[a-z]*[:)]|\(\?P?<\w+>|\{\d+(?:,\d*)?\}|./gs;

/** A few texts that a pattern matches. They are guesses that were checked, so there may be none. */
export function samplesOf(pattern: string): string[] {
  const compiled = RE2JS.compile(pattern);
  const guesses = new Set([
    ...["1aA", "aA1", "Aa1", "z9Z"].map((order, branch) => guess(pattern, order, branch)),
    ...COMMON,
  ]);
  return [...guesses].filter((text) => compiled.matches(text));
}

/** Takes the `branch`th of each alternative, and for each class its first character in this `order`. */
function guess(pattern: string, order: string, branch: number): string {
  const groups: string[][][] = [[[]]];
  const close = (): string => {
    const alternatives = groups.pop()!;
    return alternatives[branch % alternatives.length]!.join("");
  };
  for (const [atom] of pattern.matchAll(ATOM)) {
    const sequence = groups.at(-1)!.at(-1)!;
    if (atom === "|") groups.at(-1)!.push([]);
    else if (atom === ")" && groups.length > 1) {
      const text = close();
      groups.at(-1)!.at(-1)!.push(text);
    } else if (atom.startsWith("(") && !atom.endsWith(")")) groups.push([[]]);
    else if (/^\{\d/.test(atom)) sequence.push((sequence.pop() ?? "").repeat(parseInt(atom.slice(1))));
    else if (!/^[*+?(]/.test(atom)) sequence.push(characterFor(atom, order));
  }
  return close();
}

function characterFor(atom: string, order: string): string {
  try {
    const compiled = RE2JS.compile(atom);
    return Array.from(`${order}${atom}-_`).find((character) => compiled.matches(character)) ?? "";
  } catch {
    return "";
  }
}

/** Texts made of the first choice for each part, then of the second, and so on. */
export function inStep(choices: readonly (readonly string[])[]): string[] {
  const count = Math.max(1, ...choices.map(({ length }) => length));
  return Array.from({ length: count }, (_, n) => choices.map((each) => each[n % each.length] ?? "").join(""));
}
