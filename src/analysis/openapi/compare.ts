// `check --openapi`: proves of each operation that the table takes it, and asks no less than the specification.
import { quote } from "../../base/errors.ts";
import type { Demand } from "../../policy/match.ts";
import type { Variables } from "../../policy/path-pattern.ts";
import type { Requirement, Rule } from "../../policy/rule.ts";
import { forwards, type Route, takesMethod } from "../../policy/table.ts";
import { type HostProber, named, type Warning } from "../check/warning.ts";
import { neededOf } from "../invariants/needs.ts";
import { byOutline } from "../outline-index.ts";
import { boundOf, keyOf } from "../request/outline.ts";
import { implies } from "../solver/callers.ts";
import { both, matches, not, only } from "../solver/cases.ts";
import type { Side } from "../solver/formula.ts";
import { lensOf } from "../solver/readings.ts";
import { encodePath, matchOf, plainPath } from "../solver/requests.ts";
import type { Question, Site } from "../solver/solve.ts";
import { callerText } from "../words.ts";
import type { Operation, Security } from "./operations.ts";
import { bySpecificity } from "./paths.ts";

/** Where tokens hold their scopes: most issuers', Entra's and Okta's, and jwtd's own as a label. */
const SCOPE_PLACES: readonly Pick<Requirement, "source" | "key">[] = [
  { source: "claim", key: [["scope"]] },
  { source: "claim", key: [["scp"]] },
  { source: "label", key: [["scope"]] },
];

/** `name` is the host's name in requests, which a wildcard host does not tell. */
export function compareWithSpecification(prober: HostProber, name: string, specified: readonly Operation[]): Warning[] {
  // Below another server's path an operation needs no route, but one that takes it must protect it.
  const operations = specified
    .flatMap((operation) => [
      { ...operation, needsRoute: true },
      ...operation.elsewhere
        .filter(({ host = name }) => host === name)
        .map(({ path }) => ({ ...operation, path, needsRoute: false })),
    ])
    .sort((a, b) => bySpecificity(a.path, b.path));
  const site: Site = { table: prober.table, host: prober.host, name };
  const near = byOutline([...operations.keys()], (at) => boundOf(operations[at]!.path));
  return operations.flatMap((operation, at) => {
    const { method, path, place } = operation;
    const rivals = near(boundOf(path)).map((each) => ({ ...operations[each]!, isEarlier: each < at }));
    /** A server answers HEAD as it does GET, unless that is an operation of its own. */
    const serves = (each: Operation, asked: string): boolean =>
      each.method === asked || (asked === "HEAD" && each.method === "GET");
    const hasHead = rivals.some((each) => each.method === "HEAD" && keyOf(each.path) === keyOf(path));
    const questions = (method === "GET" && !hasHead ? [method, "HEAD"] : [method]).flatMap((asked) => {
      const narrower = rivals.filter(
        (each) => each.isEarlier && serves(each, asked) && keyOf(each.path) !== keyOf(path),
      );
      const routes = prober.meeting(boundOf(path)).filter((route) => takesMethod(route, asked));
      return routes.map((route) => {
        const { normal } = lensOf(route);
        const paths = both(only(matches(path, normal)), not(...narrower.map((each) => matches(each.path, normal))));
        return { site, route, methods: [asked], conditions: [{ paths }] } satisfies Question;
      });
    });
    const what = `the operation ${quote(operation.name)} (${place.file}:${place.line})`;
    const example = { method, host: name, path: encodePath(plainPath(path)) };
    const own = questions.filter(({ methods }) => methods[0] === method).map((each) => ({ ...each, anyCaller: true }));
    if (!operation.needsRoute || matchOf(site.table, example) || prober.solver.first(own)) {
      return unprotected(prober, operation, what, questions);
    }
    const fix = `add a route for it, such as the one that "jwtd-proxy openapi" prints, or one with "deny: true"`;
    return [
      {
        code: "operation_unreachable",
        subject: prober.host,
        isHole: true,
        message: `no route takes ${what}`,
        example,
        fix,
      },
    ];
  });
}

function unprotected(
  prober: HostProber,
  { security }: Operation,
  what: string,
  questions: readonly Question[],
): Warning[] {
  if (security === "public") return [];
  const needs = { deny: false, allowFrom: undefined, issuers: undefined, rule: ruleOf(security) };
  const seen = new Set<Route>();
  return questions.flatMap((question): Warning[] => {
    const { site, route, conditions } = question;
    if (!forwards(route) || seen.has(route)) return [];
    const fails = (variables: Variables, open: Demand): Side =>
      neededOf(site, route, { needs, tool: undefined }, variables, open);
    const open = prober.alone(route);
    if (implies(open, fails(new Map(), open.demand))) return [];
    const answer = prober.solver.solve({ ...question, conditions: [{ ...conditions![0]!, fails }] });
    if (answer === undefined) return [];
    seen.add(route);
    const wanted = security
      .map((scopes) => (scopes.length === 0 ? "a token" : `the scope ${scopes.map(quote).join(" and ")}`))
      .join(", or ");
    const finding =
      answer === "undecided"
        ? "it could not be proved that this is asked by"
        : `a request with ${callerText(answer.callers[0]!)} passes`;
    return [
      {
        code: "operation_unprotected",
        subject: route,
        isHole: true,
        message: `${what} needs ${wanted}, and ${finding} ${named(route)}`,
        example: answer === "undecided" ? undefined : answer.probe,
        fix: `above this route, add the one that "jwtd-proxy openapi" prints for the operation`,
      },
    ];
  });
}

function ruleOf(security: Exclude<Security, "public">): Rule {
  const holding = (scopes: readonly string[]): Rule[] =>
    SCOPE_PLACES.map((place) => ({
      requirements: [{ ...place, values: scopes.map((scope) => [scope]), all: true }],
      anyOf: [],
    }));
  return { requirements: [], anyOf: security.some(({ length }) => length === 0) ? [] : security.flatMap(holding) };
}
