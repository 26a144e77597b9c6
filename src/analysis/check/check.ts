import type { X509Certificate } from "node:crypto";
import type { Config } from "../../config/config.ts";
import { isPublic } from "../../policy/access.ts";
import type { Problem } from "../../yaml/source.ts";
import { invariantProblems } from "../invariants/prove.ts";
import { Solver } from "../solver/solve.ts";
import { bypasses } from "./bypass.ts";
import { sharedIdentities } from "./identity.ts";
import { mcpBypasses } from "./mcp-bypass.ts";
import { fallsThrough, lookalikeGuard, neverWins } from "./order.ts";
import { redirectLoop } from "./redirects.ts";
import { sharedOrigin } from "./shared-origin.ts";
import { slips } from "./slips.ts";
import { strangers } from "./strangers.ts";
import { sharedAudiences, uncallableTools, unsatisfiable, unusedIssuers } from "./tokens.ts";
import { asProblems, type CodedProblem, HostProber, type Warning } from "./warning.ts";

const DAY = 86_400_000;
/** ACME clients renew with 30 days left, so by now one has been failing for a while. */
const EXPIRY_NOTICE = 21 * DAY;

/** All warnings about a table that loads. `certificates` are by host, as far as they were read. */
export function check(
  config: Config,
  certificates: ReadonlyMap<string, { certificate: X509Certificate }>,
  now: number,
): CodedProblem[] {
  const probers = probersOf(config);
  const ofRoutes = probers.flatMap((prober) =>
    prober.host.routes.flatMap((route) =>
      [neverWins, fallsThrough, lookalikeGuard, unsatisfiable, uncallableTools, redirectLoop].flatMap((lint) =>
        lint(prober, route),
      ),
    ),
  );
  const expiring = probers.flatMap((prober) => expires(prober, certificates.get(prober.host.name)?.certificate, now));
  return asProblems(config.file, [
    ...slips(config, probers),
    ...strangers(config),
    ...sharedOrigin(config),
    ...sharedIdentities(config.table),
    ...ofRoutes,
    ...bypasses(config.table, probers),
    ...mcpBypasses(config.table, probers),
    ...sharedAudiences(probers),
    ...unusedIssuers(config),
    ...expiring,
  ]);
}

/** What the server asks before it serves a table: its holes, its invariants, and the gravest warnings. */
export function problemsAtLoad(config: Config): Problem[] {
  const { file, table } = config;
  const probers = probersOf(config);
  const ofRoutes = probers.flatMap((prober) =>
    prober.host.routes.flatMap((route) =>
      isPublic(route.access)
        ? []
        : [...neverWins(prober, route), ...fallsThrough(prober, route).filter(({ isHole }) => isHole)],
    ),
  );
  const holes = [...bypasses(table, probers), ...mcpBypasses(table, probers), ...sharedIdentities(table)].filter(
    ({ isHole }) => isHole,
  );
  const problems = [
    ...asProblems(file, [
      ...slips(config, probers),
      ...strangers(config),
      ...sharedOrigin(config),
      ...ofRoutes,
      ...holes,
    ]),
    ...invariantProblems(config),
  ];
  // A line of the log has no other place for these.
  return problems.map(({ line, column, severity, message, example, fix }) => {
    return {
      file,
      line,
      column,
      severity,
      message: `${message}${example ? `; example: ${example}` : ""}; fix: ${fix}`,
    };
  });
}

/** For each issuer whose revoked tokens pass until they expire, since its keys are in a file that can name no feed. */
export function unfollowedFeeds({ issuers }: Config): string[] {
  const followed = new Set(issuers.filter(({ written }) => written.revocations).map(({ issuer }) => issuer.keySource));
  return issuers
    .filter(({ issuer, keys }) => "path" in keys && !followed.has(issuer.keySource) && !issuer.introspect?.always)
    .map(
      ({ issuer: { name } }) =>
        `note: no revocation feed is followed for the issuer ${name}, so its tokens pass until they expire. If it is jwtd's, give it "revocations"`,
    );
}

/** Every way round a route's rule that is known, whether or not the table ignores it. */
export function waysRound(config: Config, probers: readonly HostProber[]): Warning[] {
  const ofRoutes = probers.flatMap((prober) =>
    prober.host.routes.flatMap((route) => [...neverWins(prober, route), ...fallsThrough(prober, route)]),
  );
  const all = [
    ...slips(config, probers),
    ...ofRoutes,
    ...bypasses(config.table, probers, true),
    ...mcpBypasses(config.table, probers),
  ];
  return all.filter(({ roundOf }) => roundOf);
}

export function probersOf({ table }: Config): HostProber[] {
  const solver = new Solver();
  return [...table.hosts.values()].map((host) => new HostProber(solver, table, host));
}

function expires({ host, name }: HostProber, certificate: X509Certificate | undefined, now: number): Warning[] {
  const left = certificate ? Date.parse(certificate.validTo) - now : Infinity;
  if (left < 0 || left > EXPIRY_NOTICE) return [];
  const message = `the certificate of ${host.name} expires in ${Math.ceil(left / DAY)} days, on ${certificate!.validTo}`;
  return [
    {
      code: "certificate_expires",
      subject: host,
      message,
      example: { method: "GET", host: name, path: "/" },
      fix: "renew it",
    },
  ];
}
