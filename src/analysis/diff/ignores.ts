import type { Config } from "../../config/config.ts";
import { newlyIgnored } from "../../config/keys/ignore.ts";
import type { Route } from "../../policy/table.ts";
import { methodsText } from "../words.ts";

/** An `ignore` of a hole lets a table load that has one, now or after a later edit. */
export function ignoreDoubts(before: Config, after: Config): string[] {
  const doubts = (where: string, old: readonly string[] | undefined, now: readonly string[] | undefined): string[] =>
    newlyIgnored(old, now).map((code) => `${where} now ignores the hole ${code}`);
  const ofIssuers = after.issuers.flatMap(({ issuer, written }) =>
    doubts(
      `the issuer ${issuer.name}`,
      before.issuers.find((old) => old.issuer.name === issuer.name)?.written.ignore,
      written.ignore,
    ),
  );
  const ofHosts = [...after.table.hosts.values()].flatMap((host) => {
    const old = before.table.hosts.get(host.name);
    const keyOf = ({ path, methods }: Route): string => `${path.source} ${path.exact} ${methodsText(methods)}`;
    const formers = new Map(old?.routes.map((route) => [keyOf(route), route.ignore]));
    return [
      ...doubts(host.name, old?.ignore, host.ignore),
      ...host.routes.flatMap((route) =>
        doubts(host.name + route.path.source, [...host.ignore, ...(formers.get(keyOf(route)) ?? [])], route.ignore),
      ),
    ];
  });
  return [...ofIssuers, ...ofHosts];
}
