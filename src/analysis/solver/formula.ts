// What a demand asks of a token, as a formula over facts. It mirrors `checkToken`, and a test holds the two together.
import { caseRuleOf } from "../../policy/caseless.ts";
import type { Marks } from "../../policy/claim-paths.ts";
import { derivesDomain, type EmailPolicy } from "../../policy/email.ts";
import type { Demand } from "../../policy/match.ts";
import { tokenRuleFor } from "../../policy/mcp.ts";
import { NO_VARIABLES, type Variables } from "../../policy/path-pattern.ts";
import type { Rule } from "../../policy/rule.ts";
import type { Issuer, Table } from "../../policy/table.ts";
import { fill } from "../../policy/template.ts";
import { type AcceptedIssuer, sharesSessions, type TokenRule } from "../../policy/token-rule.ts";
import { TENANT } from "../../policy/validity.ts";
import { looserChecks } from "../request/token-checks.ts";
import { isConstant, symbol } from "./terms.ts";

/** The token holds a value under a name. Both are terms. */
export interface Fact {
  readonly source: "label" | "claim" | "proxy";
  readonly pieces: readonly string[];
  readonly marks?: Marks | undefined;
  /** Undefined for some value or other. */
  readonly value: string | undefined;
  /** How the value is compared: as `caseRuleOf` says, or as an MCP server's URL. */
  readonly compare: "none" | "uuids" | "all" | "url";
  /** If a variable names the claim, the policies on `email` that it was read under. */
  readonly under?: string;
  /** Facts of one rule that pass through a list hold for one item of it. */
  readonly rule?: object;
}

export type Formula =
  Fact | { readonly all: readonly Formula[]; readonly rule?: object } | { readonly any: readonly Formula[] };

export const [TRUE, FALSE]: readonly [Formula, Formula] = [{ all: [] }, { any: [] }];

/** The `tid` that an issuer's `{tenantid}` stands for. */
export const TENANT_ID = symbol("tenant");

/** What no rule can name, but the proxy looks at. */
export function proxyFact(
  name: "email is text" | "domain" | "service is text" | "tenant" | "form",
  value?: string,
): Fact {
  return { source: "proxy", pieces: [name], value, compare: name === "domain" ? "all" : "none" };
}

export function claimFact(name: string, value: string | undefined, compare: Fact["compare"] = "none"): Fact {
  return { source: "claim", pieces: name.split("."), value, compare };
}

/**
 * The two things by which a token can lose when it holds more. The solver tries each world, and within one, a fact
 * that is added never makes a formula false.
 */
export interface World {
  /** Undefined for anything but true or false. */
  readonly emailVerified: boolean | undefined;
  /** It has an `aud`, and so its `service` does not count at an issuer that is found by discovery. Undefined where there is none such. */
  readonly hasAud: boolean | undefined;
}

/** Who signed the token, or where the session began, as one table names them. */
export interface TokenSource {
  readonly issuer: Issuer;
  readonly isSession: boolean;
}

/** A request as one table sees it. */
export interface Side {
  readonly table: Table;
  readonly demand: Demand;
  /**
   * Without it, the caller must pass as they are. With "rights", a token for any audience counts, and so does any session
   * of its issuer. "needs" is for an invariant: there a session must be of that very client, and a token of a form that it takes.
   */
  readonly asks?: "rights" | "needs";
  /** With "needs": only the audience tells the issuers that it names from others with the same keys. */
  readonly byAudience?: boolean;
}

export function formulaOf(side: Side, signer: TokenSource, world: World, isOpen: boolean): Formula {
  const { demand, asks, table } = side;
  const all = demand.obligations.map((obligation): Formula => {
    const token = tokenRuleFor(obligation, demand);
    if (token === undefined) return TRUE;
    const needsAudience = (!asks || side.byAudience) && !signer.isSession;
    if (!asks && signer.isSession && token.refusesSessions) return FALSE;
    const any = token.issuers
      .filter(({ issuer }) => takes(issuer, signer, side))
      .map((accepted): Formula => {
        const { issuer } = accepted;
        const policies = [issuer.email, ...(signer.isSession && !asks ? [signer.issuer.email] : [])];
        const read = (fact: Fact): Formula => vetted(fact, policies, world);
        const forms = isOpen ? [issuer] : table.issuers.filter((other) => looserChecks(issuer, other).length === 0);
        return {
          all: [
            issFormula(issuer),
            needsAudience ? audienceFormula(accepted, token, demand.hostName, world) : TRUE,
            ruleFormula(issuer.rule, NO_VARIABLES, issuer, read),
            ruleFormula(token.rule, obligation.variables, issuer, read),
            ...token.required.map(({ claim, marks }) =>
              read({ source: "claim", pieces: claim, marks, value: undefined, compare: "none" }),
            ),
            isOpen || (asks === "needs" && !signer.isSession)
              ? { any: forms.map(({ name }) => proxyFact("form", name)) }
              : TRUE,
          ],
        };
      });
    return { any };
  });
  return { all };
}

export function takes(issuer: Issuer, signer: TokenSource, { asks }: Pick<Side, "asks">): boolean {
  return signer.isSession && asks !== "rights"
    ? sharesSessions(issuer, signer.issuer)
    : issuer.keySource === signer.issuer.keySource;
}

/** Axiom: `iss` follows `tid`. See `namesIssuer`. */
function issFormula({ iss }: Issuer): Formula {
  if (iss === undefined) return TRUE;
  if (!iss.includes(TENANT)) return claimFact("iss", iss);
  return {
    all: [claimFact("tid", TENANT_ID), claimFact("iss", iss.replaceAll(TENANT, TENANT_ID)), proxyFact("tenant")],
  };
}

/** See `checkAudience`. */
function audienceFormula(
  { issuer, audience }: AcceptedIssuer,
  { resource }: TokenRule,
  hostName: string,
  { hasAud }: World,
): Formula {
  const names = (audience ?? [hostName]).map((name) =>
    claimFact(issuer.audienceClaim, name, resource && name.startsWith("https://") ? "url" : "none"),
  );
  const byService = audience === undefined && !(issuer.discovered && hasAud);
  return {
    any: [...names, ...(byService ? [{ all: [claimFact("service", hostName), proxyFact("service is text")] }] : [])],
  };
}

function ruleFormula(
  whole: Rule | undefined,
  variables: Variables,
  issuer: Issuer,
  read: (fact: Fact) => Formula,
): Formula {
  if (whole === undefined) return TRUE;
  const rule = {};
  const partsOf = ({ requirements, anyOf }: Rule): Formula[] => [
    ...requirements.map(({ source, key, marks, values, all }): Formula => {
      const pieces = key.map((piece) => fill(piece, variables));
      const compare = source === "claim" && pieces.length === 1 ? caseRuleOf(pieces[0]!, issuer) : "none";
      const each = values.map((value) => read({ source, pieces, marks, value: fill(value, variables), compare, rule }));
      return all ? { all: each } : { any: each };
    }),
    ...(anyOf.length > 0 ? [{ any: anyOf.map((branch) => ({ all: partsOf(branch) })) }] : []),
  ];
  return { all: partsOf(whole), rule };
}

/** Axiom: an address counts only as its issuer's policy says, and `email_domain` follows it. See `vetEmail`. */
function vetted(fact: Fact, policies: readonly EmailPolicy[], { emailVerified }: World): Formula {
  const [name = ""] = fact.pieces;
  if (fact.source !== "claim") return fact;
  // A variable may name any claim, so what holds under one policy says nothing of another.
  if (!isConstant(name)) return { ...fact, under: [...new Set(policies)].join() };
  if (name !== "email" && name !== "email_domain") return fact;
  if (
    policies.includes("verified") ? emailVerified !== true : policies.includes("unrefuted") && emailVerified === false
  ) {
    return FALSE;
  }
  if (!policies.some(derivesDomain) || fact.pieces.length > 1) return fact;
  return { all: [proxyFact("email is text"), name === "email" ? fact : proxyFact("domain", fact.value)] };
}

export function factsIn(formula: Formula): Fact[] {
  return "source" in formula ? [formula] : ("all" in formula ? formula.all : formula.any).flatMap(factsIn);
}
