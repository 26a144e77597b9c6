import { UserError } from "../base/errors.ts";
import { distinctBy, memo } from "../base/memo.ts";
import { findByHost } from "../http/host-name.ts";
import { isPublic, issuersOf } from "../policy/access.ts";
import { type Claims, isObject, textsOf } from "../policy/claims.ts";
import type { Match, Obligation } from "../policy/match.ts";
import { featureOf, foldName, OTHER_TOOLS } from "../policy/mcp.ts";
import { NO_VARIABLES, type Variables } from "../policy/path-pattern.ts";
import { heldValues, type Requirement, requirementsOf, type Rule } from "../policy/rule.ts";
import type { Host, Route, Table } from "../policy/table.ts";
import { namesIn, type Template, templateText } from "../policy/template.ts";
import { loginField } from "./logins.ts";
import { OutlineIndex } from "./outline-index.ts";
import { boundOf } from "./request/outline.ts";
import { type Caller, simulate } from "./request/simulate.ts";
import { toolKinds } from "./request/tools.ts";
import { alone } from "./solver/callers.ts";
import { encodePath, leastGuarded, methodsOf, siteOf } from "./solver/requests.ts";
import { type Site, Solver, type Witness } from "./solver/solve.ts";
import { aligned, answerText, loginText, methodsText } from "./words.ts";

export interface Reached {
  readonly host: string;
  /** Null for all. */
  readonly methods: readonly string[] | null;
  /** A variable that is left in it may hold anything. */
  readonly path: string;
  readonly exact: boolean;
  readonly line: number;
  /** Earlier protected routes that decide for a part of it. */
  readonly except: readonly string[];
  /** The redirect or fixed answer that it gives. Absent if it leads to a backend. */
  readonly answer?: string;
  /** On an MCP route: its listed tools, and `*` for all others. A tool is allowed if it is on some path of the row. */
  readonly tools?: { readonly allowed: readonly string[]; readonly refused: readonly string[] };
  /** Where people sign in for it, if they can. */
  readonly login?: readonly string[];
}

export type Binding = ReadonlyMap<string, string>;

/** What a token opens; with no token, what is public. */
export function reach(table: Table, token: Caller): Reached[] {
  return reachBy(table, visitorWith(table, token));
}

export function visitorWith(table: Table, token: Caller): Visitor {
  const claims = {
    ...token.claims,
    labels: { ...(isObject(token.claims?.labels) && token.claims.labels), ...token.labels },
  };
  const named = textsOf([token.claims?.aud, token.claims?.service].flat()).map(
    (each) => /^https:\/\/([^/:]+)/.exec(each)?.[1] ?? each,
  );
  return {
    names: (host) => named.filter((each) => !each.includes("*") && findByHost(table.hosts, each) === host).slice(0, 1),
    bindings: (rule) => bindings(rule, claims),
    passes(match, tool = token.tool) {
      const issuers = token.issuer === undefined ? issuersOf(match.route.access).map((issuer) => issuer.name) : [];
      return [token.issuer, ...issuers].some((issuer) => !simulate(table, match, { ...token, issuer, tool }).refusal);
    },
  };
}

/** A token, or someone who can get many. */
export interface Visitor {
  /** The names to try for a host, if they have any of their own. */
  names(host: Host): readonly string[];
  /** Values to try in a rule's variables, those with the fewest first. */
  bindings(rule: Rule | undefined): readonly Binding[];
  passes(match: Match, tool: string | undefined): boolean;
}

export function reachBy(table: Table, visitor: Visitor): Reached[] {
  return [...table.hosts.values()].flatMap((host) =>
    namesOn(host, visitor).flatMap((name) => {
      const site = siteOf(table, host, name);
      const earlier = new OutlineIndex<Route>();
      return host.routes.flatMap((route) => {
        const rows = opened(site, route, visitor).map((each) => ({
          host: name ?? host.name,
          ...row(route, earlier, each),
          ...loginField(host, route),
          ...(each.tools && { tools: each.tools }),
        }));
        if (!isPublic(route.access)) earlier.add(boundOf(route.path), route);
        return rows;
      });
    }),
  );
}

/** Undefined stands for any name of the host. */
export function namesOn(host: Host, visitor: Visitor): readonly (string | undefined)[] {
  const names = visitor.names(host);
  return names.length > 0 ? names : [undefined];
}

export type Opened = Pick<Reached, "methods" | "path" | "tools">;

/** The parts of one route that a visitor gets into. */
export function opened(site: Site, route: Route, visitor: Visitor): Opened[] {
  const opens = (binding: Binding, method: string, tool?: string): boolean =>
    requestsOf(site, route, method, binding).some(({ match }) => visitor.passes(match, tool));
  const toolsField = (binding: Binding, method: string): Pick<Reached, "tools"> => {
    const { mcp } = route.access;
    if (mcp === undefined) return {};
    const tools = { allowed: [] as string[], refused: [] as string[] };
    for (const tool of toolKinds([alone(site.table, site.name, route, binding).demand]).plain) {
      const listed = mcp.tools[foldName(tool)];
      const choices = visitor.bindings((listed ?? mcp.otherTools)?.access.token?.rule);
      const passes = choices.some((more) => opens(new Map([...more, ...binding]), method, tool));
      tools[passes ? "allowed" : "refused"].push(listed || featureOf(tool) ? tool : OTHER_TOOLS);
    }
    return { tools };
  };
  const [all, passed] = [methodsOf(site.host, route), [] as Binding[]];
  // A method that earlier routes take whole would otherwise be searched in vain for each binding.
  const won = all.filter((method) => requestsOf(site, route, method).length > 0);
  return visitor.bindings(wholeRuleOf(site, route)).flatMap((binding) => {
    if (passed.some((wider) => [...wider].every(([key, value]) => binding.get(key) === value))) return [];
    const methods = won.filter((method) => opens(binding, method));
    if (methods.length === 0) return [];
    passed.push(binding);
    const isEvery = !route.methods && methods.includes(all.at(-1)!);
    return { methods: isEvery ? null : methods, path: pathWith(route, binding), ...toolsField(binding, methods[0]!) };
  });
}

function pathWith({ path: { stem, trailingSlash } }: Route, binding: Binding): string {
  const parts = stem.map((part) => {
    if (typeof part === "string") return encodePath(part);
    return binding.has(part.name)
      ? encodePath(binding.get(part.name)!)
      : `<${part.name}${part.pattern ? `:${part.pattern}` : ""}>`;
  });
  return parts.join("") + (trailingSlash ? "/" : "");
}

function row(route: Route, earlier: OutlineIndex<Route>, { methods, path }: Opened): Omit<Reached, "host"> {
  const answer = answerText(route);
  const except = earlier
    .meeting(boundOf(route.path))
    .filter((other) => !methods || !other.methods || methods.some((method) => other.methods!.has(method)))
    .sort((a, b) => a.order - b.order)
    .map((other) => (other.methods ? `${methodsText(other.methods)} ` : "") + other.path.source);
  return {
    methods,
    path,
    exact: route.path.exact,
    line: route.line,
    except,
    ...(answer && { answer }),
  };
}

const solvers = new WeakMap<Table, Solver>();
const wholeRules = new WeakMap<Route, Rule>();
const requests = new WeakMap<Route, Map<string, Witness[]>>();

/** The least guarded requests that a route wins with these values. */
function requestsOf(site: Site, route: Route, method: string, binding: Binding = NO_VARIABLES): Witness[] {
  return memo(
    memo(requests, route, () => new Map()),
    JSON.stringify([site.name, method, ...binding]),
    () => {
      const found = leastGuarded(
        memo(solvers, site.table, () => new Solver()),
        site,
        route,
        [method],
        binding,
      );
      if (found !== "undecided") return found;
      throw new UserError(`line ${route.line}: which requests this route takes cannot be worked out`);
    },
  );
}

/** All the rules that bear on a route's variables as one: its own, and those of the guards that it cannot shed. */
function wholeRuleOf(site: Site, route: Route): Rule {
  return memo(wholeRules, route, () => {
    const found = methodsOf(site.host, route).flatMap((method) => requestsOf(site, route, method));
    const entries = found.flatMap(({ match }) => match.obligations.flatMap((each) => renamed(each, match.variables)));
    return { requirements: distinctBy(entries, (each) => JSON.stringify(each)), anyOf: [] };
  });
}

/** An obligation's entries, with each variable named as the winner's that has the same value. */
function renamed({ route, variables }: Obligation, own: Variables): Requirement[] {
  const nameOf = (name: string): Template[number] => {
    const [same] =
      [...own].find(([each, value]) => value === variables.get(name) && (each === name || own.get(name) !== value)) ??
      [];
    return same === undefined ? variables.get(name)! : { name: same };
  };
  const rename = (template: Template): Template =>
    template.map((part) => (typeof part === "string" ? part : nameOf(part.name)));
  return requirementsOf(route.access.token?.rule).map((each) => ({
    ...each,
    key: each.key.map(rename),
    values: each.values.map(rename),
  }));
}

/** Every way to give some of the rule's variables values that the token could meet, those with the fewest first. */
function bindings(rule: Rule | undefined, claims: Claims): Binding[] {
  return bindingsFrom(rule, (requirement) => {
    const { source, key } = requirement;
    const isFixed = key.every((piece) => namesIn(piece).length === 0);
    return isFixed
      ? heldValues(requirement, key.map(templateText), claims)
      : textsIn(source === "label" ? claims.labels : claims);
  });
}

/** Values for the rule's variables, given the texts that could stand in each of its entries. */
export function bindingsFrom(rule: Rule | undefined, textsFor: (entry: Requirement) => readonly string[]): Binding[] {
  const values = new Map<string, Set<string>>();
  for (const requirement of requirementsOf(rule)) {
    const { key, values: wanted } = requirement;
    const texts = textsFor(requirement);
    for (const [name, value] of [...key, ...wanted].flatMap((template) =>
      texts.flatMap((text) => solutions(template, text).flat()),
    )) {
      values.set(name, (values.get(name) ?? new Set<string>()).add(value));
    }
  }
  let all: Binding[] = [new Map()];
  for (const [name, choices] of values) {
    all = [...all, ...all.flatMap((binding) => [...choices].map((value) => new Map(binding).set(name, value)))];
  }
  return all.sort((a, b) => a.size - b.size);
}

/** The values of its variables for which a template spells this text. */
function solutions([part, ...rest]: Template, text: string): [string, string][][] {
  if (part === undefined) return text === "" ? [[]] : [];
  if (typeof part === "string") return text.startsWith(part) ? solutions(rest, text.slice(part.length)) : [];
  return Array.from({ length: text.length }, (_, at) => at + 1).flatMap((end) =>
    solutions(rest, text.slice(end)).map((others): [string, string][] => [[part.name, text.slice(0, end)], ...others]),
  );
}

function textsIn(value: unknown): string[] {
  if (Array.isArray(value)) return value.flatMap(textsIn);
  if (isObject(value)) {
    return Object.entries(value).flatMap(([key, each]) => [key, ...key.split("."), ...textsIn(each)]);
  }
  return textsOf(value).flatMap((text) => [text, ...text.split(" ")]);
}

export function toolsText(tools: NonNullable<Reached["tools"]>): string {
  const [allowed = [], refused = []] = [tools.allowed, tools.refused].map((names) =>
    names.filter((name) => !featureOf(name)),
  );
  const every = refused.length === 0 ? "every tool" : `every tool but ${refused.join(", ")}`;
  const some = allowed.length === 0 ? "no tool" : `tools: ${allowed.join(", ")}`;
  return [
    allowed.includes(OTHER_TOOLS) ? every : some,
    ...tools.allowed.flatMap((name) => featureOf(name) ?? []),
    ...tools.refused.flatMap((name) => (featureOf(name) ? `no ${featureOf(name)}` : [])),
  ].join("; ");
}

export function reachText(rows: readonly Reached[]): string {
  if (rows.length === 0) return "Nothing is open. To see why, explain a request.";
  const cells = rows.map(({ host, methods, path, exact, line, except, login, answer, tools }) => {
    const others = except.length > 5 ? [...except.slice(0, 5), `${except.length - 5} more`] : except;
    return [
      host + loginText(login),
      methodsText(methods ?? undefined),
      path + (exact ? " (exact)" : "") + (answer ? ` (${answer})` : "") + (tools ? ` (${toolsText(tools)})` : ""),
      String(line),
      others.join("; "),
    ];
  });
  return aligned([["HOST", "METHODS", "PATH", "LINE", "EXCEPT WHERE THESE DECIDE"], ...cells]);
}
