import { METHODS } from "node:http";
import { isIP } from "node:net";
import { hiddenCharacter, visible } from "../config/keys/typed-text.ts";
import { flag } from "../config/keys/values.ts";
import { FEATURES } from "../policy/mcp.ts";
import type { Table } from "../policy/table.ts";
import { type Node, parseYaml } from "../yaml/parse.ts";
import { choice, jsonObject, listOf, located, mapOf, rawScalar, rawText as text, record } from "../yaml/shape.ts";
import { formatProblem, Source, throwErrors } from "../yaml/source.ts";
import { explanationText } from "./explain-text.ts";
import { explanationOf, matchUrl } from "./explain.ts";
import { checkIssuerName, simulate } from "./request/simulate.ts";

const request = rawScalar('a request such as "GET https://shop.example.com/orders"', {}, (value) => {
  const [, method, url] = /^([A-Za-z-]+)\s+(\S+)$/.exec(value.trim()) ?? [];
  return method === undefined ? undefined : { method: method.toUpperCase(), url: url! };
});
const expectation = rawScalar(
  "allow, deny or a status",
  {},
  (value) => /^(?:allow|deny|[1-5]\d\d)$/.exec(value.trim().toLowerCase())?.[0],
);
/** As YAML has it, `True` is what a real token's `true` is. */
function withBooleans(node: Node): Node {
  if (node.kind === "list") return { ...node, items: node.items.map(withBooleans) };
  if (node.kind === "map") return { ...node, entries: node.entries.map(([key, value]) => [key, withBooleans(value)]) };
  const isBoolean = node.kind === "scalar" && !node.quoted && /^(?:true|false)$/i.test(node.text);
  return isBoolean ? { ...node, text: node.text.toLowerCase() } : node;
}

const tokenClaims: typeof jsonObject = {
  ...jsonObject,
  read: (node, context) => jsonObject.read(withBooleans(node), context),
};
const fields = {
  name: text,
  request: located(request),
  labels: mapOf("labels such as {role: admin}", text, listOf(text)),
  claims: tokenClaims,
  issuer: located(text),
  session: flag,
  from: rawScalar("one address, such as 10.1.2.3", {}, (value) => (isIP(value) === 0 ? undefined : value)),
  tool: text,
  uses: choice("resources", "prompts"),
  expect: expectation,
};
const casesShape = listOf(
  record("a case such as {request: GET https://a.test/, expect: allow}", fields, ["request", "expect"]),
);

/** Runs a file of cases, and reports the failures and the routes that no case touched. */
export function runCases(table: Table, file: string, content: string): { passed: boolean; report: string } {
  const source = new Source(file, content);
  const root = parseYaml(source);
  const cases = (root && casesShape.read(root, { source, env: {} })) ?? [];
  const untouched = new Map(
    [...table.hosts.values()].flatMap((host) => host.routes.map((route) => [route, host] as const)),
  );
  const failures: string[] = [];
  for (const each of cases) {
    const { request: written, claims, issuer, session, expect } = each;
    if (each.uses && each.tool) source.error(each, 'a case has "tool" or "uses": write one for each');
    if (issuer) source.attempt(issuer, () => checkIssuerName(table, issuer.value));
    const found = written && source.attempt(written, () => matchUrl(table, written.value.method, written.value.url));
    if (!found) continue;
    const { url } = written.value;
    if (visible(url) !== url) {
      source.warn(written, `the URL holds ${hiddenCharacter(url)}: type it again, or percent-encode it if it is meant`);
    }
    const labels = each.labels && Object.fromEntries(each.labels.map(({ key, value }) => [key ?? "", value]));
    const token = {
      labels,
      session,
      claims: claims ?? (issuer || session ? {} : undefined),
      issuer: issuer?.value,
      from: each.from,
      tool: each.uses ? FEATURES[each.uses] : each.tool,
    };
    const result = explanationOf(
      written.value.method,
      found,
      found.refusal ? undefined : simulate(table, found, token),
    );
    if (expect === "deny" && (!found.host || !METHODS.includes(written.value.method))) {
      source.error(
        written,
        `${found.refusal!.message}, so "deny" would test nothing: mend the request, or expect ${result.status}`,
      );
    }
    if (found.route) untouched.delete(found.route);
    if (expect === result.decision || expect === String(result.status)) continue;
    const title = `${file}:${source.place(each).line}: ${each.name ? `${each.name}: ` : ""}expected ${expect}`;
    failures.push(`${title}\n${explanationText(result).replace(/^/gm, "  ")}\n`);
  }
  throwErrors(source.problems);

  const unseen = [...untouched].map(
    ([route, host]) => `no case touches ${host.name}${route.path.source} (line ${route.line})`,
  );
  const total = `${cases.length - failures.length} passed, ${failures.length} failed`;
  return {
    passed: failures.length === 0,
    report: [...source.problems.map(formatProblem), ...failures, ...unseen, total].join("\n"),
  };
}
