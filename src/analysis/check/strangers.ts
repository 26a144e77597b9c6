import type { Config } from "../../config/config.ts";
import { keepsStrangersOut, sharedIssuer, sharedLogin } from "../../config/shared-issuers.ts";
import { issuersOf, tokenRuleOf } from "../../policy/access.ts";
import type { Warning } from "./warning.ts";

/** Routes that take a shared issuer's tokens without asking whose they are. One warning speaks for a host's. */
export function strangers({ issuers, table }: Config): Warning[] {
  return issuers.flatMap(({ issuer, written }) => {
    const shared = written.client ? sharedLogin(issuer) : sharedIssuer(issuer.iss);
    if (!shared || written.anyTenant || written.anyAccount || written.ignore?.includes("shared_issuer")) return [];
    if (keepsStrangersOut(issuer.rule, shared)) return [];
    return [...table.hosts.values()].flatMap((host): Warning[] => {
      const [route, ...others] = host.routes.filter(
        ({ access, ignore }) =>
          issuersOf(access).includes(issuer) &&
          !ignore.includes("shared_issuer") &&
          !keepsStrangersOut(tokenRuleOf(access)!.rule, shared),
      );
      if (route === undefined) return [];
      const more = others.length === 0 ? "" : `, and ${others.length} more of this host's routes`;
      return [
        {
          code: "shared_issuer",
          subject: route,
          isHole: true,
          message: `strangers get in: anyone with ${shared.anyoneWith} can get a token from ${issuer.iss} that opens ${route.path.source}${more}`,
          example: undefined,
          fix: `add ${shared.example} to the "claims" of the issuer ${issuer.name}, or "anyTenant: true" if everyone is welcome`,
        },
      ];
    });
  });
}
