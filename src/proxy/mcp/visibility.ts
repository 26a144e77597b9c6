// Which tools a caller is shown: those that `authorize` lets them call, now or with more scopes.
import { memo } from "../../base/memo.ts";
import { authorize, barrier } from "../../policy/authorize.ts";
import { type Claims, claimValues } from "../../policy/claims.ts";
import type { Match } from "../../policy/match.ts";
import { featureOf, foldName, OTHER_TOOLS, toolsOf, type Tool, withTools } from "../../policy/mcp.ts";
import { findingsOf, isScope, needsOnlyScopes, ownScopesFor } from "../../policy/scopes.ts";
import type { Issuer } from "../../policy/table.ts";
import type { Credential } from "../../policy/token-rule.ts";
import type { RequestContext } from "../request/context.ts";

/** Someone with a valid token for an MCP server. */
export interface McpCaller {
  readonly credential: Credential & { readonly keyId?: string };
  readonly issuer: Issuer;
  readonly token: string;
}

/** The rules of the route that won, and of any that guards its path. */
export function ruledTools({ obligations }: Match): Tool[] {
  return obligations.flatMap(({ route: { access } }) => (access.mcp ? toolsOf(access.mcp) : []));
}

/** `match` is the request's own, with no tool's rule added. */
export async function visibilityFor(
  context: RequestContext,
  match: Match,
  caller: McpCaller | undefined,
): Promise<(name: string) => boolean> {
  const { client, arrived: now } = context;
  const credential = caller && (await withMoreScopes(context, match, caller));
  const decide = (name: string): boolean => {
    const demand = withTools(match, [name]);
    if (credential) return authorize(demand, { client, credential, now }).refusal === undefined;
    return barrier(demand, context) === undefined && demand.obligations.every(needsOnlyScopes);
  };
  const [listed, known] = [new Set(ruledTools(match).map(({ name }) => foldName(name))), new Map<string, boolean>()];
  return (name) => {
    const judged = featureOf(name) || listed.has(foldName(name)) ? name : OTHER_TOOLS;
    return memo(known, judged, () => decide(judged));
  };
}

/** The token that this caller would hold, had they asked for every scope that the server's rules name. */
export async function withMoreScopes(
  { runtime }: RequestContext,
  match: Match,
  { credential, issuer }: McpCaller,
): Promise<Credential> {
  // A key is what it is: no sign-in adds to it.
  if (credential.keyId !== undefined) return credential;
  const findings = findingsOf(
    withTools(
      match,
      ruledTools(match).map(({ name }) => name),
    ).obligations,
  );
  const more: Record<string, unknown> = {};
  if (issuer.isOwn) {
    const scope = findings.flatMap(ownScopesFor).join(" ");
    // While the store cannot be read, the token is all that is known.
    const claims = runtime.own!.claimsFor(String(credential.claims.sub), match.hostName, scope);
    Object.assign(more, await claims.catch(() => undefined));
  } else {
    for (const { key, wanted } of findings.filter(isScope)) {
      ((more[key] ??= [...claimValues(credential.claims, [key])]) as string[]).push(...wanted);
    }
  }
  const widen = (claims: Claims): Claims => ({ ...claims, ...more });
  return {
    claims: widen(credential.claims),
    needsNoExpiry: credential.needsNoExpiry,
    claimsFor: (each) => widen(credential.claimsFor?.(each) ?? credential.claims),
    distrust: (each) => credential.distrust(each),
  };
}
