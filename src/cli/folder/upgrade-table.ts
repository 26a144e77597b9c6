// Rewrites the table of an older folder, with its comments kept.
import { type Document, isMap, isScalar, isSeq, parseDocument, visit, type YAMLMap, type YAMLSeq } from "yaml";
import { problemsAtLoad } from "../../analysis/check/check.ts";
import { messageOf, quote, UserError } from "../../base/errors.ts";
import { isLocalHost } from "../../config/compile-own-issuer.ts";
import { parseConfig } from "../../config/load.ts";
import type { Address } from "../../http/address.ts";
import type { Group } from "../../issuer/model/model.ts";
import { literalLabels, missingRight } from "../../issuer/model/rights.ts";
import { isPublic, issuersOf } from "../../policy/access.ts";
import { toolsOf } from "../../policy/mcp.ts";
import { isIssuerPath } from "../../policy/own-issuer.ts";
import { type Requirement, requirementsOf, type Rule } from "../../policy/rule.ts";
import { backendsOf, forwards, type Host, type Issuer, type Route } from "../../policy/table.ts";
import { templateText } from "../../policy/template.ts";
import { hasErrors, throwErrors } from "../../yaml/source.ts";
import { OWN_ISSUER, TABLE } from "../common/layout.ts";

/** The port that the old issuer is given while its table is read, by which its routes are known. */
const ISSUER_PORT = "1";
const WIRING = ["internalOrigin", "revocations", "client", "introspect", "trustEmail"];
/** The claims that the old issuer's sessions and keys had too. Any other would open a rule that no one could meet. */
const OLD_CLAIMS = /^(?:sub|user|preferred_username|scope|labels|client_id|service|aud|iss)$/;
/** Comments of the old `new` that no longer hold. */
const STALE = /ISSUER_PORT|issuer's pages and OAuth endpoints|forwardToken is on there/;

function refuse(line: number, why: string): never {
  throw new UserError(`${TABLE}:${line}: ${why}. Nothing was changed`);
}

export function upgradeTable(
  old: string,
  storeKeys: Readonly<Record<string, string>>,
  groups: readonly Group[],
): { text: string; notes: string[]; address: Address } {
  const { config, problems } = parseConfig(
    TABLE,
    old,
    { ...process.env, ISSUER_PORT, OWN_CLIENT_SECRET: "unset" },
    true,
  );
  throwErrors(problems);
  const own = config!.issuers.find(({ issuer, written }) => issuer.name === OWN_ISSUER && written.client);
  if (own === undefined) {
    throw new UserError(`${TABLE} has no issuer "${OWN_ISSUER}" with a client, so "jwtd-ctl new" did not make it`);
  }
  const { scopes, params, claimsFrom } = own.written.client!.keys;
  if (scopes ?? params ?? claimsFrom) {
    refuse(
      own.place.line,
      "the client's settings limit what a session holds, and it would now hold all: remove them, if that is meant",
    );
  }
  if (!usesOldClaims(own.issuer.rule)) {
    refuse(own.place.line, "no one has these claims yet, and some would now: change them");
  }

  const [document, url, notes] = [parseDocument(old), new URL(own.issuer.iss!), [] as string[]];
  const entry = document.getIn(["issuers", OWN_ISSUER], true) as YAMLMap;
  for (const name of WIRING) entry.delete(name);
  for (const [name, value] of Object.entries(storeKeys)) entry.set(name, value);

  const hosts = (document.get("hosts") as YAMLMap<unknown, YAMLMap>).items;
  for (const [at, host] of [...config!.table.hosts.values()].entries()) {
    const node = hosts[at]!.value!;
    const routes = isMap(node) ? node.get("routes") : undefined;
    if (!isSeq(routes) || !routes.items.every(isMap)) {
      refuse(host.line, "this host's routes come from an anchor: write them out");
    }
    const issuerPath = host.name === url.hostname ? url.pathname.replace(/\/$/, "") : undefined;
    for (const route of host.routes) {
      notes.push(
        ...keepClosed(document, (routes as YAMLSeq<YAMLMap>).items[route.order]!, host, route, own.issuer, groups),
      );
    }
    routes.items = routes.items.filter((_item, order) => !isIssuersRoute({ ...host, issuerPath }, host.routes[order]!));
    if (issuerPath === "") for (const name of ["routes", "backend"]) node.delete(name);
    if (issuerPath && !isLocalHost(host.name, config!.written)) {
      entry.set("ignore", document.createNode([...(own.written.ignore ?? []), "shared_origin"], { flow: true }));
      notes.push(
        `The issuer shares ${host.name} with an application, so it has "ignore: [shared_origin]" and no console. A host of its own would mend both.`,
      );
    }
  }
  dropStaleComments(document);
  return { text: checked(document), notes, address: config!.startup.listen };
}

function isIssuersRoute(host: Host, route: Route): boolean {
  const isWithin = isIssuerPath(host, route.path.source);
  const leadsThere =
    forwards(route) && backendsOf(route).some(({ origin }) => origin === `http://127.0.0.1:${ISSUER_PORT}`);
  if (leadsThere && !isWithin) {
    refuse(route.line, 'this route leads to calls of the issuer that only the program "jwtd" serves now: remove it');
  }
  const isPlain = leadsThere ? isPublic(route.access) : route.access.deny && route.path.source === host.issuerPath;
  if (isWithin && !isPlain) {
    refuse(route.line, "the issuer now answers this path itself, so this route would no longer count: remove it");
  }
  return isWithin;
}

/** Only someone with a right on a host used to get a session or a key there. Now everyone does, so each rule must keep the others out. */
function keepClosed(
  document: Document,
  node: YAMLMap,
  host: Host,
  { access, line }: Route,
  own: Issuer,
  groups: readonly Group[],
): string[] {
  if (!issuersOf(access).includes(own)) return [];
  const tools = access.mcp ? toolsOf(access.mcp).flatMap((tool) => tool.access.token?.rule ?? []) : [];
  const rules = access.token ? [access.token.rule] : tools;
  if (![...rules, ...tools].every(usesOldClaims)) {
    refuse(line, "no one has the claims that this route asks for, and some would now: change its rule");
  }
  if (rules.every(needsLabel)) return [];
  const holders = groups.filter(({ rights }) => missingRight([rights], host.name, {}) === undefined);
  const isBare = node.get("authenticated") === true && access.token && requirementsOf(access.token.rule).length === 0;
  if (!isBare || issuersOf(access).length > 1 || holders.length === 0) {
    refuse(
      line,
      `this route would now let in users who have no right on ${host.name}: have it ask for one, as in "require: {role: member}"`,
    );
  }
  // Sessions have groups. Older keys and applications' tokens have only labels.
  const escaped = (text: string): string => text.replaceAll("$", "$$$$");
  const labels = Object.entries(
    literalLabels(
      holders.map(({ rights }) => rights),
      host.name,
    ),
  );
  const anyOf = [
    { claims: { groups: holders.map(({ name }) => escaped(name)) } },
    ...labels.map(([key, values]) => ({ require: { [escaped(key)]: [values].flat().map(escaped) } })),
  ];
  node.delete("authenticated");
  node.set("anyOf", document.createNode(anyOf, { flow: true }));
  return [
    `Line ${line} had "authenticated: true", which now means every user. It names those with a right on ${host.name} instead.`,
  ];
}

function usesOldClaims(rule: Rule | undefined): boolean {
  return requirementsOf(rule).every(({ source, key }) => source === "label" || OLD_CLAIMS.test(templateText(key[0]!)));
}

function needsLabel({ requirements, anyOf }: Rule): boolean {
  const isLabel = ({ source, key }: Requirement): boolean =>
    source === "label" || /^(?:scope|labels)$/.test(templateText(key[0]!));
  return requirements.some(isLabel) || (anyOf.length > 0 && anyOf.every(needsLabel));
}

function dropStaleComments(document: Document): void {
  visit(document, {
    Node(_key, node) {
      for (const place of ["comment", "commentBefore"] as const) {
        node[place] =
          node[place]
            ?.split("\n")
            .filter((line) => !STALE.test(line))
            .join("\n") || undefined;
      }
      if (isScalar(node) && node.type === "BLOCK_FOLDED") node.type = "BLOCK_LITERAL";
    },
  });
}

function checked(document: Document): string {
  let text: string;
  try {
    text = document.toString({ lineWidth: 0 });
  } catch (error) {
    throw new UserError(
      `${TABLE} still refers to the issuer's old port (${messageOf(error)}): remove that. Nothing was changed`,
    );
  }
  const { config, problems } = parseConfig(TABLE, text, process.env, true);
  const [error] = [...problems, ...(hasErrors(problems) ? [] : problemsAtLoad(config!))].filter(
    ({ severity }) => severity === "error",
  );
  if (error) {
    throw new UserError(
      `the new table would not be served: ${error.message}, at ${quote(text.split("\n")[error.line - 1]!.trim())}. Nothing was changed`,
    );
  }
  return text;
}
