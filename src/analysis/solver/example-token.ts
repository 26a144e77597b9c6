// From a model to claims that can be put to the server's own code.
import { groupBy, memo } from "../../base/memo.ts";
import { comparable } from "../../policy/caseless.ts";
import { type Claims, isObject, isScopeClaim } from "../../policy/claims.ts";
import { ANY_TENANT } from "../request/simulate.ts";
import { isKnown, type Model, singleClaims } from "./claims.ts";
import { type Fact, factsIn, type Formula, TENANT_ID, type World } from "./formula.ts";
import { substitute } from "./terms.ts";

/** Stands for a value that is free to choose. */
export const FREE = "someone-else";

/** The plainest token of a model first. Then come those that only spell a fact otherwise, which `strict` may refuse. */
export function* tokensOf(model: Model, world: World, strict: readonly Formula[] = []): Generator<Claims> {
  const plain = claimsOf(model, world, (_fact, text) => text);
  yield plain;
  const respelt = (fact: Fact, text: string): string =>
    fact.compare === "url"
      ? `${text}/`
      : fact.compare === "none" || comparable(text.toUpperCase(), fact.compare) !== comparable(text, fact.compare)
        ? text
        : text.toUpperCase();
  if (model.facts.some(({ compare }) => compare !== "none")) yield claimsOf(model, world, respelt);
  const hiding = strict.flatMap(factsIn).filter(({ source, pieces }) => source === "claim" && pieces.length > 1);
  const names = hiding
    .map(({ pieces }) => pieces.join("."))
    .filter((name) => !model.facts.some(({ pieces }) => pieces.join(".") === name));
  if (names.length > 0) yield { ...Object.fromEntries(names.map((name) => [name, FREE])), ...plain };
}

function claimsOf({ facts, hints }: Model, world: World, spell: (fact: Fact, text: string) => string): Claims {
  const tenant = facts.find(
    ({ source, pieces, value }) =>
      source === "claim" && pieces.join() === "tid" && value !== TENANT_ID && value !== undefined,
  );
  const bindings = tenant ? new Map(hints).set(TENANT_ID, spell(tenant, substitute(tenant.value!, hints))) : hints;
  const textOf = (fact: Fact): string =>
    fact.value === undefined ? FREE : spell(fact, substitute(fact.value, bindings, ANY_TENANT));
  const singles = singleClaims(facts);
  const gather = (source: Fact["source"]): Record<string, unknown> => {
    const byName = groupBy(
      facts.filter((fact) => fact.source === source && !fact.marks),
      ({ pieces }) => pieces.join("."),
    );
    const entries = [...byName].map(([name, all]) => {
      const valued = all
        .filter(({ value }) => value !== undefined)
        .sort((a, b) => Number(b.compare === "none") - Number(a.compare === "none"));
      const held = [...new Set((valued.length > 0 ? valued : all).map(textOf))];
      const isOne = source === "claim" && singles.includes(name);
      return [name, isOne || (held.length === 1 && !(isScopeClaim(name) && !/^\S+$/.test(held[0]!))) ? held[0] : held];
    });
    return Object.fromEntries(entries) as Record<string, unknown>;
  };
  const claims: Record<string, unknown> = { labels: gather("label"), ...gather("claim") };
  const items = new Map<unknown, Map<unknown, object>>();
  for (const fact of facts) if (fact.marks) place(claims, fact, textOf(fact), items);
  const domain = facts.find(
    ({ source, pieces, value }) => source === "proxy" && pieces[0] === "domain" && value !== undefined,
  );
  if (isKnown(facts, "domain") && (claims.email ?? FREE) === FREE) {
    claims.email = `${FREE}@${domain ? textOf(domain) : "example.com"}`;
  }
  // A described token gets what it does not mention, so null says that a claim is absent.
  if (claims.email_domain !== undefined) claims.email ??= null;
  if (world.emailVerified !== undefined) claims.email_verified = world.emailVerified;
  else if (claims.email !== undefined) claims.email_verified ??= null;
  if (world.hasAud) claims.aud ??= FREE;
  return claims;
}

/** Writes `orgs[].id` or `roles.*` as a provider would. Each rule has an item of its own in a list. */
function place(
  claims: Record<string, unknown>,
  { pieces, marks, rule }: Fact,
  text: string,
  items: Map<unknown, Map<unknown, object>>,
): void {
  let at = claims;
  for (const [index, piece] of pieces.entries()) {
    const [isLast, isMarked] = [index === pieces.length - 1, marks![index]];
    if (isMarked && piece === "*") return void (at[text] = true);
    const name = isMarked ? piece.slice(0, -2) : piece;
    if (isLast) return void (at[name] = isMarked || name in at ? [...new Set([at[name] ?? [], text].flat())] : text);
    if (!isMarked) at = (at[name] = isObject(at[name]) ? at[name] : {}) as typeof at;
    else {
      const list = (at[name] = Array.isArray(at[name]) ? at[name] : []) as object[];
      at = memo(
        memo(items, list, () => new Map()),
        rule,
        () => list[list.push({}) - 1]!,
      ) as typeof at;
    }
  }
}
