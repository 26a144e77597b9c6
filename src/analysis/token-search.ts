import type { Circumstances } from "../policy/access.ts";
import { authorize } from "../policy/authorize.ts";
import { type Claims, isScopeClaim, textsOf } from "../policy/claims.ts";
import { derivesDomain } from "../policy/email.ts";
import type { Demand } from "../policy/match.ts";
import { tokenRuleFor } from "../policy/mcp.ts";
import { NO_VARIABLES, type Variables } from "../policy/path-pattern.ts";
import type { Rule } from "../policy/rule.ts";
import type { Issuer } from "../policy/table.ts";
import { fill } from "../policy/template.ts";
import type { AcceptedIssuer, Credential, TokenRule } from "../policy/token-rule.ts";
import { TENANT } from "../policy/validity.ts";
import { ANY_TENANT, signedBy } from "./simulate.ts";

const MAX_STEPS = 50_000;
/** Stands for a value that is free to choose. */
export const FREE = "someone-else";

interface Fact {
  readonly source: "label" | "claim";
  readonly key: string;
  readonly value: string;
}
/** A fact, or a choice among lists of goals. */
type Goal = Fact | { readonly oneOf: readonly (readonly Goal[])[] };

export interface Found {
  readonly issuer: Issuer;
  /** Without `exp`. */
  readonly claims: Claims;
}

export function accepts(
  demand: Demand,
  circumstances: Circumstances,
  keySource: string,
  claims: Claims,
  asSession = false,
): boolean {
  const signed = signedBy(keySource, { ...claims, exp: 1 });
  const credential: Credential = asSession ? { ...signed, isSession: true } : signed;
  return authorize(demand, { ...circumstances, credential, now: 0 }).refusal === undefined;
}

/**
 * A token that opens this protected request and is not ruled out; "undecided" if there were too many to try.
 * Rules only ever ask for more, so it is enough to try the smallest tokens, and to drop one with all its extensions.
 */
export function findToken(
  demand: Demand,
  circumstances: Circumstances,
  isRuledOut: (token: Found) => boolean,
  asSession = false,
): Found | "undecided" | undefined {
  let steps = 0;
  let isUnsure = false;
  const search = (issuer: Issuer, facts: readonly Fact[], goals: readonly Goal[]): Found | undefined => {
    const held = [...facts, ...goals.filter((goal) => "key" in goal)];
    const token = { issuer, claims: claimsFrom(held) };
    const [choice, ...rest] = goals.filter((goal) => "oneOf" in goal);
    // The exception: an `aud` that is still to come can take away what `service` gave.
    const mayLose =
      issuer.discovered &&
      held.some(({ key }) => key === "service") &&
      goals.some((goal) => "oneOf" in goal && factsIn(goal).some(({ key }) => key === "aud"));
    if (++steps > MAX_STEPS || (!mayLose && isRuledOut(token))) return undefined;
    if (choice === undefined) {
      if (accepts(demand, circumstances, issuer.keySource, token.claims, asSession)) return token;
      // A token that is made up and refused shows nothing of the others.
      isUnsure ||= [
        issuer.iss?.includes(TENANT),
        derivesDomain(issuer.email) && held.some(({ key }) => key.startsWith("email")),
      ].includes(true);
      return undefined;
    }
    for (const option of choice.oneOf) {
      const found = search(issuer, held, [...option, ...rest]);
      if (found) return found;
    }
    return undefined;
  };
  const rules = demand.obligations.flatMap((obligation) => {
    const token = tokenRuleFor(obligation, demand);
    return token
      ? [
          {
            ...token,
            issuers: token.issuers.map(token.resource ? withSlash : (each) => each),
            variables: obligation.variables,
          },
        ]
      : [];
  });
  for (const signer of rules[0]?.issuers ?? []) {
    const found = search(signer.issuer, [], goalsOf(asSession ? undefined : demand.hostName, rules, signer));
    if (found) return found;
  }
  return isUnsure || steps > MAX_STEPS ? "undecided" : undefined;
}

/** An MCP route takes other spellings of a URL too, which a plain route with that audience refuses. One stands for all. */
function withSlash({ issuer, audience = [] }: AcceptedIssuer): AcceptedIssuer {
  return { issuer, audience: audience.flatMap((name) => (name.startsWith("https://") ? [name, `${name}/`] : name)) };
}

/** Without a host's name they are a session's, which needs no audience. */
function goalsOf(
  hostName: string | undefined,
  rules: readonly (TokenRule & { variables: Variables })[],
  signer: AcceptedIssuer,
): Goal[] {
  const own = rules.flatMap(({ rule, variables }) => ruleGoals(rule, variables));
  const issuers = rules.map((each, at) =>
    at === 0 ? [signer] : each.issuers.filter(({ issuer }) => issuer.keySource === signer.issuer.keySource),
  );
  const mentioned = [
    ...own,
    ...issuers.flat().flatMap(({ issuer }) => [...claim("iss", issuer.iss), ...ruleGoals(issuer.rule)]),
  ].flatMap(factsIn);
  return [
    ...issuers.map((choices) => ({ oneOf: choices.map((accepted) => issuerGoals(hostName, accepted, mentioned)) })),
    ...own,
    ...rules[0]!.required.flatMap((header) => claim(header.claim.join("."), FREE)),
  ];
}

function issuerGoals(
  hostName: string | undefined,
  { issuer: { iss, audienceClaim, rule }, audience }: AcceptedIssuer,
  mentioned: readonly Fact[],
): Goal[] {
  const audiences = audience?.map((name) => claim(audienceClaim, name)) ?? [
    claim(audienceClaim, hostName),
    claim("service", hostName),
  ];
  const goals = [...(hostName === undefined ? [] : [{ oneOf: audiences }]), ...ruleGoals(rule)];
  if (!iss?.includes(TENANT)) return [...claim("iss", iss), ...goals];
  const tenantIn = (name: string): string => /^[\w-]*/.exec(name.slice(iss.indexOf(TENANT)))![0];
  const tenants = new Set([
    ANY_TENANT,
    ...mentioned.flatMap(({ key, value }) => (key === "tid" ? [value] : key === "iss" ? [tenantIn(value)] : [])),
  ]);
  return [
    {
      oneOf: [...tenants].map((tid) => [
        ...claim("tid", tid),
        ...claim(
          "iss",
          iss.replaceAll(TENANT, () => tid),
        ),
      ]),
    },
    ...goals,
  ];
}

function ruleGoals(rule: Rule | undefined, variables: Variables = NO_VARIABLES): Goal[] {
  if (rule === undefined) return [];
  const goals = rule.requirements.flatMap(({ source, key: pieces, values, all }): Goal[] => {
    const key = pieces.map((piece) => fill(piece, variables)).join(".");
    const facts = values.map((value) => ({ source, key, value: fill(value, variables) }));
    return all || facts.length === 1 ? facts : [{ oneOf: facts.map((fact) => [fact]) }];
  });
  return rule.anyOf.length === 0
    ? goals
    : [...goals, { oneOf: rule.anyOf.map((branch) => ruleGoals(branch, variables)) }];
}

function claim(key: string, value: string | undefined): Fact[] {
  return value === undefined ? [] : [{ source: "claim", key, value }];
}

function factsIn(goal: Goal): Fact[] {
  return "key" in goal ? [goal] : goal.oneOf.flat().flatMap(factsIn);
}

/** A dotted name becomes one key, which the longest-key rule then finds. */
function claimsFrom(facts: readonly Fact[]): Claims {
  const gather = (source: Fact["source"]): Record<string, unknown> => {
    const values = new Map<string, Set<string>>();
    for (const fact of facts) {
      if (fact.source === source) values.set(fact.key, (values.get(fact.key) ?? new Set<string>()).add(fact.value));
    }
    const entries = [...values].map(([key, held]) => {
      if (held.size > 1 && !held.has("")) held.delete(FREE);
      const [first] = held;
      return [key, held.size > 1 || (isScopeClaim(key) && !/^\S+$/.test(first!)) ? [...held] : first];
    });
    return Object.fromEntries(entries) as Record<string, unknown>;
  };
  const claims = gather("claim");
  // An issuer with a `client` takes the domain from the address.
  if (claims.email === FREE && claims.email_domain !== undefined) {
    claims.email = `${FREE}@${textsOf(claims.email_domain)[0]}`;
  }
  return { labels: gather("label"), ...claims };
}
