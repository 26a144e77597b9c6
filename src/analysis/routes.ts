import type { Host, Route, Table } from "../policy/table.ts";
import { aligned, backendsText, methodsText, ruleText } from "./words.ts";

export interface RouteRow {
  readonly host: string;
  /** Null for all. */
  readonly methods: readonly string[] | null;
  readonly path: string;
  readonly exact: boolean;
  readonly rule: string;
  readonly issuers: readonly string[];
  readonly backend: string;
  readonly line: number;
}

export function listRoutes({ hosts }: Table): RouteRow[] {
  return [...hosts.values()].flatMap((host) =>
    host.routes.map((route) => ({
      host: host.name,
      methods: route.methods ? [...route.methods] : null,
      path: route.path.source,
      exact: route.path.exact,
      rule: needs(host, route),
      issuers: route.issuers.map(({ name }) => name),
      backend: backendsText(route),
      line: route.line,
    })),
  );
}

function needs({ identity }: Host, { rule, issuers }: Route): string {
  const ofIssuers = issuers.flatMap((issuer) => (issuer.rule ? [`from ${issuer.name}, ${ruleText(issuer.rule)}`] : []));
  const present = rule
    ? identity.filter(({ required }) => required).map(({ claim }) => `some claim ${claim.join(".")}`)
    : [];
  return [ruleText(rule), ...present, ...ofIssuers].join("; ");
}

export function routesText(rows: readonly RouteRow[]): string {
  const cells = rows.map(({ host, methods, path, exact, rule, issuers, backend, line }) => {
    return [
      host,
      methodsText(methods ?? undefined),
      exact ? `${path} (exact)` : path,
      rule,
      issuers.join(",") || "-",
      backend,
      String(line),
    ];
  });
  return aligned([["HOST", "METHODS", "PATH", "NEEDS", "ISSUERS", "BACKEND", "LINE"], ...cells]);
}
