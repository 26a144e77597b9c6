// What is left of a demand, once its variables and the claims that are known have been put in.
import type { KnownClaims } from "../../policy/holders.ts";
import { missingIdentity } from "../../policy/identity.ts";
import type { Demand, Obligation } from "../../policy/match.ts";
import { tokenRuleFor } from "../../policy/mcp.ts";
import { NO_VARIABLES, type Variables } from "../../policy/path-pattern.ts";
import { assess, type Requirement, requirementsOf, type Rule } from "../../policy/rule.ts";
import type { Issuer } from "../../policy/table.ts";
import { fill } from "../../policy/template.ts";

/** Its obligations ask for tokens alone, and have no variables. One that no token could meet has no issuer. */
export function residueOf(demand: Demand, known: readonly KnownClaims[]): Demand {
  const obligations = demand.obligations.flatMap((obligation): Obligation[] => {
    const token = tokenRuleFor(obligation, demand);
    if (token === undefined) return [];
    const required = token.required.filter(
      (header) =>
        !known.some(
          (each) => !each.isUpperBound && isAbout(each, header.claim) && !missingIdentity([header], each.claims),
        ),
    );
    const lacksIdentity = known.some((each) =>
      required.some((header) => isAbout(each, header.claim) && missingIdentity([header], each.claims)),
    );
    const rule = lacksIdentity ? undefined : reduced(token.rule, obligation.variables, token.issuers, known);
    const issuers = (rule ? token.issuers : []).flatMap((accepted) => {
      const { issuer } = accepted;
      const left = issuer.rule && reduced(issuer.rule, NO_VARIABLES, [accepted], known);
      return issuer.rule === undefined ? accepted : left ? { ...accepted, issuer: { ...issuer, rule: left } } : [];
    });
    const left = {
      ...token,
      rule: rule ?? ANY_TOKEN,
      issuers,
      required,
      resource: token.resource && ("listed" as const),
    };
    return [
      {
        route: { ...obligation.route, access: { deny: false, allowFrom: undefined, token: left } },
        variables: NO_VARIABLES,
      },
    ];
  });
  return { hostName: demand.hostName, obligations };
}

const ANY_TOKEN: Rule = { requirements: [], anyOf: [] };

function isAbout({ names }: KnownClaims, pieces: readonly string[]): boolean {
  return pieces.some((_piece, at) =>
    names.has(
      pieces
        .slice(0, at + 1)
        .join(".")
        .replace(/\[\]$/, ""),
    ),
  );
}

/** Undefined if what is known breaks it. */
function reduced(
  rule: Rule,
  variables: Variables,
  issuers: readonly { readonly issuer: Issuer }[],
  known: readonly KnownClaims[],
): Rule | undefined {
  const pathOf = ({ source, key }: Requirement): string[] =>
    source === "label" ? ["labels"] : key.map((piece) => fill(piece, variables));
  const settle = (part: Rule): boolean | undefined => {
    if (known.length === 0) return undefined;
    const about = known.filter((each) => requirementsOf(part).every((entry) => isAbout(each, pathOf(entry))));
    for (const { claims, isUpperBound } of about) {
      // Issuers differ in whether they mind the case of an address.
      const met = issuers.map(({ issuer }) => assess(part, variables, claims, issuer).met);
      if (!met.includes(true)) return false;
      if (!met.includes(false) && !isUpperBound) return true;
    }
    return undefined;
  };
  const reduce = (part: Rule, inList: boolean): Rule | undefined => {
    // Entries that pass through a list must hold for one item of it, so they are met only together.
    const isMet = (outcome: boolean | undefined, some: Rule): boolean =>
      outcome === true && !(inList && requirementsOf(some).some(({ marks }) => marks));
    const whole = settle(part);
    if (whole === false) return undefined;
    if (isMet(whole, part)) return ANY_TOKEN;
    const requirements: Requirement[] = [];
    for (const entry of part.requirements) {
      const alone = { requirements: [entry], anyOf: [] };
      const outcome = settle(alone);
      if (outcome === false) return undefined;
      const [key = [], values = []] = [entry.key, entry.values].map((texts) =>
        texts.map((text) => [fill(text, variables)]),
      );
      if (outcome === undefined || entry.marks) requirements.push({ ...entry, key, values });
    }
    const anyOf = part.anyOf.flatMap((branch) => reduce(branch, true) ?? []);
    if (part.anyOf.length > 0 && anyOf.length === 0) return undefined;
    return { requirements, anyOf: anyOf.includes(ANY_TOKEN) ? [] : anyOf };
  };
  return reduce(rule, false);
}

/**
 * On one pair of hosts, the same for two pairs of residues that differ only in naming other values, such as two tenants. `/tenants/<t>` then
 * costs one proof, however many there are.
 */
export function signatureOf(demands: readonly Demand[]): string {
  const [exact, caseless] = [new Map<string, number>(), new Map<string, number>()];
  const numberIn = (numbers: Map<string, number>, text: string): number =>
    numbers.get(text) ?? numbers.set(text, numbers.size).get(text)!;
  const ofEntry = ({ source, key, values, all }: Requirement): string => {
    const name =
      key.length === 1 && PLAIN.test(key[0]![0] as string) ? `"${key[0]![0] as string}"` : JSON.stringify(key);
    const texts = values.map(([text]) =>
      MEANINGFUL.test(name) || !WORD.test(text as string)
        ? JSON.stringify(text)
        : `${numberIn(exact, text as string)}/${numberIn(caseless, (text as string).toLowerCase())}`,
    );
    return `${source}${name}${texts.join(all ? "&" : "|")}`;
  };
  const ofRule = (rule: Rule | undefined): string =>
    rule ? `(${rule.requirements.map(ofEntry).join()};${rule.anyOf.map(ofRule).join()})` : "";
  const ofObligation = ({ route: { order, access } }: Obligation): string => {
    const { rule, issuers, required } = access.token!;
    const accepted = issuers.map(
      ({ issuer, audience }) => issuer.name + ofRule(issuer.rule) + (audience ? JSON.stringify(audience) : ""),
    );
    return `${order}${ofRule(rule)}${accepted.join()}${required.map(({ name }) => name).join()}`;
  };
  const text = demands.map(({ obligations }) => obligations.map(ofObligation).join(" ")).join("\n");
  // A wildcard host's name is an audience, and so matters only where something else is equal to it.
  const { hostName } = demands[0]!;
  return `${text.includes(hostName) ? hostName : (exact.get(hostName) ?? "")} ${text}`;
}

/** Claims whose values the proxy compares with something of its own, or derives others from. */
const MEANINGFUL = /"(?:email\w*|iss|tid|aud|service|client_id|azp)"/;
const PLAIN = /^[\w.:/@+-]+$/;
const WORD = /^[^\s\p{C}]+$/u;
