// Who may use a route. Each part of that is typed, judged and put into words here, and the rest of the code asks this file.
import { hasAddress, type Networks } from "../http/networks.ts";
import { Refusal } from "../http/refusal.ts";
import { featureOf, type Mcp, toolsOf } from "./mcp.ts";
import type { Variables } from "./path-pattern.ts";
import { ruleText } from "./rule.ts";
import type { Issuer } from "./table.ts";
import { type AcceptedIssuer, checkToken, type Credential, type TokenRule, type TokenVerdict } from "./token-rule.ts";

/** Every part must hold, and a guard imposes them all. Plain data: access that is equal as JSON lets the same requests in. */
export interface Access {
  readonly deny: boolean;
  /** Undefined for every address. */
  readonly allowFrom: Networks | undefined;
  readonly token: TokenRule | undefined;
  readonly mcp?: Mcp;
}

/** What access depends on, beside a request's path and its token. Proofs range over each of these. */
export interface Circumstances {
  /** The client's address. Undefined is in no network. */
  readonly client: string | undefined;
}

/** What a request brings, apart from its path. */
export interface Attempt extends Circumstances {
  /** A Refusal says why there is none. */
  readonly credential: Credential | Refusal;
  readonly now: number;
}

export const PUBLIC: Access = { deny: false, allowFrom: undefined, token: undefined };

export function isPublic({ deny, allowFrom, token, mcp }: Access): boolean {
  return token === undefined && mcp === undefined && allowFrom === undefined && !deny;
}

/** What it asks of a token, if it looks at one. Asking for no token is not the same as being public. */
export function tokenRuleOf(access: Access): TokenRule | undefined {
  return access.token;
}

/** Whether the route or one of its tools asks for a token. */
export function looksAtTokens({ access }: { readonly access: Access }): boolean {
  return acceptedIssuers(access).length > 0;
}

/** Whose tokens count: for the route, or where that asks for none, for its tools. */
export function acceptedIssuers({ token, mcp }: Access): readonly AcceptedIssuer[] {
  return (token ?? (mcp && toolsOf(mcp).find((tool) => tool.access.token)?.access.token))?.issuers ?? [];
}

export function issuersOf(access: Access): Issuer[] {
  return acceptedIssuers(access).map(({ issuer }) => issuer);
}

export const DENIED = new Refusal("denied", "this path is closed to everyone");

/** The refusal that no token could lift. */
export function checkCircumstances({ deny, allowFrom }: Access, { client }: Circumstances): Refusal | undefined {
  if (deny) return DENIED;
  if (allowFrom === undefined || hasAddress(allowFrom, client)) return undefined;
  return new Refusal(
    "address_refused",
    `this path is not open to ${client ? `the address ${client}` : "every address"}`,
  );
}

export function checkCredential(
  token: TokenRule | undefined,
  variables: Variables,
  hostName: string,
  { credential, now }: Attempt,
): TokenVerdict {
  if (token === undefined) return verdict(undefined);
  return credential instanceof Refusal ? verdict(credential) : checkToken(token, variables, credential, hostName, now);
}

export function verdict(refusal: Refusal | undefined): TokenVerdict {
  return { issuer: undefined, assessment: undefined, refusal };
}

export function accessText({ deny, allowFrom, token, mcp }: Access): string {
  if (deny) return "denied";
  const from = allowFrom && `address in ${allowFrom.map(({ text }) => text).join("|")}`;
  const own = [from, token && ruleText(token.rule)].filter(Boolean).join(" and ") || "public";
  if (mcp === undefined) return own;
  const tools = toolsOf(mcp).map(
    ({ name, access }) => `${featureOf(name) ?? `tool ${name}`}: ${isPublic(access) ? "no more" : accessText(access)}`,
  );
  return `${own} (${["MCP", ...tools].join("; ")})`;
}
