import { memo } from "../../base/memo.ts";
import type { WarningCode } from "../../config/keys/ignore.ts";
import type { Variables } from "../../policy/path-pattern.ts";
import type { Host, Route, Table } from "../../policy/table.ts";
import type { Problem } from "../../yaml/source.ts";
import { byOutline } from "../outline-index.ts";
import { boundOf, type Outline } from "../request/outline.ts";
import type { Caller } from "../request/simulate.ts";
import { alone } from "../solver/callers.ts";
import { matches, only, trackedBy } from "../solver/cases.ts";
import type { Side } from "../solver/formula.ts";
import { lensOf } from "../solver/readings.ts";
import { leastGuarded, methodsOf, nameFor, type Probe, requestText } from "../solver/requests.ts";
import type { Answer, Condition, Site, Solver, Witness } from "../solver/solve.ts";

/** What a warning is about: a route, a host or an issuer. */
export interface Subject {
  readonly line: number;
  readonly column: number;
  readonly ignore: readonly string[];
}

export interface Warning {
  readonly code: WarningCode;
  readonly subject: Subject;
  readonly message: string;
  readonly example: Probe | undefined;
  readonly fix: string;
  /** Some request gets round a rule, so the table is not served. */
  readonly isHole?: boolean;
  /** The example gets round this route's rule, as this caller. */
  readonly roundOf?: { readonly route: Route; readonly caller: Caller };
}

export interface CodedProblem extends Problem {
  readonly code?: WarningCode;
  readonly example?: string;
  readonly fix?: string;
}

export function asProblems(file: string, warnings: readonly Warning[]): CodedProblem[] {
  return warnings
    .filter(({ code, subject }) => !subject.ignore.includes(code))
    .map(({ code, subject, message, example, fix, isHole }) => {
      const { line, column } = subject;
      const request = example && requestText(example);
      const severity = isHole ? "error" : "warning";
      const ways = isHole
        ? `${fix}. If this is meant, add "ignore: [${code}]" to the ${"path" in subject ? "route" : "routes" in subject ? "host" : "issuer"} on line ${line}`
        : fix;
      return { file, line, column, severity, message: `${message} [${code}]`, code, example: request, fix: ways };
    });
}

export function named({ path, line }: Route): string {
  return `${path.source} (line ${line})`;
}

/** What a lint says of the solver's answer about a way round `strict`. One that is undecided is only a warning. */
export function wayRound(answer: Answer, strict: Route, warning: Omit<Warning, "example">): Warning[] {
  if (answer === undefined) return [];
  if (answer !== "undecided") {
    return [{ ...warning, example: answer.probe, roundOf: { route: strict, caller: answer.callers[0]! } }];
  }
  return [
    { ...warning, isHole: false, example: undefined, message: `it could not be worked out whether ${warning.message}` },
  ];
}

/** One host, with what the lints ask about it again and again. */
export class HostProber implements Site {
  readonly solver: Solver;
  readonly table: Table;
  readonly host: Host;
  readonly name: string;
  /** The routes that may share paths with an outline, in file order. */
  readonly meeting: (outline: Outline) => Route[];
  readonly #won = new Map<Route, Witness[] | "undecided">();

  constructor(solver: Solver, table: Table, host: Host) {
    this.solver = solver;
    this.table = table;
    this.host = host;
    this.name = nameFor(host.name, [table]);
    this.meeting = byOutline(host.routes, ({ path }) => boundOf(path));
  }

  /** The least guarded requests that the route wins. There are none only if it wins none. */
  cells(route: Route): Witness[] | "undecided" {
    return memo(this.#won, route, () => leastGuarded(this.solver, this, route, methodsOf(this.host, route)));
  }

  won(route: Route): Witness | undefined {
    const cells = this.cells(route);
    return cells === "undecided" ? undefined : cells[0];
  }

  alone(route: Route, values?: Variables | string): Side {
    return alone(this.table, this.name, route, values);
  }

  /** The condition that the request has this route's path, and that its own rule refuses the caller. */
  refusedBy(route: Route, winner: Route, path = route.path): Condition {
    const fails = (variables: Variables): Side =>
      this.alone(route, new Map([...route.path.names.map((name) => [name, "x"] as const), ...variables]));
    return { paths: only(matches(path, lensOf(winner).normal, trackedBy(route.access))), fails };
  }
}
