import { quote } from "../policy/mistake.ts";
import type { Requirement, Rule } from "../policy/rule.ts";
import type { WrittenRequirements, WrittenRoute } from "./schema.ts";
import type { Source } from "./source.ts";
import { bindTemplate } from "./template-syntax.ts";

/** A route's access rule; undefined if it is public. `names` are its path's variables. */
export function compileRule(
  route: WrittenRoute,
  names: readonly string[] | undefined,
  source: Source,
): Rule | undefined {
  const stated = [route.keys.require, route.keys.authenticated].filter((key) => key !== undefined);
  if (stated.length === 0) {
    const name = route.path ? `the route ${quote(route.path.value)}` : "this route";
    const fix = 'write "require: {}" to make it public, or "authenticated: true", or the labels that it requires';
    return source.error(route, `${name} states no access rule: ${fix}`);
  }
  if (route.authenticated?.value === false) {
    source.error(route.authenticated, '"authenticated: false" is not a rule: write "require: {}" for a public route');
  }
  if (route.require?.length === 0) {
    const other = stated.find((key) => key !== route.keys.require);
    if (other)
      source.error(other, `"require: {}" makes a route public and stands alone: remove it, or "${other.text}"`);
    return undefined;
  }
  return { requirements: compileRequirements("label", route.require, names, source) };
}

function compileRequirements(
  kind: Requirement["source"],
  entries: WrittenRequirements | undefined,
  names: readonly string[] | undefined,
  source: Source,
): Requirement[] {
  return (entries ?? []).map(({ key, value = [] }) => ({
    source: kind,
    key: key ? bindTemplate(key, names, source) : [],
    values: (Array.isArray(value) ? value : (value.all ?? [])).map((each) => bindTemplate(each, names, source)),
    all: !Array.isArray(value),
  }));
}
