import { quote } from "../base/errors.ts";
import { networksOf } from "../http/networks.ts";
import type { Invariant, Needs } from "../policy/invariant.ts";
import { FEATURES, isPlainText } from "../policy/mcp.ts";
import { PathPattern } from "../policy/path-pattern.ts";
import type { Issuer } from "../policy/table.ts";
import type { Source } from "../yaml/source.ts";
import { compileParts, isEmptyRequire, type Names, publicKey, publicText, statedKeys } from "./compile-access.ts";
import type { WrittenInvariant, WrittenNeeds } from "./keys/invariant.ts";
import { compilePath } from "./path-slips.ts";

export function compileInvariants(
  written: readonly WrittenInvariant[],
  issuers: readonly Issuer[],
  source: Source,
): Invariant[] {
  const lines = new Map<string, number>();
  return written.flatMap((each) => {
    const { name, host, methods, backend, tool, uses, keys } = each;
    if (keys.tool && keys.uses) source.error(keys.uses, 'an invariant has "tool" or "uses": write one for each');
    const path = compileOwnPath(each, source);
    const needs = each.needs && compileNeeds(each.needs, path?.names, issuers, source);
    if (tool !== undefined && (/\*|^\s|\s$|\p{Cf}/u.test(tool) || !isPlainText(tool))) {
      source.error(keys.tool!, `${quote(tool)} is not one tool's name: write one, or leave "tool" out for all`);
    }
    if (name === undefined || path === undefined || needs === undefined) return [];
    const { line, column } = source.place(each);
    const twin = lines.get(name.value);
    if (twin) source.error(name, `the invariant on line ${twin} has this name too: give each its own`);
    lines.set(name.value, line);
    const taken = methods && new Set(methods.flatMap((method) => (method === "GET" ? [method, "HEAD"] : [method])));
    return [
      {
        name: name.value,
        line,
        column,
        host,
        methods: taken,
        path,
        backend,
        tool: uses ? FEATURES[uses] : tool,
        needs,
      },
    ];
  });
}

function compileOwnPath(written: WrittenInvariant, source: Source): PathPattern | undefined {
  const { path, backend, exact, lookalikes } = written;
  const text = (backend?.basePath ?? "") + (path?.value ?? "") || "/";
  const compile = (): PathPattern => {
    // Alone first, so that a backend's path cannot hide a missing slash.
    if (path) compilePath(path.value, exact);
    return new PathPattern(text, exact, lookalikes);
  };
  return source.attempt(path ?? written, compile, `path ${quote(path?.value ?? text)}: `);
}

function compileNeeds(written: WrittenNeeds, names: Names, known: readonly Issuer[], source: Source): Needs {
  const { keys, deny = false, allowFrom } = written;
  const open = publicKey(written);
  const asksToken = statedKeys(written).length > 0 || keys.issuers !== undefined;
  if (deny && (asksToken || keys.allowFrom)) {
    source.error(keys.deny!, '"deny: true" stands alone: remove it, or the rest of "needs"');
  } else if (open) {
    const isRouteLike =
      keys.allowFrom && statedKeys(written).every((key) => isEmptyRequire(written, key)) && !keys.issuers;
    if (!isRouteLike) source.error(open, `${publicText(open)} holds for every request: say what is needed`);
  } else if (!deny && !asksToken && !keys.allowFrom && !written.misspelt) {
    source.error(written, '"needs" asks for nothing: give it a rule, "issuers", "allowFrom" or "deny: true"');
  }
  for (const issuer of written.issuers ?? []) {
    if (known.some(({ name }) => name === issuer.value)) continue;
    const list = known.map(({ name }) => name).join(", ") || "none";
    source.error(issuer, `the table has no issuer ${quote(issuer.value)}: it has ${list}`);
  }
  return {
    deny,
    allowFrom: allowFrom && networksOf(allowFrom),
    rule: asksToken && !open ? compileParts(written, names, source) : undefined,
    issuers: written.issuers?.map(({ value }) => value),
  };
}
