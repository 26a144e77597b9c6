// Functions from one path to another, which read a character at a time. An automaton behind one still is an automaton.
import { memo } from "../../base/memo.ts";
import { ENCODED_SLASH } from "../../policy/path.ts";

type Move = readonly [state: string, output: string];

/** Its first state is "". Where it gives undefined, the text has no result. */
export interface Transducer {
  readonly id: string;
  /** What it writes before it has read anything. */
  readonly start: string;
  /** The characters that it treats unlike all others, which it passes on or drops. */
  readonly marks: readonly string[];
  step(state: string, char: string): Move | undefined;
  /** What it writes at the end. */
  end(state: string): string | undefined;
}

/** A segment's first dot is spelt by what follows it, so that a reading need not wait to learn whether it is all of the segment. */
export const DOT_BEFORE: Readonly<Record<string, string>> = {
  "/": "\x04",
  ";": "\x05",
  [ENCODED_SLASH]: "\x06",
  "\\": "\x07",
};
const LONE_DOT = DOT_BEFORE["/"]!;

export function withPlainDots(text: string): string {
  return text.replace(/[\x04-\x07]/g, ".");
}

const known = new Map<string, Transducer>();

function transducer(id: string, make: () => Partial<Transducer> & Pick<Transducer, "step">): Transducer {
  return memo(known, id, () => {
    const { start = "", marks = ["/"], ...own } = make();
    const moves = new Map<string, Map<string, Move | undefined>>();
    return {
      id,
      start,
      marks: [...new Set(marks)],
      end: own.end ?? (() => ""),
      step: (state, char) =>
        memo(
          memo(moves, state, () => new Map()),
          char,
          () => own.step(state, char),
        ),
    };
  });
}

export const SAME = transducer("same", () => ({ step: (_, char) => ["", char] }));

export const WITHOUT_PARAMETERS = transducer("bare", () => ({
  marks: ["/", ";"],
  step: (state, char) =>
    char === ";" || (state !== "" && char !== "/") ? ["in", ""] : ["", char === DOT_BEFORE[";"] ? LONE_DOT : char],
}));

export function asSlash(mark: string): Transducer {
  return transducer(`slash ${mark}`, () => ({
    marks: [mark],
    step: (_, char) => ["", char === mark ? "/" : char === DOT_BEFORE[mark] ? LONE_DOT : char],
  }));
}

/** Merges slashes, and drops `.` segments. No request that gets this far can be read as having a `..`. */
export const RESOLVED = transducer("resolved", () => ({
  marks: ["/", "."],
  step: (state, char) =>
    state && (char === "/" || char === LONE_DOT) ? [state, ""] : [char === "/" ? "slash" : "", char],
}));

/** Merges only the first runs of slashes. Its state is their count, with a "/" while it is in one. */
export function merging(runs: number): Transducer {
  return transducer(`merging ${runs}`, () => ({
    step(state, char) {
      const count = parseInt(state) || 0;
      if (char !== "/") return [String(count), char];
      return state.endsWith("/") ? [state, ""] : [count < runs ? `${count + 1}/` : state, "/"];
    },
  }));
}

/** Writes other segments in place of those that it reads. A number stands for the one that was read there, in rising order. */
export function replacing(segments: readonly (string | number)[]): Transducer {
  const textBetween = (from: number, to?: number): string =>
    segments
      .slice(from, to)
      .map((each) => `/${each}`)
      .join("");
  const after = (index: number): number =>
    segments.findLastIndex((each) => typeof each === "number" && each < index) + 1;
  return transducer(`replacing ${JSON.stringify(segments)}`, () => ({
    step(state, char) {
      const count = Number(state);
      if (char !== "/") return [state, segments.includes(count - 1) ? char : ""];
      return [
        String(count + 1),
        segments.includes(count) ? `${textBetween(after(count), segments.indexOf(count))}/` : "",
      ];
    },
    end: () => textBetween(after(Infinity)),
  }));
}

export function prefixed(start: string): Transducer {
  return start === "" ? SAME : transducer(`prefixed ${start}`, () => ({ start, step: (_, char) => ["", char] }));
}

/** What follows these whole segments. Other paths have no result. */
export function below(prefix: string): Transducer {
  if (prefix === "") return SAME;
  const chars = [...Array.from(prefix), "/"];
  return transducer(`below ${prefix}`, () => ({
    marks: chars,
    step(state, char) {
      const at = Number(state);
      if (at < chars.length && chars[at] !== withPlainDots(char)) return undefined;
      return [String(Math.min(at + 1, chars.length)), at < chars.length - 1 ? "" : char];
    },
    end: (state) => (Number(state) >= chars.length - 1 ? "" : undefined),
  }));
}

export const OR_ROOT = transducer("or root", () => ({
  step: (_, char) => ["some", char],
  end: (state) => (state ? "" : "/"),
}));

/** Gives nothing for `/` or for no path at all, and has no result for any other. */
export const ROOT_ONLY = transducer("root only", () => ({
  step: (state, char) => (!state && char === "/" ? ["root", ""] : undefined),
}));

function feed(to: Transducer, state: string, text: string): Move | undefined {
  let [now, written] = [state, ""];
  for (const char of text) {
    const move = to.step(now, char);
    if (move === undefined) return undefined;
    [now, written] = [move[0], written + move[1]];
  }
  return [now, written];
}

function finish(to: Transducer, state: string, text: string | undefined): string | undefined {
  const move = text === undefined ? undefined : feed(to, state, text);
  const last = move && to.end(move[0]);
  return last === undefined ? undefined : move![1] + last;
}

export function applied(to: Transducer, text: string): string | undefined {
  const spelt = text.replace(/(?<=[/\x01\\])\.(?=([/;\x01\\]|$))/g, (_, next: string) => DOT_BEFORE[next] ?? LONE_DOT);
  const rest = finish(to, "", spelt);
  return rest === undefined ? undefined : withPlainDots(to.start + rest);
}

/** Each gets what the one before it writes. */
export function chain(...all: readonly Transducer[]): Transducer {
  return all.reduce((first, second) => {
    if (first === SAME || second === SAME) return first === SAME ? second : first;
    return transducer(`(${first.id}) then (${second.id})`, () => {
      const begun = feed(second, "", first.start);
      const stateOf = (state: string): [string, string] =>
        state ? (JSON.parse(state) as [string, string]) : ["", begun![0]];
      if (begun === undefined) return { step: () => undefined, end: () => undefined };
      return {
        start: second.start + begun[1],
        marks: [...first.marks, ...second.marks],
        step(state, char) {
          const [a, b] = stateOf(state);
          const own = first.step(a, char);
          const next = own && feed(second, b, own[1]);
          return next && [JSON.stringify([own[0], next[0]]), next[1]];
        },
        end: (state) => finish(second, stateOf(state)[1], first.end(stateOf(state)[0])),
      };
    });
  }, SAME);
}

/** The first segments go through `head`, and the rest through `tail`. */
export function splitAt(count: number, head: Transducer, tail: Transducer): Transducer {
  if (count === 0) return chain(tail, prefixed(applied(head, "")!));
  const stateOf = (state: string): [number, string] => (state ? (JSON.parse(state) as [number, string]) : [0, ""]);
  return transducer(`${count} by (${head.id}), the rest by (${tail.id})`, () => ({
    marks: ["/", ...head.marks, ...tail.marks],
    step(state, char) {
      const [seen, own] = stateOf(state);
      const now = Math.min(seen + Number(char === "/"), count + 1);
      const isTurn = seen === count && now > count;
      const move = now <= count ? head.step(own, char) : tail.step(isTurn ? "" : own, char);
      return move && [JSON.stringify([now, move[0]]), (isTurn ? head.end(own)! + tail.start : "") + move[1]];
    },
    end(state) {
      const [seen, own] = stateOf(state);
      const rest = seen > count ? tail.end(own) : applied(tail, "");
      return rest === undefined || seen > count ? rest : head.end(own)! + rest;
    },
  }));
}
