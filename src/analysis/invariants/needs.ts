// An invariant's `needs`, as a rule that a caller may fail.
import { distinctBy } from "../../base/memo.ts";
import { type Access, accessText, PUBLIC } from "../../policy/access.ts";
import type { Invariant, Needs } from "../../policy/invariant.ts";
import type { Demand } from "../../policy/match.ts";
import { tokenRuleFor, withTools } from "../../policy/mcp.ts";
import type { Variables } from "../../policy/path-pattern.ts";
import type { Route } from "../../policy/table.ts";
import type { AcceptedIssuer } from "../../policy/token-rule.ts";
import type { Side } from "../solver/formula.ts";
import type { Site } from "../solver/solve.ts";

export function accessOf({ deny, allowFrom, rule }: Needs, issuers: readonly AcceptedIssuer[] = []): Access {
  return {
    ...PUBLIC,
    deny,
    allowFrom,
    token: rule && { rule, issuers, required: [], leeway: 0, refusesSessions: false },
  };
}

export function needsText(needs: Needs): string {
  if (needs.deny) return "to be refused";
  return accessText(accessOf(needs)) + (needs.issuers ? ` from ${needs.issuers.join(" or ")}` : "");
}

/** An invariant has no issuers or audience of its own: a token is valid for it as it is for the routes that judge the request. */
export function neededOf(
  { table, name }: Site,
  route: Route,
  { needs, tool }: Pick<Invariant, "needs" | "tool">,
  variables: Variables,
  open: Demand,
): Side {
  const judging = tool === undefined ? open : withTools(open, [tool]);
  const accepted = judging.obligations.flatMap((each) => tokenRuleFor(each, judging)?.issuers ?? []);
  const issuers = distinctBy(accepted, ({ issuer }) => issuer).filter(
    ({ issuer }) => needs.issuers?.includes(issuer.name) ?? true,
  );
  const isNamed = ({ issuer }: AcceptedIssuer): boolean => issuers.some((each) => each.issuer === issuer);
  const byAudience = accepted.some(
    (other) => !isNamed(other) && issuers.some(({ issuer }) => issuer.keySource === other.issuer.keySource),
  );
  const obligations = [{ route: { ...route, access: accessOf(needs, issuers) }, variables }];
  return { table, demand: { hostName: name, obligations }, asks: "needs", byAudience };
}
