import { quote } from "../base/errors.ts";
import { networksOf } from "../http/networks.ts";
import { type Access, PUBLIC } from "../policy/access.ts";
import { marksOf } from "../policy/claim-paths.ts";
import type { Requirement, Rule } from "../policy/rule.ts";
import { type Template, templateText } from "../policy/template.ts";
import type { TokenRule } from "../policy/token-rule.ts";
import type { Scalar } from "../yaml/parse.ts";
import type { Source } from "../yaml/source.ts";
import { isDenied } from "./compile-answer.ts";
import type { WrittenBranch, WrittenRequirements, WrittenTool } from "./keys/access.ts";
import type { WrittenNeeds } from "./keys/invariant.ts";
import type { WrittenRoute } from "./keys/route.ts";
import { bindTemplate } from "./keys/template-syntax.ts";

/** The variables that a route's path defines; undefined if the path could not be read. */
export type Names = readonly string[] | undefined;

/** `inherited` gives what a route that needs a token takes from its host and its table. */
export function compileAccess(
  route: WrittenRoute,
  names: Names,
  inherited: () => Omit<TokenRule, "rule">,
  source: Source,
): Access {
  if (isDenied(route)) return { ...PUBLIC, deny: true };
  const base = { ...PUBLIC, allowFrom: route.allowFrom && networksOf(route.allowFrom) };
  const stated = statedKeys(route);
  const open = publicKey(route);
  if (stated.length === 0 && !open) {
    const name = route.path ? `the route ${quote(route.path.value)}` : "this route";
    const effect = route.keys.allowFrom ? "if the address is enough" : "to make it public";
    const fix = `write "public: true" ${effect}, or "authenticated: true", or what the caller needs, in "claims" or "require"`;
    // An unknown key may be the rule that was meant, and making the route public would be the wrong mend.
    if (!route.misspelt) source.error(route, `${name} states no access rule: ${fix}`);
    return {
      ...base,
      token: { rule: compileParts(route, names, source), issuers: [], required: [], leeway: 0, refusesSessions: false },
    };
  }
  if (!open) {
    return { ...base, token: { rule: compileParts(route, names, source), ...inherited() } };
  }
  // The tools of a public MCP route may still ask for a token.
  const ofTokens = route.mcp ? undefined : (route.keys.issuers ?? route.keys.audience);
  const other = stated.find((key) => !isEmptyRequire(route, key)) ?? ofTokens;
  if (other) {
    source.error(other, `${publicText(open)} makes a route public and stands alone: remove it, or "${other.text}"`);
  }
  return base;
}

/** Where a route or a tool says that it asks for nothing, in either spelling. */
export function publicKey(written: WrittenRoute | WrittenTool | WrittenNeeds): Scalar | undefined {
  return written.public ? written.keys.public : written.require?.length === 0 ? written.keys.require : undefined;
}

export function publicText({ text }: Scalar): string {
  return text === "public" ? '"public: true"' : '"require: {}"';
}

export function isEmptyRequire(written: WrittenBranch, key: Scalar): boolean {
  return key === written.keys.require && written.require?.length === 0;
}

export function statedKeys({ keys }: WrittenBranch): Scalar[] {
  return [keys.require, keys.claims, keys.anyOf, keys.authenticated].filter((key) => key !== undefined);
}

export function compileParts(written: WrittenBranch, names: Names, source: Source): Rule {
  if (written.authenticated?.value === false) {
    source.error(
      written.authenticated,
      '"authenticated: false" is not a rule: write "public: true" for a public route',
    );
  }
  const anyOf = (written.anyOf ?? []).map((branch) => {
    if (statedKeys(branch).length === 0 || branch.require?.length === 0) {
      source.error(branch, 'this branch of "anyOf" is empty, and would let everyone in: give it "require" or "claims"');
    }
    return compileParts(branch, names, source);
  });
  const labels = compileRequirements("label", written.require, names, source);
  return { requirements: [...labels, ...compileRequirements("claim", written.claims, names, source)], anyOf };
}

export function compileRequirements(
  kind: Requirement["source"],
  entries: WrittenRequirements | undefined,
  names: Names,
  source: Source,
): Requirement[] {
  return (entries ?? []).map(({ key, value = [] }) => {
    const name = key ? bindTemplate(key, names, source) : [];
    const pieces = kind === "claim" ? splitAtDots(name) : [name];
    // A variable shows as `<name>`, so nothing that it holds becomes a mark.
    const marks = kind === "claim" ? marksOf(pieces.map(templateText)) : undefined;
    return {
      source: kind,
      key: pieces,
      ...(marks && { marks }),
      values: (Array.isArray(value) ? value : (value.all ?? [])).map((each) => bindTemplate(each, names, source)),
      all: !Array.isArray(value),
    };
  });
}

function splitAtDots(name: Template): Template[] {
  const pieces: Template[number][][] = [[]];
  for (const part of name) {
    const [first, ...rest] = typeof part === "string" ? part.split(".") : [part];
    pieces.at(-1)!.push(first);
    pieces.push(...rest.map((text) => [text]));
  }
  return pieces;
}
