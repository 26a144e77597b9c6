import { headerKey } from "../../config/keys/headers.ts";
import { issuersOf } from "../../policy/access.ts";
import { serversOf } from "../../policy/backend.ts";
import type { Host, IdentityHeader, Issuer, Route, Table } from "../../policy/table.ts";
import { templateText } from "../../policy/template.ts";
import type { Warning } from "./warning.ts";

/** Claims that applications take for one person's name. */
const NAMES =
  /^(?:sub|user|user_?(?:id|name)|preferred_username|login|nickname|upn|unique_name|oid|uid|email|cognito:username)$/;

interface Filler {
  readonly issuer: Issuer;
  /** No other issuer's person can have the same value. */
  readonly kind: "qualified" | "verified" | "bare";
}

/** Identity headers in which two issuers' people look the same to a backend. One hole speaks for a host's header. */
export function sharedIdentities({ hosts }: Table): Warning[] {
  const fillers = new Map<string, Filler[]>();
  const warnings = new Map<string, Warning>();
  for (const host of hosts.values()) {
    for (const route of host.routes.filter(({ ignore }) => !ignore.includes("shared_identity"))) {
      for (const header of route.filters.identity.filter(({ claim }) => NAMES.test(claim.join(".")))) {
        for (const server of serversOf(route)) {
          const key = `${server || host.name} ${headerKey(header.name)}`;
          const known = fillers.get(key) ?? fillers.set(key, []).get(key)!;
          for (const issuer of issuersOf(route.access)) {
            const own = { issuer, kind: kindOf(header, issuer, route) };
            const other = known.find((each) => collide(each, own));
            const place = `${host.name} ${header.name}`;
            if (other && !warnings.has(place)) warnings.set(place, hole(host, route, header, other.issuer, issuer));
            if (!known.some((each) => each.issuer === issuer && each.kind === own.kind)) known.push(own);
          }
        }
      }
    }
  }
  return [...warnings.values()];
}

function kindOf({ claim, qualify }: IdentityHeader, issuer: Issuer, { access }: Route): Filler["kind"] {
  if (qualify) return "qualified";
  const demandsIt = [issuer.rule, access.token?.rule].some((rule) =>
    rule?.requirements.some(
      ({ key, values }) => templateText(key[0]!) === "email_verified" && values.map(templateText).join() === "true",
    ),
  );
  return claim.join(".") === "email" && (issuer.email === "verified" || demandsIt) ? "verified" : "bare";
}

/** Entries with one `iss` and two keys are one issuer that is changing its key. */
function collide(a: Filler, b: Filler): boolean {
  const isSame =
    a.issuer.keySource === b.issuer.keySource || (a.issuer.iss !== undefined && a.issuer.iss === b.issuer.iss);
  return !isSame && (a.kind === "bare" || b.kind === "bare");
}

function hole(host: Host, route: Route, header: IdentityHeader, a: Issuer, b: Issuer): Warning {
  const claim = header.claim.join(".");
  return {
    code: "shared_identity",
    subject: route,
    isHole: true,
    message: `the issuers ${a.name} and ${b.name} can each have someone with the same ${claim}, and the backend cannot tell them apart in ${header.name}`,
    example: undefined,
    fix: `write "${header.name}: {claim: ${claim}, qualify: true}" in the "identity" of ${host.name} and of each host on its backend, which then gets ${b.name}:VALUE`,
  };
}
