// What someone of the table's own issuer can open, for their home page and the console.
import type { ClaimsOn, OpenRoute } from "../../auth/session/own-issuer.ts";
import type { Steps } from "../../base/steps.ts";
import { originOf } from "../../http/host-name.ts";
import { issuersOf } from "../../policy/access.ts";
import type { Claims } from "../../policy/claims.ts";
import { hides, type Host, type Table, takesMethod, takesTokens } from "../../policy/table.ts";
import { circumstancesFor } from "../request/circumstances.ts";
import { explain, type Explanation, matchUrl } from "../explain.ts";
import { loginsFor } from "../logins.ts";
import { opened, toolsText, type Visitor, visitorWith } from "../reach.ts";
import { siteOf } from "../solver/requests.ts";
import { type Caller, simulate } from "../request/simulate.ts";
import { methodsText } from "../words.ts";

/** The ways in which they can come to a host: in a browser, and with a token or a key. */
function callersOn(table: Table, host: Host | undefined, claims: Claims | undefined): Caller[] {
  if (claims === undefined) return [];
  const token = { claims, issuer: table.own!.name };
  return [
    ...(host?.login.includes(table.own!) ? [{ ...token, session: true }] : []),
    ...(host && !takesTokens(host) ? [] : [token]),
  ];
}

/** Only the routes that ask for a token: the others are open to everyone. */
export function* openRoutes(table: Table, port: number, claimsOn: ClaimsOn): Steps<OpenRoute[]> {
  const found: OpenRoute[] = [];
  for (const host of [...table.hosts.values()].filter(({ takesOwn }) => takesOwn)) {
    const [site, claims] = [siteOf(table, host), claimsOn(host.name)];
    const callers = callersOn(table, host, claims);
    const passes: Visitor["passes"] = (match, tool) =>
      circumstancesFor(match).some(({ client: from }) =>
        callers.some((caller) => !simulate(table, match, { ...caller, from, tool }).refusal),
      );
    const visitor = { ...visitorWith(table, { claims }), passes };
    for (const route of host.routes.filter((each) => !hides(each) && issuersOf(each.access).includes(table.own!))) {
      const isPage = loginsFor(host, route).includes(table.own!) && takesMethod(route, "GET");
      for (const { methods, path, tools } of opened(site, route, visitor)) {
        const limits = [tools && toolsText(tools), route.access.allowFrom && "from some networks"]
          .filter(Boolean)
          .join("; ");
        const text = `${methods ? `${methodsText(methods)} ` : ""}${path}${limits && ` (${limits})`}`;
        const url = isPage && !/[<*]/.test(host.name + path) ? originOf(host.name, port) + path : undefined;
        found.push({ host: host.name, route: route.path.source, text, url });
      }
      yield;
    }
  }
  return found;
}

/** If none of their ways passes, the first says why. */
export function explainFor(
  table: Table,
  method: string,
  url: string,
  claimsOn: ClaimsOn,
  { from, tool }: Caller = {},
): Explanation {
  const found = matchUrl(table, method, url);
  const claims = claimsOn(found.hostName ?? "");
  const all = callersOn(table, found.host, claims).map((caller) =>
    explain(table, method, url, { ...caller, from, tool }),
  );
  const best =
    all.find(({ decision }) => decision === "allow") ??
    all.find(({ status }) => status !== 401) ??
    all[0] ??
    explain(table, method, url, { from, tool });
  const needsFactor =
    best.decision === "allow" &&
    explain(table, method, url, {
      ...callersOn(table, found.host, claims)[all.indexOf(best)],
      claims: claims && { ...claims, amr: [] },
      from,
      tool,
    }).decision === "deny";
  const hint =
    claims === undefined
      ? "This user is disabled, and gets no session or token."
      : needsFactor
        ? "They are asked for their second factor first."
        : undefined;
  return hint ? { ...best, hints: [...(best.hints ?? []), hint] } : best;
}
