import { quote } from "../base/errors.ts";
import { type Access, PUBLIC } from "../policy/access.ts";
import { featureOf, FEATURES, foldName, isPlainText, OTHER_TOOLS, type Tool } from "../policy/mcp.ts";
import type { AcceptedIssuer, TokenRule } from "../policy/token-rule.ts";
import { plainUrl, TENANT } from "../policy/validity.ts";
import type { Source } from "../yaml/source.ts";
import { compileParts, isEmptyRequire, type Names, publicKey, publicText, statedKeys } from "./compile-access.ts";
import type { WrittenTool } from "./keys/access.ts";
import type { WrittenRoute } from "./keys/route.ts";

/** An MCP server must not get its clients' tokens, so only the route itself can ask for that, and not its host. */
export function withMcpDefaults(route: WrittenRoute): WrittenRoute {
  return route.mcp && !route.keys.forwardToken ? { ...route, forwardToken: false } : route;
}

/** The route's access, with what `mcp` adds to it. `inherited` is as for `compileAccess`. */
export function compileMcp(
  route: WrittenRoute,
  access: Access,
  names: Names,
  inherited: () => Omit<TokenRule, "rule">,
  port: number,
  source: Source,
): Access {
  if (!route.mcp || access.deny) return access;
  const settings = route.mcp === true ? undefined : route.mcp;
  const written = settings?.tools ?? [];
  const hasRules = [...written.map(({ value }) => value), settings?.resources, settings?.prompts].some(
    (value) => value && statedKeys(value).length > 0 && !publicKey(value),
  );
  const given = access.token ?? (hasRules ? inherited() : undefined);
  const base = given && forResource(given, route.audience !== undefined);
  const servers = [...new Set(base?.issuers.flatMap((accepted) => serverOf(accepted, route, source)))];

  const tools = Object.create(null) as Record<string, Tool>;
  let otherTools: Tool | undefined;
  const compileTool = (name: string, value: WrittenTool): Tool => {
    const deny = isDeniedTool(name, value, source);
    const rule = deny || publicKey(value) ? undefined : compileParts(value, names, source);
    return { name, access: { ...PUBLIC, deny, token: rule && base && { ...base, rule } } };
  };
  for (const entry of written) {
    const { key: name, value } = entry;
    if (name === undefined || value === undefined) continue;
    const tool = compileTool(name, value);
    const twin = tools[foldName(name)];
    if (name === OTHER_TOOLS) otherTools = tool;
    else if (name.includes("*")) {
      source.error(entry, `${quote(name)} is no pattern: list each tool, or write "*" for all that are not listed`);
    } else if (featureOf(foldName(name))) {
      source.error(entry, `no tool may be named ${quote(name)}: write the key "resources" or "prompts" beside "tools"`);
    } else if (!isPlainText(name) || /^\s|\s$|\p{Cf}/u.test(name)) {
      source.error(entry, `the tool ${quote(name)} has a space at one end, or an invisible character: type it again`);
    } else if (twin) {
      source.error(entry, `a server could take the tools ${quote(twin.name)} and ${quote(name)} for one: keep one`);
    } else tools[foldName(name)] = tool;
  }
  for (const feature of ["resources", "prompts"] as const) {
    if (settings?.[feature]) tools[FEATURES[feature]] = compileTool(FEATURES[feature], settings[feature]);
  }
  const token = access.token && { ...base!, rule: access.token.rule };
  return {
    ...access,
    token,
    mcp: { port, path: route.path?.value ?? "", servers, scopes: settings?.scopes, tools, otherTools },
  };
}

function forResource(token: Omit<TokenRule, "rule">, hasAudience: boolean): Omit<TokenRule, "rule"> {
  const issuers = token.issuers.map(({ issuer, audience }) => ({
    issuer,
    audience: hasAudience ? audience?.map(plainUrl) : [],
  }));
  return { ...token, issuers, refusesSessions: true, resource: hasAudience ? "listed" : "own" };
}

function serverOf({ issuer }: AcceptedIssuer, route: WrittenRoute, source: Source): string[] {
  const { name, iss = "", isGitHub } = issuer;
  if (/^https?:\/\//.test(iss) && URL.canParse(iss) && !iss.includes(TENANT) && !isGitHub) return [iss];
  const fix = isGitHub ? "name another issuer" : 'give it one URL as "issuer"';
  source.error(route.keys.mcp!, `MCP clients find their issuer by its URL, and ${quote(name)} has none: ${fix}`);
  return [];
}

function isDeniedTool(name: string, tool: WrittenTool, source: Source): boolean {
  const open = publicKey(tool);
  const [stated = open] = statedKeys(tool);
  if (tool.deny && stated) source.error(stated, `"deny: true" stands alone: remove it, or "${stated.text}"`);
  else if (open && statedKeys(tool).some((key) => !isEmptyRequire(tool, key))) {
    source.error(open, `${publicText(open)} adds nothing to the route's rule, and stands alone`);
  } else if (!tool.deny && !stated && !tool.misspelt) {
    const fix = `write "deny: true", what it needs, or "public: true" if the route's rule is enough`;
    source.error(
      tool,
      `${featureOf(name) ? quote(featureOf(name)!) : `the tool ${quote(name)}`} states no rule: ${fix}`,
    );
  }
  return tool.deny === true;
}
