import { quote } from "../../base/errors.ts";
import type { Config } from "../../config/config.ts";
import { urlAt } from "../../policy/backend.ts";
import type { Invariant } from "../../policy/invariant.ts";
import type { Demand } from "../../policy/match.ts";
import { foldName } from "../../policy/mcp.ts";
import { outgoingTarget } from "../../policy/outgoing.ts";
import type { Variables } from "../../policy/path-pattern.ts";
import type { Table } from "../../policy/table.ts";
import type { Problem } from "../../yaml/source.ts";
import { type Example, example } from "../example.ts";
import { alone, implies } from "../solver/callers.ts";
import type { Side } from "../solver/formula.ts";
import { type Answer, type Question, Solver, type Witness } from "../solver/solve.ts";
import { symbol } from "../solver/terms.ts";
import { callerText } from "../words.ts";
import { neededOf, needsText } from "./needs.ts";
import { fitting, type Way, waysOf } from "./scope.ts";
import { variantsOf } from "./variants.ts";

/** More would tell no more, and each costs a search. */
const MAX_VIOLATIONS = 20;

export interface Proof {
  readonly invariant: Invariant;
  readonly outcome: "proved" | "violated" | "undecided" | "unmatched";
  /** One for each route that breaks it. */
  readonly violations: readonly Example[];
  /** The routes for which there is neither a proof nor a request that breaks it. */
  readonly undecided: readonly Way[];
}

export interface InvariantProblem extends Problem {
  readonly code: `invariant_${Exclude<Proof["outcome"], "proved">}`;
  readonly invariant: string;
  readonly violations: readonly Example[];
  readonly example: string | undefined;
  readonly fix: string;
}

export function prove({ table, invariants }: Pick<Config, "table" | "invariants">): Proof[] {
  const solver = new Solver();
  return invariants.map((invariant) => judge(solver, table, invariant));
}

function judge(solver: Solver, table: Table, invariant: Invariant): Proof {
  const ways = [...waysOf(table, invariant)];
  const violations: Example[] = [];
  const undecided: Way[] = [];
  for (const way of ways) {
    if (violations.length === MAX_VIOLATIONS) break;
    const answer = findViolation(solver, invariant, way);
    if (answer === "undecided") undecided.push(way);
    else if (answer) violations.push(violationOf(invariant, way, answer));
  }
  if (violations.length > 0 || undecided.length > 0) {
    return { invariant, outcome: violations.length > 0 ? "violated" : "undecided", violations, undecided };
  }
  const isMatched = ways.some((way) => solver.first(questionsOf(invariant, way, { anyCaller: true })));
  return { invariant, outcome: isMatched ? "proved" : "unmatched", violations, undecided };
}

function* questionsOf(invariant: Invariant, way: Way, more: Partial<Question>): Generator<Question> {
  const { site, route, methods } = way;
  const fails = (variables: Variables, open: Demand): Side => neededOf(site, route, invariant, variables, open);
  for (const paths of fitting(invariant, way)) yield { site, route, methods, conditions: [{ paths, fails }], ...more };
}

function findViolation(solver: Solver, invariant: Invariant, way: Way): Answer {
  const { site, route } = way;
  // A tool only adds to what is asked, so a request that calls none speaks for all. A server may ignore a name's case.
  const { tool } = invariant;
  const tools =
    tool === undefined
      ? [tool]
      : [
          ...new Set([
            tool,
            ...site.host.routes.flatMap(({ access }) => access.mcp?.tools[foldName(tool)]?.name ?? []),
          ]),
        ];
  const own = alone(site.table, site.name, route, "own");
  const unrelated = new Map(invariant.path.names.map((name) => [name, symbol(`needed ${name}`, true)]));
  if (implies(own, neededOf(site, route, invariant, unrelated, own.demand), { tools })) return undefined;
  return solver.first(questionsOf(invariant, way, { tools }));
}

function violationOf({ needs }: Invariant, { mapping }: Way, { probe, match, callers, variables }: Witness): Example {
  const reaches = mapping ? `reaches ${urlAt(mapping.backend, outgoingTarget(match, mapping.backend))}, and ` : "";
  const values = [...variables[0]!].map(([name, value]) => `, where ${name} is ${quote(value)}`).join("");
  return example({ probe, token: callers[0]!, route: match.route }, `it ${reaches}needs ${needsText(needs)}${values}`);
}

/** An error for each invariant that is not proved. */
export function invariantProblems(config: Config): InvariantProblem[] {
  return prove(config).flatMap((verdict) => {
    const { invariant, outcome, violations } = verdict;
    if (outcome === "proved") return [];
    const { name, line, column } = invariant;
    const code = `invariant_${outcome}` as const;
    const [first] = violations;
    return {
      file: config.file,
      line,
      column,
      severity: "error",
      message: `the invariant ${quote(name)} ${proofText(verdict)} [${code}]`,
      code,
      invariant: name,
      violations,
      example: first && `${first.method} ${first.url}`,
      fix: (outcome === "violated" ? otherWording(config.table, invariant) : "") + FIXES[outcome],
    };
  });
}

function otherWording(table: Table, written: Invariant): string {
  const proved = variantsOf(written).find(
    ({ invariant }) => prove({ table, invariants: [invariant] })[0]!.outcome === "proved",
  );
  return proved ? `the invariant holds with ${proved.edit}, so write that if you meant it; otherwise ` : "";
}

const FIXES = {
  violated: "make that route ask for what is needed, or put a route that does before it",
  undecided: "make that route ask for what is needed, or put a route with a simpler path that does before it",
  unmatched:
    'correct its host, methods, path or backend; for a path that nothing serves, add a route with "deny: true"',
};

export function proofText({ outcome, violations: [first, ...others], undecided }: Proof): string {
  if (outcome === "proved") return "is proved";
  if (outcome === "unmatched") return "fits no request that a route takes";
  if (first === undefined) {
    const {
      site: { host },
      route,
    } = undecided[0]!;
    const more = undecided.length > 1 ? ` and ${undecided.length - 1} more` : "";
    return `is undecided: there is neither a proof nor a request that breaks it for ${host.name}${route.path.source} (line ${route.line})${more}`;
  }
  const { method, url, route, refusal } = first;
  const more = others.length > 0 ? `; see also line ${others.map((each) => each.route.line).join(", ")}` : "";
  return `is broken: ${route.path} (line ${route.line}) allows ${method} ${url} with ${callerText(first)}, but ${refusal}${more}`;
}
