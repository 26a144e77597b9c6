import type { TableView } from "../auth/session/own-issuer.ts";
import { CALLBACK_PATH } from "../auth/session/attempt.ts";
import { runInSlices } from "../base/steps.ts";
import { type Config, publicPortOf, sharesOrigin } from "../config/config.ts";
import { findByHost, hostName, originOf } from "../http/host-name.ts";
import { issuersOf } from "../policy/access.ts";
import { matchRequest } from "../policy/match.ts";
import { mcpObligation, resourceOf } from "../policy/mcp.ts";
import { NO_VARIABLES } from "../policy/path-pattern.ts";
import { plainUrl } from "../policy/validity.ts";

/** What the table's own issuer may ask of it. The code that reasons about routes is loaded when it is first needed. */
export function tableView(config: Config, port = publicPortOf(config), moreOpen: readonly string[] = []): TableView {
  const [{ table }, own] = [config, config.own!];
  const parsed = (url: string): URL | undefined => (URL.canParse(url) ? new URL(url) : undefined);
  const hosts = [...table.hosts.values()].filter(({ takesOwn, name }) => takesOwn && !name.startsWith("*"));
  const servers = hosts.flatMap(({ name, routes }) =>
    routes
      .filter(({ access, path }) => access.mcp && path.names.length === 0 && issuersOf(access).includes(own.issuer))
      .map((route) => originOf(name, port) + resourceOf({ route, variables: NO_VARIABLES }, { hostName: name }).path),
  );
  return {
    isLocal: own.isLocal,
    sharesOrigin: sharesOrigin(own, table),
    needsSecondFactor: own.written.secondFactor === "required",
    openRegistration: [...(own.written.openRegistration ?? []), ...moreOpen],
    signInLifetime: config.written.sessions.max,
    maxStale: own.written.maxStale,
    services: [...hosts.map(({ name }) => name), ...servers],
    serves: (host) => hostName(host) === host && findByHost(table.hosts, host)?.takesOwn === true,
    isCallback(url) {
      const host = parsed(url)?.hostname ?? "";
      return (
        url === originOf(host, port) + CALLBACK_PATH &&
        findByHost(table.hosts, host)?.login.includes(own.issuer) === true
      );
    },
    isMcp(url) {
      const { host = "", pathname = "/" } = parsed(url) ?? {};
      const found = matchRequest(table, "POST", host, pathname);
      const server = found.route && mcpObligation(found);
      if (!server || !issuersOf(server.route.access).includes(own.issuer)) return false;
      const { origin, path } = resourceOf(server, { hostName: found.hostName, publicPort: port });
      return plainUrl(url) === origin + path;
    },
    reach: async (claimsOn) =>
      runInSlices((await import("../analysis/people/own-people.ts")).openRoutes(table, port, claimsOn)),
    async explain(method, url, claimsOn) {
      const [{ explainFor }, { explanationText }] = await Promise.all([
        import("../analysis/people/own-people.ts"),
        import("../analysis/explain-text.ts"),
      ]);
      const explanation = explainFor(table, method, url, claimsOn);
      // A backend's URL and fixed headers may hold secrets from the environment.
      return { isAllowed: explanation.decision === "allow", text: explanationText({ ...explanation, backend: null }) };
    },
    routes: async () =>
      (await import("../analysis/routes.ts"))
        .listRoutes(table)
        .map(({ host, methods, path, rule }) => ({ host, methods: methods?.join(", ") ?? "", path, needs: rule })),
  };
}
