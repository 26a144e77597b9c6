// MCP servers: the URL that names one, and the rules for its tools.
import { quote } from "../base/errors.ts";
import { originOf } from "../http/host-name.ts";
import { Refusal } from "../http/refusal.ts";
import type { Access } from "./access.ts";
import type { Demand, Obligation } from "./match.ts";
import { percentEncode, viewOf } from "./path.ts";
import type { Host, Route } from "./table.ts";
import type { TokenRule } from "./token-rule.ts";

/** RFC 9728 §3.1. A server's own path follows it. */
export const METADATA_PATH = "/.well-known/oauth-protected-resource";
/** In `tools`, stands for every tool that is not listed. */
export const OTHER_TOOLS = "*";

/** A server's resources are judged as one more tool, under this name, and so are its prompts. No tool may have it. */
export const FEATURES = { resources: "resources/*", prompts: "prompts/*" } as const;

export type Feature = keyof typeof FEATURES;

export function featureOf(name: string): Feature | undefined {
  return name === FEATURES.resources ? "resources" : name === FEATURES.prompts ? "prompts" : undefined;
}

/** For a sentence: `calling the tool "search"`, or `using resources`. */
export function callText(name: string): string {
  return featureOf(name) ? `using ${featureOf(name)}` : `calling the tool ${quote(name)}`;
}

export interface Mcp {
  /** The port in its URL, as far as the table tells. */
  readonly port: number;
  /** The route's path as written, so that two servers with different audiences never have equal access. */
  readonly path: string;
  /** The URLs of the issuers at which clients get tokens. Empty if nothing here needs one. */
  readonly servers: readonly string[];
  /** What clients are told to ask for, in place of the scopes in the route's rule. */
  readonly scopes: readonly string[] | undefined;
  /** By `foldName` of their names, with the rules for `FEATURES`. It has no prototype. */
  readonly tools: Readonly<Record<string, Tool | undefined>>;
  readonly otherTools: Tool | undefined;
}

export interface Tool {
  readonly name: string;
  /** What a call needs beside the route's own access. */
  readonly access: Access;
}

/** A name as the most lenient server would compare it: without case, width, accents or invisible characters. */
export function foldName(name: string): string {
  if (/^[!-~]*$/.test(name)) return name.toLowerCase();
  const plain = name.normalize("NFKD").replace(/[\p{M}\p{Default_Ignorable_Code_Point}]/gu, "");
  return plain.toLowerCase().toUpperCase().toLowerCase().trim();
}

/** Some programs end text at a NUL, and each mends half a surrogate pair in its own way. */
export function isPlainText(text: string): boolean {
  return !/[\p{Cc}\p{Cs}]/u.test(text);
}

export function toolsOf({ tools, otherTools }: Mcp): Tool[] {
  return [...Object.values(tools), otherTools].filter((tool) => tool !== undefined);
}

/** The MCP route that won the request, or else one that guards its path. */
export function mcpObligation({ obligations }: Demand): Obligation | undefined {
  return obligations.find(({ route }) => route.access.mcp !== undefined);
}

const toolRoutes = new WeakMap<Tool, Route>();

/** The demand on a request that calls these tools: each tool's rule is one more obligation. */
export function withTools<D extends Demand>(demand: D, names: readonly string[]): D {
  const added: Obligation[] = [];
  for (const { route, variables } of demand.obligations) {
    const { mcp } = route.access;
    if (mcp === undefined) continue;
    const seen = new Set<Tool>();
    for (const name of names) {
      const listed = mcp.tools[foldName(name)];
      const tool = listed ?? (featureOf(name) ? undefined : mcp.otherTools);
      if (tool === undefined) continue;
      const closed =
        listed && listed.name !== name ? misspelt(name, listed) : tool.access.deny ? denied(name) : undefined;
      if (!closed && seen.has(tool)) continue;
      seen.add(tool);
      if (!toolRoutes.has(tool)) toolRoutes.set(tool, { ...route, access: tool.access });
      added.push({ route: toolRoutes.get(tool)!, variables, call: { tool: name, route, closed } });
    }
  }
  return added.length === 0 ? demand : { ...demand, obligations: [...demand.obligations, ...added] };
}

function misspelt(name: string, listed: Tool): Refusal {
  return new Refusal("bad_request", `the tool ${quote(name)} could be taken for ${quote(listed.name)}`);
}

function denied(name: string): Refusal {
  const what = featureOf(name) ? `this server's ${featureOf(name)} are` : `the tool ${quote(name)} is`;
  return new Refusal("denied", `${what} closed to everyone`);
}

/** The route as the table has it. A tool's obligation holds a copy, with the tool's access. */
export function writtenRoute({ route, call }: Obligation): Route {
  return call?.route ?? route;
}

const UNSAFE = /[^\w.~!$&'()*+,;=:@/-]+/g;
const encode = (text: string): string => (text.search(UNSAFE) < 0 ? text : text.replace(UNSAFE, percentEncode));

/** A server's URL in its two parts. The path has no trailing slash, so at `/` it is empty. */
export function resourceOf(
  obligation: Obligation,
  { hostName, publicPort }: Pick<Demand, "hostName" | "publicPort">,
): { origin: string; path: string } {
  const route = writtenRoute(obligation);
  let path = "";
  for (const part of route.path.stem) {
    const text = encode(typeof part === "string" ? part : obligation.variables.get(part.name)!);
    // Without a pattern, a variable holds a slash only if that came as %2F.
    path += typeof part === "string" || part.pattern !== undefined ? text : text.replaceAll("/", "%2F");
  }
  return { origin: originOf(hostName, publicPort ?? route.access.mcp!.port), path };
}

/** Most servers have one URL, so the latest rule is nearly always the next one too. */
const lastRules = new WeakMap<TokenRule, { origin: string; path: string; rule: TokenRule }>();

/** What an obligation asks of this request's token, with the audience filled in where that is an MCP server's URL. */
export function tokenRuleFor(obligation: Obligation, demand: Demand): TokenRule | undefined {
  const { token } = obligation.route.access;
  if (token?.resource !== "own") return token;
  const { origin, path } = resourceOf(obligation, demand);
  const last = lastRules.get(token);
  if (last?.origin === origin && last.path === path) return last.rule;
  const audience = path === "" ? [origin, demand.hostName] : [origin + path];
  const rule = { ...token, issuers: token.issuers.map(({ issuer }) => ({ issuer, audience })) };
  lastRules.set(token, { origin, path, rule });
  return rule;
}

/** The MCP route whose metadata is at this path, given as decoded text. */
export function metadataAt({ index }: Host, text: string): Obligation | undefined {
  const rest = text.slice(METADATA_PATH.length);
  if (!text.startsWith(METADATA_PATH) || !(rest === "" || rest.startsWith("/"))) return undefined;
  const views = [rest || "/", `${rest}/`].map(viewOf);
  for (const route of index.candidates(views)) {
    const variables = route.access.mcp?.servers.length && (route.path.match(views[0]!) ?? route.path.match(views[1]!));
    if (variables) return { route, variables };
  }
  return undefined;
}
