// What the router asks of a path, as tests that an automaton can run.
import { memo, RecentMap } from "../../base/memo.ts";
import type { Access } from "../../policy/access.ts";
import { spellsOut } from "../../policy/lookalikes.ts";
import { NO_VARIABLES, PathPattern, type Variables } from "../../policy/path-pattern.ts";
import type { View } from "../../policy/path.ts";
import { requirementsOf } from "../../policy/rule.ts";
import type { Route } from "../../policy/table.ts";
import { namesIn } from "../../policy/template.ts";
import { keyOf } from "../request/outline.ts";
import { Machine } from "./machine.ts";
import { folded, pathProgram, regexProgram, type Relation } from "./program.ts";
import { guardReadings, type Lens } from "./readings.ts";
import { SAME, type Transducer } from "./transducers.ts";

/** Whether one reading of the path is accepted by one machine. Equal tests are the same object. */
export interface Test {
  readonly reading: Transducer;
  readonly machine: Machine;
  /** The variables whose text it follows. */
  readonly names: readonly string[];
  /** Those whose pattern may match no text at all. */
  readonly mayBeEmpty: readonly string[];
  /** Their values in a reading that it accepts, by the server's own code. */
  readonly bind: (view: View) => Variables | undefined;
}

/** The paths that pass some tests and fail others. `binder` is the one that gives the variables their values. */
export interface Case {
  readonly yes: readonly Test[];
  readonly no: readonly Test[];
  readonly binder?: Test | undefined;
}

export const ALL_PATHS: Case = { yes: [], no: [] };

export function both(a: Case, b: Case): Case {
  return { yes: [...a.yes, ...b.yes], no: [...a.no, ...b.no], binder: a.binder ?? b.binder };
}

export function not(...tests: readonly Test[]): Case {
  return { yes: [], no: tests };
}

export function only(test: Test): Case {
  return { yes: [test], no: [], binder: test };
}

const machines = new RecentMap<string, Machine | undefined>();
const tests = new WeakMap<Machine, Map<Transducer, Test>>();

function testOf(machine: Machine, reading: Transducer, variables: () => Omit<Test, "machine" | "reading">): Test {
  return memo(
    memo(tests, machine, () => new Map()),
    reading,
    () => ({ reading, machine, ...variables() }),
  );
}

/** Whether the reading begins with what this regular expression matches. */
export function regexTest(source: string, reading: Transducer): Test {
  return testOf(
    memo(machines, source, () => new Machine(regexProgram(source)))!,
    reading,
    () => ({ names: [], mayBeEmpty: [], bind: () => NO_VARIABLES }),
  );
}

function pathTest(
  path: PathPattern,
  relation: Relation,
  reading: Transducer,
  tracked: readonly string[],
  folds = false,
): Test | undefined {
  const names = path.names.filter((name) => tracked.includes(name));
  const machine = memo(machines, `${relation} ${folds} ${names.join()} ${path.names.join()} ${keyOf(path)}`, () => {
    const program = pathProgram(path, relation, names);
    const run = folds ? folded(program) : program;
    return run && new Machine(run);
  });
  return (
    machine &&
    testOf(machine, reading, () => ({
      names,
      mayBeEmpty: path.stem.flatMap((part) =>
        typeof part !== "string" && part.pattern && /[*?|{]/.test(part.pattern) ? part.name : [],
      ),
      bind: (view) => (relation === "match" ? path.match(view) : path.resembles(view)),
    }))
  );
}

export function matches(path: PathPattern, reading: Transducer, tracked: readonly string[] = []): Test {
  return pathTest(path, "match", reading, tracked)!;
}

/** The cases in which a reading resembles the path, and those in which it does not. A pattern gets a second try without letter case. */
export function resembling(
  path: PathPattern,
  reading: Transducer,
  tracked: readonly string[] = [],
  relation: Relation = "resemble",
): { yes: Case[]; no: Case[] } {
  const first = pathTest(path, relation, reading, tracked)!;
  const second = path.simple ? undefined : pathTest(path, relation, reading, tracked, true);
  if (second === undefined) return { yes: [only(first)], no: [not(first)] };
  const wide = regexTest(".*[^\\x00-\\x7f]", reading);
  return {
    yes: [only(first), { yes: [second, wide], no: [first], binder: second }],
    no: [not(first, second), { yes: [second], no: [first, wide] }],
  };
}

/** The cases in which an earlier route guards a request that `winner` has won. It mirrors `guardBindings`. */
export function guarding(guard: Route, winner: Route, lens: Lens): Case[] {
  const { path } = guard;
  const [closely, loosely] = [true, false].map((each) => spellsOut(winner.path, path, each));
  return guardReadings(lens, winner, path).flatMap((reading) => {
    const cases = resembling(path, reading, trackedBy(guard.access)).yes;
    if (!closely && !loosely) return cases;
    const close = resembling(path, reading, [], "closely");
    const unexcused = [
      not(matches(winner.path, reading)),
      only(matches(path, reading)),
      ...(closely ? [] : close.yes),
      ...(loosely ? [] : close.no),
    ];
    return cases.flatMap((each) => unexcused.map((more) => both(each, more)));
  });
}

const DOT_SEGMENT = ".*(?:[/\\x01]\\.\\.?(?:[/\\x01]|$)|\\.\\.;)";
const KEPT_DOT_SEGMENT = ".*[/\\x01\\\\]\\.\\.?(?:[/\\x01\\\\;]|$)";

/** Tests that no request passes, once it is in its normal form. */
export function malformed({ keepPath }: Pick<Route, "keepPath">): Test[] {
  return [regexTest("[^/]|$", SAME), regexTest(keepPath ? DOT_SEGMENT : `${DOT_SEGMENT}|.*//`, SAME)];
}

/** Tests of which each makes this route answer 400, although it has won. */
export function refusedBy({ allowEncodedSlash, keepPath }: Route, { raw }: Lens): Test[] {
  return [regexTest(keepPath ? KEPT_DOT_SEGMENT : allowEncodedSlash ? ".*\\\\" : ".*[\\\\\\x01]", raw)];
}

const tracking = new WeakMap<Access, string[]>();

/** The variables that have a say in who gets in. An MCP server's audience holds them all. */
export function trackedBy(access: Access): string[] {
  return memo(tracking, access, () => {
    const templates = requirementsOf(access.token?.rule).flatMap(({ key, values }) => [...key, ...values]);
    return access.mcp ? [...new PathPattern(access.mcp.path).names] : templates.flatMap(namesIn);
  });
}
