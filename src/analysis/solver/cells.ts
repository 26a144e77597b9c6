// The product of some tests' automata. It has few states, and so splits all paths into few cells.
import { distinctBy, memo } from "../../base/memo.ts";
import { ENCODED_SLASH } from "../../policy/path.ts";
import type { Budget } from "./budget.ts";
import type { Case, Test } from "./cases.ts";
import type { Move, State } from "./machine.ts";
import { DOT_BEFORE, type Transducer, withPlainDots } from "./transducers.ts";

/** A variable of a test. */
export interface Slot {
  readonly test: Test;
  readonly name: string;
}

/** Asks whether a variable holds exactly this text. */
export interface Watch extends Slot {
  readonly text: string;
}

/** Paths that are alike to all of some tests and watches. */
export interface Cell {
  /** A shortest one, decoded. */
  readonly path: string;
  passes(test: Test): boolean;
  /** Variables with the same number took the very same characters, so they are equal in every path of the cell. */
  groupOf(slot: Slot): number;
  holds(watch: Watch): boolean;
}

interface Node {
  readonly path: string;
  readonly dot: string;
  readonly readings: readonly string[];
  readonly states: readonly State[];
  readonly groups: readonly number[];
  /** How much of each watch's text its variable has taken, or -1. */
  readonly progress: readonly number[];
}

/** The first of these that nothing tells apart stands for all such characters. */
const PLAIN = ["x", "z", "q", "_", "~", "中", "\u{10fffd}"];
const UNTRACKED: readonly string[] = [];
const SEPARATORS = ["/", ENCODED_SLASH, "\\"];

/** The cells of a case, shortest path first. None is left out, unless the budget ends. */
export function* cells(
  within: Case,
  others: readonly Test[],
  watches: readonly Watch[],
  budget: Budget,
): Generator<Cell> {
  const product = new Product(within, others, watches);
  const queue = product.begin();
  const [seen, yielded] = [new Set(queue.map(keyOfNode)), new Set<string>()];
  for (const node of queue) {
    for (const [signature, cell] of product.ending(node)) {
      if (yielded.size < yielded.add(signature).size) yield cell;
    }
    for (const char of product.alphabet(node)) {
      budget.spend(1 + ((node.states.length + watches.length) >> 3));
      for (const next of product.after(node, char)) if (seen.size < seen.add(keyOfNode(next)).size) queue.push(next);
    }
  }
}

/** Where a dot may begin a segment, or has. That limits what comes next: see `DOT_BEFORE`. */
function dotStateOf(path: string): string {
  const last = path.at(-1) ?? "";
  if (SEPARATORS.includes(last)) return "/";
  return withPlainDots(last) === "." && SEPARATORS.includes(path.at(-2)!) ? last : "";
}

function keyOfNode({ dot, readings, states, groups, progress }: Node): string {
  let key = dot + readings.join("\n");
  for (const { id } of states) key += ` ${id}`;
  return groups.length === 0 ? key : `${key}/${groups.join()}/${progress.join()}`;
}

class Product {
  readonly #tests: readonly Test[];
  /** For each test, the outcome that the case asks for, if any. */
  readonly #wanted: readonly (boolean | undefined)[];
  readonly #isEmpty: boolean;
  readonly #readings: readonly Transducer[];
  readonly #readingOf: readonly number[];
  readonly #marks: readonly string[];
  readonly #slots: readonly { test: number; variable: number }[];
  readonly #watches: readonly Watch[];
  readonly #watched: readonly number[];
  readonly #kinds = new Map<string, string>();
  readonly #alphabets = new Map<string, readonly string[]>();

  constructor({ yes, no }: Case, others: readonly Test[], watches: readonly Watch[]) {
    const tests = (this.#tests = [...new Set([...yes, ...no, ...others])]);
    this.#wanted = tests.map((test) => (yes.includes(test) ? true : no.includes(test) ? false : undefined));
    this.#isEmpty = yes.some((test) => no.includes(test));
    this.#readings = [...new Set(tests.map(({ reading }) => reading))];
    this.#readingOf = tests.map(({ reading }) => this.#readings.indexOf(reading));
    this.#marks = [...new Set(this.#readings.flatMap(({ marks }) => marks))];
    this.#slots = tests.flatMap(({ names }, test) =>
      this.#wanted[test] === false ? [] : names.map((_, variable) => ({ test, variable })),
    );
    this.#watches = watches;
    this.#watched = watches.map((watch) => this.#slotOf(watch));
  }

  begin(): Node[] {
    const root = {
      path: "",
      dot: "",
      readings: this.#readings.map(() => ""),
      states: this.#tests.map(({ machine }) => machine.start),
      groups: this.#slots.map(() => 0),
      progress: this.#watches.map(() => 0),
    };
    return this.#isEmpty
      ? []
      : this.#write(
          root,
          "",
          root.readings,
          this.#readings.map(({ start }) => start),
        );
  }

  /** A character of each kind that anything could tell apart here, the most ordinary first. */
  alphabet({ dot, states, progress }: Node): readonly string[] {
    if (dot !== "" && dot !== "/" && dot !== ".") {
      return Object.keys(DOT_BEFORE).filter((next) => DOT_BEFORE[next] === dot);
    }
    const next = this.#watches.map(({ text }, at) =>
      progress[at]! < 0 ? "" : (Array.from(text.slice(progress[at]))[0] ?? ""),
    );
    return memo(this.#alphabets, `${dot} ${states.map(({ id }) => id).join()} ${next.join("")}`, () => {
      const own = new Set([...this.#marks, ...SEPARATORS, ";", ".", ...next]);
      const marks = new Set([...this.#tests.flatMap(({ machine }, at) => machine.marks(states[at]!)), ...own]);
      const all = [...marks].filter(
        (char) => !/^$|[\0\x02-\x1f\x7f]/.test(char) && !(dot === "." && char in DOT_BEFORE),
      );
      const kindOf = (char: string): string =>
        own.has(char)
          ? char
          : memo(this.#kinds, char, () => this.#tests.map(({ machine }) => machine.kindOf(char)).join());
      return [
        ...distinctBy(
          [...PLAIN.filter((char) => !marks.has(char)).slice(0, 1), ...all.sort((a, b) => rankOf(a) - rankOf(b))],
          kindOf,
        ),
        ...(dot === "/" ? Object.values(DOT_BEFORE) : []),
      ];
    });
  }

  after(node: Node, char: string): Node[] {
    const [readings, outputs]: [string[], string[]] = [[], []];
    for (const reading of this.#readings) {
      const move = reading.step(node.readings[readings.length]!, char);
      if (move === undefined) return [];
      readings.push(move[0]);
      outputs.push(move[1]);
    }
    return this.#write(node, char, readings, outputs);
  }

  /** The cell of a path that ends here, with text that is the same for all of that cell. */
  ending(node: Node): [string, Cell][] {
    if (!["", "/", DOT_BEFORE["/"]].includes(node.dot)) return [];
    const lasts = this.#readings.map((reading, at) => reading.end(node.readings[at]!));
    if (lasts.includes(undefined)) return [];
    return this.#write(node, "", node.readings, lasts as string[]).flatMap(
      ({ path, states, groups, progress }): [string, Cell][] => {
        const passed: boolean[] = [];
        for (const [at, { machine }] of this.#tests.entries()) {
          const outcome = machine.outcome(states[at]!);
          if (outcome === undefined || outcome === !(this.#wanted[at] ?? outcome)) return [];
          passed.push(outcome);
        }
        const held = this.#watches.map(({ text }, at) => progress[at] === text.length);
        const cell: Cell = {
          path: withPlainDots(path),
          passes: (test) => passed[this.#tests.indexOf(test)]!,
          groupOf: (slot) => groups[this.#slotOf(slot)]!,
          holds: (watch) => held[this.#watches.indexOf(watch)]!,
        };
        return [[[passed, groups, held].join("/"), cell]];
      },
    );
  }

  #slotOf({ test, name }: Slot): number {
    return this.#slots.findIndex((slot) => this.#tests[slot.test] === test && test.names[slot.variable] === name);
  }

  /** Has each test's machine read what its reading wrote. */
  #write(node: Node, char: string, readings: readonly string[], outputs: readonly string[]): Node[] {
    const options: (readonly Move[])[] = [];
    for (const [at, { machine }] of this.#tests.entries()) {
      const [all, wanted] = [machine.read(node.states[at]!, outputs[this.#readingOf[at]!]!), this.#wanted[at]];
      const moves = wanted === undefined ? all : all.filter(({ state }) => state.settled !== !wanted);
      if (moves.length === 0) return [];
      options.push(moves);
    }
    return combinations(options).map((moves) => {
      const taken =
        this.#slots.length === 0
          ? UNTRACKED
          : this.#slots.map(({ test, variable }) => moves[test]!.taken[variable] ?? "");
      const isOut = (slot: number): boolean => moves[this.#slots[slot]!.test]!.state.threads.length === 0;
      const groups = taken.map((text, slot) =>
        isOut(slot)
          ? -1
          : taken.findIndex((other, at) => other === text && node.groups[at] === node.groups[slot] && !isOut(at)),
      );
      const progress = this.#watches.map(({ text }, at) => {
        const [before, slot] = [node.progress[at]!, this.#watched[at]!];
        return before >= 0 && !isOut(slot) && text.startsWith(taken[slot]!, before) ? before + taken[slot]!.length : -1;
      });
      const path = node.path + char;
      return { path, dot: dotStateOf(path), readings, states: moves.map(({ state }) => state), groups, progress };
    });
  }
}

function rankOf(char: string): number {
  return char >= "a" && char <= "z"
    ? 1
    : char >= "1" && char <= "9"
      ? 0
      : char === "/"
        ? 2
        : char >= "A" && char <= "Z"
          ? 3
          : char > " " && char <= "~"
            ? 4
            : 5;
}

function combinations<T>(options: readonly (readonly T[])[]): T[][] {
  if (options.every(({ length }) => length === 1)) return [options.map(([first]) => first!)];
  return options.reduce<T[][]>((all, each) => all.flatMap((before) => each.map((option) => [...before, option])), [[]]);
}
