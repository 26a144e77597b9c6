// Finds the smallest sets of facts that make one formula true, and leave others false. Case splitting, with unification.
import { comparable, lowerAscii } from "../../policy/caseless.ts";
import { SINGLE_CLAIMS } from "../../policy/claims.ts";
import { plainUrl } from "../../policy/validity.ts";
import type { Budget } from "./budget.ts";
import { claimFact, type Fact, factsIn, type Formula, proxyFact, type World } from "./formula.ts";
import { type Bindings, isConstant, mayBeEmpty, substitute, unify } from "./terms.ts";

/** A smallest token of one case, whose symbols may be anything that `bindings` allows. */
export interface Model {
  readonly facts: readonly Fact[];
  /** What some symbols must be. */
  readonly bindings: Bindings;
  /** The same, with what others must be but for letter case. */
  readonly hints: Bindings;
}

export interface Knowledge {
  /** For a symbol, the texts that it is not. */
  readonly excluded?: ReadonlyMap<string, ReadonlySet<string>>;
  /** More claims that hold one value in any real token, though the proxy does not see to that. */
  readonly alsoSingle?: readonly string[];
}

/** It over-approximates: if it yields nothing, no token meets `open` and fails all of `strict`, whatever the symbols hold. */
export function* models(
  open: Formula,
  strict: readonly Formula[],
  world: World,
  knowledge: Knowledge,
  budget: Budget,
): Generator<Model> {
  function* search(known: readonly Fact[], goals: readonly Formula[]): Generator<Model> {
    const [facts, choices] = [[...known], [] as (readonly Formula[])[]];
    for (const pending = goals.toReversed(); pending.length > 0;) {
      const goal = pending.pop()!;
      if ("source" in goal) facts.push(goal);
      else if ("all" in goal) pending.push(...goal.all.toReversed());
      else if (goal.any.length === 1) pending.push(goal.any[0]!);
      else choices.push(goal.any);
    }
    budget.spend(1 + facts.length);
    const model = choices.some(({ length }) => length === 0) ? undefined : settle(facts, world, knowledge);
    if (model === undefined || strict.some((formula) => follows(formula, model, budget))) return;
    const [first, ...rest] = choices;
    if (first === undefined) return yield model;
    for (const option of first) yield* search(facts, [option, ...rest.map((any) => ({ any }))]);
  }
  const verified = world.emailVerified === undefined ? [] : [claimFact("email_verified", String(world.emailVerified))];
  yield* search([], [open, ...verified]);
}

function valuesOf(facts: readonly Fact[], name: string, source: Fact["source"] = "claim"): Fact[] {
  return facts.filter((fact) => fact.source === source && fact.pieces.length === 1 && fact.pieces[0] === name);
}

export function isKnown(facts: readonly Fact[], what: Parameters<typeof proxyFact>[0]): boolean {
  return valuesOf(facts, what, "proxy").length > 0;
}

/** The claims that hold one value here. */
export function singleClaims(facts: readonly Fact[]): string[] {
  return [
    ...SINGLE_CLAIMS,
    ...(isKnown(facts, "email is text") ? ["email"] : []),
    ...(isKnown(facts, "service is text") ? ["service"] : []),
  ];
}

/** Applies the axioms about claims with one value. Undefined if the facts contradict each other. */
function settle(
  given: readonly Fact[],
  { emailVerified, hasAud }: World,
  { excluded, alsoSingle = [] }: Knowledge,
): Model | undefined {
  const facts = [...given, ...(isKnown(given, "email is text") ? valuesOf(given, "email").flatMap(domainOf) : [])];
  const singles = [...new Set([...singleClaims(facts), ...alsoSingle])].map((name) => valuesOf(facts, name));
  const pairs = [...singles, valuesOf(facts, "domain", "proxy")].flatMap((all) => {
    const valued = all.filter(({ value }) => value !== undefined);
    return valued.flatMap((a, at) => valued.slice(at + 1).map((b) => [a, b] as const));
  });
  let bindings: Bindings | undefined = new Map();
  for (const [a, b] of pairs) if (isExact(a) && isExact(b)) bindings &&= unify(a.value!, b.value!, bindings);
  if (bindings === undefined) return undefined;
  let hints: Bindings | undefined = bindings;
  for (const [a, b] of pairs) if (!isExact(a) || !isExact(b)) hints &&= unify(a.value!, b.value!, hints, lowerAscii);
  if (hints === undefined || [...bindings].some(([name, value]) => excluded?.get(name)?.has(value))) return undefined;
  // An address in a variable must be of the domain. That is too hard to solve, so one address is suggested.
  const [email, domain] = [valuesOf(facts, "email")[0]?.value, valuesOf(facts, "domain", "proxy")[0]?.value];
  if (email && domain && !email.includes("@")) hints = unify(email, `someone@${domain}`, hints) ?? hints;
  if (
    !isPossible(facts, bindings, emailVerified) ||
    (hasAud === false && valuesOf(facts, "aud").length > 0 && !isMoot(facts))
  ) {
    return undefined;
  }
  return { facts, bindings, hints };
}

/** A value that is no UUID has no other spelling, even in a claim that may hold one. */
function isExact({ compare, value }: Fact): boolean {
  return (
    compare === "none" ||
    (compare === "uuids" && isConstant(value!) && comparable(value!.toUpperCase(), compare) === value!.toUpperCase())
  );
}

/** Without `service`, it makes no difference whether the world has an `aud`. */
function isMoot(facts: readonly Fact[]): boolean {
  return !isKnown(facts, "service is text");
}

function isPossible(facts: readonly Fact[], bindings: Bindings, emailVerified: boolean | undefined): boolean {
  const constants = (name: string, source?: Fact["source"]): string[] =>
    valuesOf(facts, name, source)
      .flatMap(({ value }) => (value === undefined ? [] : substitute(value, bindings)))
      .filter(isConstant);
  return (
    (emailVerified !== undefined || !constants("email_verified").some((value) => /^(?:true|false)$/.test(value))) &&
    (!isKnown(facts, "tenant") || constants("tid").every((value) => /^[\w-]+$/.test(value))) &&
    (!isKnown(facts, "domain") || constants("email").every((value) => /.@[^@]+$/s.test(value))) &&
    constants("domain", "proxy").every((value) => /^[^@]+$/.test(value))
  );
}

function domainOf({ value = "" }: Fact): Fact[] {
  const [, local = "", domain] = /^(.*)@([^@\x02\x03]+)$/s.exec(value) ?? [];
  return domain === undefined || mayBeEmpty(local) ? [] : [proxyFact("domain", domain)];
}

/** Whether every token with the model's facts meets the formula. `items` says whose item each list stands for. */
function follows(
  formula: Formula,
  model: Model,
  budget: Budget,
  items?: ReadonlyMap<string, object | undefined>,
): boolean {
  if ("source" in formula) return model.facts.some((fact) => entails(fact, formula, model.bindings, items));
  if ("any" in formula) return formula.any.some((each) => follows(each, model, budget, items));
  const lists = formula.rule ? [...new Set(factsIn(formula).flatMap((fact) => listOf(fact, formula) ?? []))] : [];
  const rules =
    lists.length === 0 ? [] : [undefined, ...new Set(model.facts.flatMap(({ marks, rule }) => (marks && rule) ?? []))];
  const choose = ([list, ...rest]: readonly string[], chosen: typeof items): boolean => {
    if (list === undefined) return formula.all.every((each) => follows(each, model, budget, chosen));
    budget.spend(rules.length);
    return rules.some((rule) => choose(rest, new Map(chosen).set(list, rule)));
  };
  return choose(lists, items);
}

/** The first list that a fact's name passes through. Lists with a variable in their name may be one, so then all count as one. */
function listOf({ pieces, marks }: Fact, among?: Formula): string | undefined {
  const end = marks ? pieces.findIndex((piece, at) => marks[at] && piece !== "*") : -1;
  if (end < 0) return undefined;
  const isVague = among && factsIn(among).some((each) => each.marks && !each.pieces.every(isConstant));
  return isVague ? "" : pieces.slice(0, end + 1).join(".");
}

/** Axiom: a longer key hides a shorter. So `a.b` follows from nothing but itself, not even from the label `b`. See `findClaim`. */
function entails(
  fact: Fact,
  wanted: Fact,
  bindings: Bindings,
  items: ReadonlyMap<string, object | undefined> | undefined,
): boolean {
  const same = (a: string, b: string): boolean => a === b || substitute(a, bindings) === substitute(b, bindings);
  if (
    fact.source !== wanted.source ||
    fact.pieces.length !== wanted.pieces.length ||
    String(fact.marks) !== String(wanted.marks)
  ) {
    return false;
  }
  if (fact.under !== wanted.under) return false;
  if (!fact.pieces.every((piece, at) => same(piece, wanted.pieces[at]!))) return false;
  const list = items && listOf(wanted);
  if (list !== undefined && fact.rule !== items!.get(items!.has("") ? "" : list)) return false;
  if (wanted.value === undefined) return fact.value === undefined || fact.source === "proxy" || !mayBeEmpty(fact.value);
  if (fact.value === undefined || (!isExact(fact) && fact.compare !== wanted.compare)) return false;
  const { compare } = wanted;
  const plain = (term: string): string => {
    const text = substitute(term, bindings);
    return compare === "url" ? plainUrl(text) : comparable(text, compare);
  };
  return plain(fact.value) === plain(wanted.value);
}
