import type { X509Certificate } from "node:crypto";
import type { Config } from "../../config/config.ts";
import { stripPrefixBypasses } from "./bypass.ts";
import { fallsThrough, lookalikeGuard, neverWins } from "./order.ts";
import { sharedAudiences, unsatisfiable, unusedIssuers } from "./tokens.ts";
import { asProblems, type CodedProblem, Survey, type Warning } from "./warning.ts";

const DAY = 86_400_000;
/** ACME clients renew with 30 days left, so by now one has been failing for a while. */
const EXPIRY_NOTICE = 21 * DAY;

/** All warnings about a table that loads. `certificates` are by host, as far as they were read. */
export function check(
  config: Config,
  certificates: ReadonlyMap<string, { certificate: X509Certificate }>,
  now: number,
): CodedProblem[] {
  const surveys = surveysOf(config);
  const ofRoutes = surveys.flatMap((survey) =>
    survey.host.routes.flatMap((route) =>
      [neverWins, fallsThrough, lookalikeGuard, unsatisfiable].flatMap((lint) => lint(survey, route)),
    ),
  );
  const expiring = surveys.flatMap((survey) => expires(survey, certificates.get(survey.host.name)?.certificate, now));
  return asProblems(config.file, [
    ...ofRoutes,
    ...stripPrefixBypasses(surveys),
    ...sharedAudiences(surveys),
    ...unusedIssuers(config),
    ...expiring,
  ]);
}

/** Protected routes that protect nothing. It is quick, and grave enough for the server to say at every load. */
export function deadProtections(config: Config): CodedProblem[] {
  const warnings = surveysOf(config).flatMap((survey) =>
    survey.host.routes.flatMap((route) => (route.rule ? neverWins(survey, route) : [])),
  );
  return asProblems(config.file, warnings);
}

function surveysOf({ table }: Config): Survey[] {
  return [...table.hosts.values()].map((host) => new Survey(table, host));
}

function expires({ host, name }: Survey, certificate: X509Certificate | undefined, now: number): Warning[] {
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
