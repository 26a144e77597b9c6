import { memo } from "../../base/memo.ts";
import { fold, withSlashes } from "../../policy/path.ts";
import { AT_END, AT_WORD_EDGE, NOT_AT_WORD_EDGE, ASCII, type Program } from "./program.ts";
import { withPlainDots } from "./transducers.ts";

/**
 * Where a program may be after some text. RE2 prefers earlier threads, so the text that a variable takes can depend on
 * what comes later. The machine guesses: it follows threads that agree, and the guess is wrong if a preferred one matches.
 */
export interface State {
  readonly id: number;
  readonly threads: readonly number[];
  /** Preferred to `threads`, and guessed to fail. */
  readonly passedOver: readonly number[];
  /** Later threads were dropped on the guess that one of `threads` matches. */
  readonly mustMatch: boolean;
  readonly afterWord: boolean;
  /** The outcome, if no further text can change it. */
  readonly settled: boolean | undefined;
  readonly moves: Map<string, readonly Move[]>;
  outcome?: boolean | undefined;
  marks?: readonly string[];
}

export interface Move {
  readonly state: State;
  /** What each variable has taken on the way. */
  readonly taken: readonly string[];
}

const WORD = /^\w$/;

/** A program as an automaton, whose states are made when they are first reached. Each text has exactly one right run. */
export class Machine {
  readonly start: State;
  readonly #program: Program;
  readonly #seesWords: boolean;
  readonly #states = new Map<string, State>();
  readonly #kinds = new Map<string, string>();

  constructor(program: Program) {
    this.#program = program;
    this.#seesWords = program.steps.some((step) => step.op === "assert" && step.flags >= AT_WORD_EDGE);
    this.start = this.#state([program.start], [], false, false);
  }

  /** The states after this text. There are none if an earlier guess was wrong. */
  read(state: State, text: string): readonly Move[] {
    return memo(state.moves, text, () => {
      const [first, ...rest] = Array.from(withPlainDots(text));
      if (first === undefined) return [{ state, taken: [] }];
      return this.#step(state, first).flatMap(([next, variable]) =>
        this.read(next, rest.join("")).map(({ state: last, taken }) => {
          const all = [...taken];
          if (variable >= 0) all[variable] = withSlashes(first) + (all[variable] ?? "");
          return { state: last, taken: all };
        }),
      );
    });
  }

  /** Whether a text that ends here matches. Undefined if a guess was wrong. */
  outcome(state: State): boolean | undefined {
    if ("outcome" in state) return state.outcome;
    const { threads, passedOver, mustMatch, afterWord } = state;
    const matches = (from: readonly number[]): boolean =>
      this.#closure(from, afterWord, undefined).some((at) => this.#isMatch(at));
    return (state.outcome = matches(passedOver) ? undefined : matches(threads) || (mustMatch ? undefined : false));
  }

  /** The same for characters that no state tells apart. */
  kindOf(given: string): string {
    return memo(this.#kinds, given, () => {
      const char = this.#program.folds ? fold(given) : given;
      const sets = this.#program.steps.map((step) => Number(step.op === "char" && step.set.has(char)));
      return `${sets.join("")}${Number(this.#seesWords && WORD.test(char))}`;
    });
  }

  /** The characters that may lead elsewhere than all the rest. */
  marks(state: State): readonly string[] {
    if (state.marks) return state.marks;
    const { steps } = this.#program;
    const next = ["a", " "].flatMap((char) =>
      this.#closure([...state.passedOver, ...state.threads], state.afterWord, char, false),
    );
    const own = next.flatMap((at) => (steps[at]!.op === "char" ? steps[at]!.set.marks : []));
    return (state.marks = [...new Set([...own, ...(this.#seesWords ? ASCII : [])])]);
  }

  #isMatch(at: number): boolean {
    return this.#program.steps[at]!.op === "match";
  }

  #step({ threads, passedOver, mustMatch, afterWord }: State, given: string): [State, number][] {
    const char = this.#program.folds ? fold(given) : given;
    const advance = (from: readonly number[]): [next: number, variable: number][] =>
      this.#closure(from, afterWord, char).flatMap((at): [number, number][] => {
        const step = this.#program.steps[at]!;
        return step.op !== "char" ? [[at, -1]] : step.set.has(char) ? [[step.next, step.variable]] : [];
      });
    const earlier = advance(passedOver).map(([next]) => next);
    const runs: { threads: number[]; variable: number }[] = [];
    for (const [next, variable] of advance(threads)) {
      if (runs.at(-1)?.variable === variable) runs.at(-1)!.threads.push(next);
      else runs.push({ threads: [next], variable });
    }
    if (runs.length === 0 && !mustMatch) runs.push({ threads: [], variable: -1 });
    return runs.flatMap((run, at): [State, number][] => {
      const over = [...earlier, ...runs.slice(0, at).flatMap((each) => each.threads)];
      if (this.#closure(over, undefined, undefined).some((each) => this.#isMatch(each))) return [];
      return [
        [
          this.#state(run.threads, over, mustMatch || at < runs.length - 1, this.#seesWords && WORD.test(char)),
          run.variable,
        ],
      ];
    });
  }

  /** The steps that read a character or match, in the order of preference. With `afterWord` unknown, no assertion holds. */
  #closure(
    from: readonly number[],
    afterWord: boolean | undefined,
    next: string | undefined,
    endsAtMatch = true,
  ): number[] {
    const edge = afterWord === WORD.test(next ?? "") ? NOT_AT_WORD_EDGE : AT_WORD_EDGE;
    const holding = afterWord === undefined ? 0 : edge | (next === undefined ? AT_END : 0);
    const [found, seen, stack] = [[] as number[], new Set<number>(), from.toReversed()];
    for (let at = stack.pop(); at !== undefined; at = stack.pop()) {
      const step = this.#program.steps[at]!;
      if (seen.size === seen.add(at).size || step.op === "fail") continue;
      if (step.op === "split") stack.push(step.other, step.next);
      else if (step.op === "assert") stack.push(...((step.flags & ~holding) === 0 ? [step.next] : []));
      else if (found.push(at) && step.op === "match" && endsAtMatch) break;
    }
    return found;
  }

  #state(all: readonly number[], over: readonly number[], mustMatch: boolean, afterWord: boolean): State {
    const [threads, passedOver] = [[...new Set(all)], [...new Set(over)].sort((a, b) => a - b)];
    return memo(this.#states, `${threads.join()} ${passedOver.join()} ${mustMatch} ${afterWord}`, () => {
      const settled = threads.length === 0 ? false : threads.some((at) => this.#isMatch(at)) || undefined;
      return { id: this.#states.size, settled, threads, passedOver, mustMatch, afterWord, moves: new Map() };
    });
  }
}
