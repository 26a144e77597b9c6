// A route's path as a program of steps, like the one that RE2 runs. Patterns are compiled by RE2 itself, so they mean the same.
import { RE2JS } from "re2js";
import { memo, RecentMap } from "../../base/memo.ts";
import type { PathPattern } from "../../policy/path-pattern.ts";
import { ENCODED_SLASH, fold } from "../../policy/path.ts";

/** A set of characters. Those that are not among its `marks` all fare as `UNMARKED` does. */
export interface CharSet {
  readonly has: (char: string) => boolean;
  readonly marks: readonly string[];
}

export type Step =
  | { readonly op: "match" | "fail" }
  /** `variable` is the one that takes the character, or -1. */
  | { readonly op: "char"; readonly next: number; readonly set: CharSet; readonly variable: number }
  /** `next` is preferred. */
  | { readonly op: "split"; readonly next: number; readonly other: number }
  | { readonly op: "assert"; readonly next: number; readonly flags: number };

export interface Program {
  readonly steps: readonly Step[];
  readonly start: number;
  /** It sees each character with its case removed. */
  readonly folds?: true;
}

/** An instruction of re2js, which is no part of its public interface. */
interface Instruction {
  readonly op: number;
  readonly out: number;
  readonly arg: number;
  readonly runes: ArrayLike<number>;
  matchRune(rune: number): boolean;
}

const [ALT, ALT_MATCH, EMPTY_WIDTH, FAIL, MATCH, RUNE] = [1, 2, 4, 5, 6, 8];
export const [AT_END, AT_WORD_EDGE, NOT_AT_WORD_EDGE] = [2 | 8, 16, 32];
const UNMARKED = "\u{10fffd}";
/** With the four letters that are ASCII once their case is removed. */
export const ASCII = [
  ENCODED_SLASH,
  ...Array.from({ length: 95 }, (_, at) => String.fromCharCode(32 + at)),
  ..."\u017f\u212a\u0130\u0131".split(""),
];

let cased: string[] | undefined;

function casedLetters(): string[] {
  return (cased ??= Array.from({ length: 0x1f000 }, (_, code) => String.fromCodePoint(code)).filter(
    (char) => char > "\x7f" && /\p{Changes_When_Casemapped}/u.test(char),
  ));
}

/** `edges` are where its ranges begin and end. Between two of them, only letter case can tell characters apart. */
function charSet(has: CharSet["has"], edges: readonly number[]): CharSet {
  const wide = edges.filter(
    (code) =>
      code > 0x80 && code < 0x10fffd && ![-1, 0, 1].some((by) => ASCII.includes(String.fromCodePoint(code + by))),
  );
  const near = [...wide.flatMap((code) => [code - 1, code, code + 1]), 0xa0, 0xe000].map((code) =>
    String.fromCodePoint(code),
  );
  const beyond = wide.length === 0 ? [] : [...near.filter((char) => !/\p{Cc}|\p{Cs}/u.test(char)), ...casedLetters()];
  const usual = has(UNMARKED);
  const differs = (char: string): boolean => has(char) !== usual || has(fold(char)) !== usual;
  // In a set of ranges, a neighbour that fares as usual may still be the only one to stand for its stretch.
  return {
    has,
    marks: [...new Set([...ASCII.filter(differs), ...(edges.length > 1 ? beyond : beyond.filter(differs))])],
  };
}

const literals = new Map<string, CharSet>();
const compiled = new RecentMap<string, Program>();

function literal(char: string, folds: boolean): CharSet {
  const has = folds
    ? (other: string): boolean => fold(other) === fold(char)
    : (other: string): boolean => other === char;
  return memo(literals, `${folds}${char}`, () => charSet(has, [char.codePointAt(0)!]));
}

export function regexProgram(source: string, flags = 0): Program {
  return memo(compiled, `${flags} ${source}`, () => {
    const { prog } = (
      RE2JS.compile(source, flags) as unknown as { re2Input: { prog: { inst: Instruction[]; start: number } } }
    ).re2Input;
    const steps = prog.inst.map((each): Step => {
      const { op, out: next, arg } = each;
      if (op === MATCH || op === FAIL) return { op: op === MATCH ? "match" : "fail" };
      if (op === ALT || op === ALT_MATCH) return { op: "split", next, other: arg };
      if (op < RUNE) return { op: "assert", next, flags: op === EMPTY_WIDTH ? arg : 0 };
      return {
        op: "char",
        next,
        variable: -1,
        set: charSet((char) => each.matchRune(char.codePointAt(0)!), Array.from(each.runes)),
      };
    });
    return { steps, start: prog.start };
  });
}

/** What `PathPattern` does for this relation. Only the variables in `tracked` are told from other text. */
export function pathProgram(path: PathPattern, relation: Relation, tracked: readonly string[]): Program {
  const steps: Step[] = [{ op: "match" }];
  const flags = relation === "match" || path.simple ? 0 : RE2JS.CASE_INSENSITIVE;
  /** Puts a program before the step `then`, and gives its start. */
  const before = (then: number, { steps: own, start }: Program, variable = -1): number => {
    const offset = steps.length;
    const at = (index: number): number => (own[index]!.op === "match" ? then : offset + index);
    for (const step of own) {
      if (step.op === "split") steps.push({ op: "split", next: at(step.next), other: at(step.other) });
      else {
        steps.push("next" in step ? { ...step, next: at(step.next), ...(step.op === "char" && { variable }) } : step);
      }
    }
    return at(start);
  };
  let start = before(0, regexProgram(path.endingFor(relation)));
  for (const part of path.stem.toReversed()) {
    if (typeof part !== "string") {
      start = before(start, regexProgram(part.pattern ?? "[^/]+", flags), tracked.indexOf(part.name));
      continue;
    }
    for (const char of Array.from(part).reverse()) {
      if (flags) start = before(start, regexProgram(RE2JS.quote(char), flags));
      else start = steps.push({ op: "char", next: start, variable: -1, set: literal(char, relation !== "match") }) - 1;
    }
  }
  return { steps, start };
}

export type Relation = Parameters<PathPattern["endingFor"]>[0];

/** The same program, run on the text without its letter case. Undefined if that could make no difference. */
export function folded({ steps, start }: Program): Program | undefined {
  const differs = (step: Step): boolean =>
    step.op === "char" && step.set.marks.some((char) => step.set.has(char) !== step.set.has(fold(char)));
  if (!steps.some((step) => differs(step) || (step.op === "assert" && step.flags >= AT_WORD_EDGE))) return undefined;
  return { start, steps, folds: true };
}
