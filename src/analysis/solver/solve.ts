// The one question of every policy command: is there a request and a caller for which some things hold, and others do not?
import { RE2JS } from "re2js";
import { distinctBy, groupBy } from "../../base/memo.ts";
import { Refusal } from "../../http/refusal.ts";
import { isPublic } from "../../policy/access.ts";
import { backendReadings } from "../../policy/backend-readings.ts";
import { guardBindings, sameValues } from "../../policy/lookalikes.ts";
import { type Demand, isGuard, type Match, OWN_PATHS } from "../../policy/match.ts";
import { METADATA_PATH, metadataAt } from "../../policy/mcp.ts";
import { issuerPaths } from "../../policy/own-issuer.ts";
import { NO_VARIABLES, PathPattern, type Variables } from "../../policy/path-pattern.ts";
import { otherReadings, parseTarget, percentEncode, viewOf } from "../../policy/path.ts";
import { forwards, hasOwnPaths, hides, type Host, type Route, type Table, takesMethod } from "../../policy/table.ts";
import { encodePath, matchOf, type Probe } from "./requests.ts";
import type { Caller } from "../request/simulate.ts";
import { Budget, COMMAND_STEPS, FREE_STEPS, QUESTION_STEPS, withinBudget } from "./budget.ts";
import { alone, type CallerOptions, candidates, confirmedCallers } from "./callers.ts";
import {
  ALL_PATHS,
  both,
  type Case,
  guarding,
  malformed,
  matches,
  not,
  only,
  refusedBy,
  regexTest,
  type Test,
  trackedBy,
} from "./cases.ts";
import { type Cell, cells, type Slot, type Watch } from "./cells.ts";
import type { Side } from "./formula.ts";
import { type Lens, lensOf } from "./readings.ts";
import { substitute, symbol } from "./terms.ts";
import { applied } from "./transducers.ts";

/** How often a question learns of another route or value, before it is undecided. */
const MAX_ROUNDS = 100;
const MAX_WATCHES = 16;

/** A host of a table, by one of its names. */
export interface Site {
  readonly table: Table;
  readonly host: Host;
  readonly name: string;
}

/** Something more that must hold of the request. */
export interface Condition {
  readonly paths: Case;
  /** On this site, the request as this lens shows it goes to this route, or to none. */
  readonly winner?: {
    readonly site: Site;
    readonly lens: Lens;
    readonly route: Route | undefined;
    readonly method?: string;
  };
  /** The caller fails this, given the variables of `paths` and the demand that they pass. */
  readonly fails?: (variables: Variables, open: Demand) => Side;
}

export interface Question extends CallerOptions {
  readonly site: Site;
  /** It wins the request, and the caller passes it and its guards. */
  readonly route: Route;
  readonly methods: readonly string[];
  readonly conditions?: readonly Condition[];
  /** Only the request is asked for, whether or not anyone can make it. */
  readonly anyCaller?: boolean;
  /** Guards that must not apply. */
  readonly avoids?: (guard: Route) => boolean;
  /** The values of some of the route's variables. */
  readonly values?: Variables;
}

/** A real request that answers a question, confirmed by the server's own code. */
export interface Witness {
  readonly probe: Probe;
  readonly match: Match;
  /** One for the route itself, or else one for each tool. */
  readonly callers: readonly Caller[];
  /** For each condition, the values of its variables. */
  readonly variables: readonly Variables[];
}

/** Undefined is a proof that there is no witness. */
export type Answer = Witness | "undecided" | undefined;

export class Solver {
  #left = COMMAND_STEPS;

  solve(question: Question): Answer {
    const shared = Math.min(QUESTION_STEPS, this.#left);
    const budget = new Budget(FREE_STEPS + shared);
    const answer = withinBudget(() => search(question, budget), budget);
    this.#left -= Math.max(0, shared - Math.max(0, budget.left));
    return answer === "unconfirmed" ? "undecided" : answer;
  }

  /** The first witness of any of these. */
  first(questions: Iterable<Question>): Answer {
    let outcome: "undecided" | undefined;
    for (const question of questions) {
      const answer = this.solve(question);
      if (typeof answer === "object") return answer;
      outcome ??= answer;
    }
    return outcome;
  }
}

function search(question: Question, budget: Budget): Witness | "unconfirmed" | undefined {
  let outcome: "unconfirmed" | undefined;
  for (let methods = question.methods; methods.length > 0;) {
    const attempt = new Refinement(question, methods[0]!, budget);
    const answer = attempt.run();
    if (typeof answer === "object") return answer;
    outcome ??= answer;
    // The same argument holds for every method that the routes which it used take too.
    methods = methods.slice(1).filter((method) => !attempt.used.every((route) => takesMethod(route, method)));
  }
  return outcome;
}

/**
 * Starts from the question's own tests, which let in more paths than the table does. When the server's code disagrees
 * about an example, it learns the route or the value that made the difference, and looks again. So only routes that
 * matter join the product, and each step still lets in every real witness.
 */
class Refinement {
  readonly used: Route[] = [];
  readonly #question: Question;
  readonly #conditions: readonly Condition[];
  readonly #method: string;
  readonly #budget: Budget;
  readonly #lens: Lens;
  readonly #own: Test;
  readonly #guards: { readonly route: Route; readonly paths: Case }[] = [];
  readonly #watches: Watch[];
  readonly #required: readonly Watch[];
  #paths: Case;

  constructor(question: Question, method: string, budget: Budget) {
    const { route, site, conditions = [], values = NO_VARIABLES } = question;
    [this.#question, this.#method, this.#budget] = [question, method, budget];
    this.#lens = lensOf(route);
    this.#own = matches(route.path, this.#lens.normal, [...trackedBy(route.access), ...values.keys()]);
    this.#conditions = conditions;
    this.#required = [...values].map(([name, text]) => ({ test: this.#own, name, text }));
    this.#watches = [...this.#required];
    const own = { yes: [this.#own], no: [...malformed(route), ...refusedBy(route, this.#lens)] };
    this.#paths = conditions.reduce<Case>((all, { paths }) => both(all, paths), own);
    if (hasOwnPaths(site.host)) this.#exclude(regexTest(RE2JS.quote(OWN_PATHS), this.#lens.normal));
    for (const path of issuerPaths(site.host)) {
      this.#exclude(regexTest(`${RE2JS.quote(path)}(?:/|$)`, this.#lens.normal));
    }
  }

  run(): Witness | "unconfirmed" | undefined {
    rounds: for (let round = 0; round < MAX_ROUNDS; round++) {
      let outcome: "unconfirmed" | undefined;
      const optional = this.#guards.flatMap(({ paths }) => [...paths.yes, ...paths.no]);
      for (const cell of cells(this.#paths, optional, this.#watches, this.#budget)) {
        const hints = this.#hintsFor(cell);
        if (hints === undefined) continue;
        if (this.#learnWinners(cell.path)) continue rounds;
        const witness = this.#confirm(cell.path);
        if (witness) return witness;
        if (this.#learnGuards(cell) || this.#learnValues(cell, hints)) continue rounds;
        outcome = "unconfirmed";
      }
      return outcome;
    }
    return "unconfirmed";
  }

  #exclude(test: Test): boolean {
    const isNew = !this.#paths.no.includes(test);
    if (isNew) this.#paths = both(this.#paths, not(test));
    return isNew;
  }

  #isBarred(guard: Route): boolean {
    return (hides(guard) && forwards(this.#question.route)) || this.#question.avoids?.(guard) === true;
  }

  #guardsIn(cell: Cell): { readonly route: Route; readonly paths: Case }[] {
    return this.#guards.filter(
      ({ paths }) => paths.yes.every((test) => cell.passes(test)) && !paths.no.some((test) => cell.passes(test)),
    );
  }

  /** The tests whose variables the formulas of this cell hold. */
  #bindersIn(cell: Cell): Test[] {
    return [this.#own, ...[...this.#guardsIn(cell), ...this.#conditions].flatMap(({ paths }) => paths.binder ?? [])];
  }

  /** Undefined if no path of the cell has a caller. Otherwise, the values that its variables may need for one. */
  #hintsFor(cell: Cell): Watch[] | undefined {
    const { site, route, anyCaller } = this.#question;
    const guards = this.#guardsIn(cell);
    if (guards.some((guard) => this.#isBarred(guard.route)) || !this.#required.every((watch) => cell.holds(watch))) {
      return undefined;
    }
    if (anyCaller) return [];
    const slots = this.#bindersIn(cell).flatMap((test) => test.names.map((name) => ({ test, name })));
    const symbolOf = (slot: Slot): string => {
      const group = cell.groupOf(slot);
      return symbol(
        group,
        slots.every((each) => cell.groupOf(each) !== group || each.test.mayBeEmpty.includes(each.name)),
      );
    };
    const watches = groupBy(
      this.#watches.filter(({ test }) => cell.passes(test)),
      symbolOf,
    );
    const termOf = (slot: Slot): string =>
      watches.get(symbolOf(slot))?.find((watch) => cell.holds(watch))?.text ?? symbolOf(slot);
    const termsOf = (test: Test | undefined): Variables =>
      new Map(test?.names.map((name) => [name, termOf({ test, name })]));
    const bound = [
      { route, variables: termsOf(this.#own) },
      ...guards.map((each) => ({ route: each.route, variables: termsOf(each.paths.binder) })),
    ];
    const demand = { hostName: site.name, obligations: bound.filter((each) => !isPublic(each.route.access)) };
    const strict = this.#conditions.flatMap(({ paths, fails }) => fails?.(termsOf(paths.binder), demand) ?? []);
    const excluded = new Map([...watches].map(([name, all]) => [name, new Set(all.map(({ text }) => text))]));
    const hints: Watch[] = [];
    let count = 0;
    for (const { token } of candidates(
      { table: site.table, demand },
      strict,
      { ...this.#question, excluded },
      this.#budget,
    )) {
      for (const slot of token ? slots.filter((each) => termOf(each) === symbolOf(each)) : []) {
        const text = substitute(symbolOf(slot), token!.model.hints);
        const isBound = [...token!.model.hints].some((pair) => pair.join().includes(symbolOf(slot)));
        if (isBound) {
          hints.push(...["x", "1"].map((free) => ({ ...slot, text: substitute(text, token!.model.hints, free) })));
        }
      }
      if (++count === 4 || hints.length === 0) break;
    }
    return count === 0 ? undefined : hints;
  }

  /** Rules out the route that takes this path, if it is not the one that should. */
  #learnWinners(path: string): boolean {
    const { site, route } = this.#question;
    const all = [
      { site, route, lens: this.#lens, method: undefined },
      ...this.#conditions.flatMap(({ winner }) => winner ?? []),
    ];
    return all.some(({ site: { host }, route: wanted, lens, method = this.#method }) => {
      const view = viewOf(applied(lens.normal, path)!);
      const server = metadataAt(host, view.text)?.route;
      if (server) return this.#exclude(matches(metadataPath(server, view.text), lens.normal));
      const first = host.index.candidates([view]).find((each) => takesMethod(each, method) && each.path.match(view));
      if (first === undefined || first === wanted) return false;
      this.used.push(first);
      return this.#exclude(matches(first.path, lens.normal));
    });
  }

  #learnGuards({ path }: Cell): boolean {
    const { site, route: winner } = this.#question;
    const [known, before] = [this.#guards.length, this.#paths];
    const binder = this.#conditions.findLast(({ paths }) => paths.binder)?.paths.binder ?? this.#own;
    const likeness = (paths: Case): number => readsAlike(paths.binder!, binder, path);
    for (const route of guardsOn(site.host, winner, this.#method, path)) {
      // One case is enough for each way to bind its variables. That which reads as the question does rules out most.
      const holding = guarding(route, winner, this.#lens).filter((each) => isIn(each, path));
      const cases = distinctBy(
        holding.sort((a, b) => likeness(b) - likeness(a)),
        (each) => JSON.stringify([...valuesIn(each, path)]),
      );
      this.used.push(route);
      const [{ yes, no } = ALL_PATHS] = cases;
      if (yes.length === 1 && no.length === 0 && this.#rulesOut(route) && this.#exclude(yes[0]!)) continue;
      const isKnown = (paths: Case): boolean =>
        this.#guards.some(
          (each) =>
            each.route === route &&
            isIn(each.paths, path) &&
            sameValues(valuesIn(each.paths, path), valuesIn(paths, path)),
        );
      this.#guards.push(...cases.filter((paths) => !isKnown(paths)).map((paths) => ({ route, paths })));
    }
    return this.#guards.length > known || this.#paths !== before;
  }

  /** Whether there is no witness where this guard applies, whatever the variables hold. */
  #rulesOut(guard: Route): boolean {
    const { site, route, anyCaller } = this.#question;
    if (this.#isBarred(guard) || anyCaller) return this.#isBarred(guard);
    const obligations = [route, guard].flatMap(
      (each, at) => alone(site.table, site.name, each, `route ${at} `).demand.obligations,
    );
    const demand = { hostName: site.name, obligations };
    const strict = this.#conditions.flatMap(({ paths, fails }, at) => {
      return fails?.(new Map(paths.binder?.names.map((name) => [name, symbol(`${at} ${name}`, true)])), demand) ?? [];
    });
    return candidates({ table: site.table, demand }, strict, this.#question, this.#budget).next().done === true;
  }

  /** The example's own values may be what was wrong with it, and a rule may ask for others. */
  #learnValues(cell: Cell, hints: readonly Watch[]): boolean {
    const isNew = (watch: Watch): boolean =>
      !this.#watches.some(({ test, name, text }) => test === watch.test && name === watch.name && text === watch.text);
    const own = this.#bindersIn(cell).flatMap((test) => {
      const values = valuesIn(only(test), cell.path);
      return test.names.map((name) => ({ test, name, text: values.get(name)! }));
    });
    const known = this.#watches.length;
    if (known >= MAX_WATCHES) return false;
    for (const watch of hints.some(isNew) ? hints : own) if (isNew(watch)) this.#watches.push(watch);
    return this.#watches.length > known;
  }

  #confirm(path: string): Witness | undefined {
    const { site, route, anyCaller, avoids } = this.#question;
    const probe = { method: this.#method, host: site.name, path: encodePath(path) };
    const match = matchOf(site.table, probe);
    if (match?.route !== route || !route.path.match(match.target)) return undefined;
    if (avoids && guardsOn(site.host, route, this.#method, path).some(avoids)) return undefined;
    const variables = this.#conditions.map(({ paths }) => valuesIn(paths, path));
    if (anyCaller) return { probe, match, variables, callers: [] };
    const strict = this.#conditions.flatMap(({ fails }, at) => fails?.(variables[at]!, match) ?? []);
    const callers = confirmedCallers({ table: site.table, demand: match }, strict, this.#question, this.#budget);
    return callers === "undecided" || callers.length === 0 ? undefined : { probe, match, variables, callers };
  }
}

/** Some paths that are all an MCP route's metadata, this one among them. */
function metadataPath({ path }: Route, text: string): PathPattern {
  const whole = new PathPattern(METADATA_PATH + path.source, path.exact);
  return whole.match(viewOf(text)) ? whole : new PathPattern(encodePath(text).replace(/[*:]/g, percentEncode), true);
}

/** By the server's own code. With those that ask for nothing, but withhold the token or hide their path. */
function guardsOn(host: Host, winner: Route, method: string, path: string): Route[] {
  const target = parseTarget(encodePath(path), true);
  const views =
    target instanceof Refusal ? target : backendReadings(winner, target, [target, ...otherReadings(target)]);
  if (views instanceof Refusal) return [];
  return host.index
    .candidates(views)
    .filter(
      (route) =>
        route.order < winner.order &&
        isGuard(route, winner) &&
        takesMethod(route, method) &&
        guardBindings(route.path, winner.path, views).length > 0,
    );
}

/** How many characters two tests' readings have in common at their ends, for a path that goes on with all that they may differ on. */
function readsAlike(a: Test, b: Test, path: string): number {
  const [first = "", second = ""] = [a, b].map(({ reading }) =>
    applied(reading, `${path}/a;b\x01c/d;e\\f/g\x01h\\i//j`),
  );
  return (
    Array.from(first)
      .reverse()
      .findIndex((char, at) => char !== second.at(-1 - at)) >>> 0
  );
}

function isIn({ yes, no }: Case, path: string): boolean {
  const passes = ({ machine, reading }: Test): boolean =>
    machine.read(machine.start, applied(reading, path)!).some(({ state }) => machine.outcome(state));
  return yes.every(passes) && !no.some(passes);
}

function valuesIn({ binder }: Case, path: string): Variables {
  return binder?.bind(viewOf(applied(binder.reading, path)!)) ?? NO_VARIABLES;
}
