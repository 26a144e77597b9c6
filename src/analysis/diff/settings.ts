import type { Config } from "../../config/config.ts";
import type { Host, Route } from "../../policy/table.ts";
import { templateText } from "../../policy/template.ts";
import { backendsText } from "../words.ts";

/** A difference that is no rule, but that a reviewer should see. */
export interface Change {
  readonly where: string;
  readonly what: string;
  readonly old: string;
  readonly new: string;
}

type Settings = Readonly<Record<string, string | number | boolean | undefined>>;

function differences(where: string, old: Settings, now: Settings): Change[] {
  return [...new Set([...Object.keys(old), ...Object.keys(now)])]
    .map((what) => ({ where, what, old: String(old[what] ?? "") || "none", new: String(now[what] ?? "") || "none" }))
    .filter((change) => change.old !== change.new);
}

export function tableChanges(before: Config, after: Config): Change[] {
  return differences(
    "the table",
    { trustedProxies: before.trustedProxies.join(", ") },
    { trustedProxies: after.trustedProxies.join(", ") },
  );
}

/** Each route is compared with those that had its requests before, whatever their paths. */
export function hostChanges(
  name: string,
  former: Host,
  host: Host,
  predecessors: ReadonlyMap<Route, ReadonlySet<Route>>,
): Change[] {
  const changes = [...predecessors].flatMap(([route, olds]) =>
    [...olds].flatMap((old) => differences(name + route.path.source, routeSettings(old), routeSettings(route))),
  );
  const unique = new Map(changes.map((change) => [JSON.stringify(change), change]));
  return [...differences(name, hostSettings(former), hostSettings(host)), ...unique.values()];
}

function hostSettings({ tokenLocations, identity, cors, clientCa }: Host): Settings {
  return {
    clientCa,
    token: tokenLocations.map(({ kind, name }) => `${kind}:${name}`).join(", "),
    cors: cors && JSON.stringify({ ...cors, origins: [...cors.origins] }),
    ...Object.fromEntries(
      identity.map(({ name, claim, join }) => [
        `identity ${name}`,
        claim.join(".") + (join === "," ? "" : ` joined by ${join}`),
      ]),
    ),
  };
}

function routeSettings(route: Route): Settings {
  return {
    backend: backendsText(route),
    stripPrefix: route.strip > 0 ? `${route.strip} of the path's segments` : undefined,
    closeOnExpiry: route.closeOnExpiry,
    backendTls: [route.upstream.ca?.name, route.upstream.serverName].filter(Boolean).join(", "),
    timeout: `${route.timeout / 1000}s`,
    maxBody: route.maxBody,
    rateLimit:
      route.rateLimit &&
      `${route.rateLimit.requests} in ${route.rateLimit.per / 1000}s by ${route.rateLimit.by?.join(".") ?? "ip"}`,
    ...Object.fromEntries(
      route.setHeaders.map(({ name, value }) => [`header ${name}`, value ? templateText(value) : "removed"]),
    ),
  };
}

/** Changes that may let someone in, of whom no example can be given. */
export function findTrustChanges(before: Config, after: Config): string[] {
  const found: string[] = [];
  if (after.table.leeway > before.table.leeway) {
    found.push("the leeway has grown, so tokens pass for longer after they expire");
  }
  for (const now of after.issuers) {
    const { name, keySource } = now.issuer;
    const old =
      before.issuers.find(({ issuer }) => issuer.name === name) ??
      before.issuers.find(({ issuer }) => issuer.keySource === keySource);
    if (old && old.issuer.keySource !== keySource) {
      found.push(`the issuer ${name} has its keys from another source, which may hold other keys`);
    }
  }
  for (const old of before.issuers.filter(({ revocations }) => revocations)) {
    const kept = after.issuers.some(
      ({ issuer, revocations, maxStale }) =>
        issuer.keySource === old.issuer.keySource && revocations === old.revocations && maxStale <= old.maxStale,
    );
    if (!kept) {
      found.push(
        `the revocations of the issuer ${old.issuer.name} are not followed as before, so revoked tokens may pass`,
      );
    }
  }
  return found;
}
