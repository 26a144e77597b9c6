import type { Log } from "../common/log.ts";
import { subjectOf } from "../policy/claims.ts";
import type { Visit } from "./visit.ts";

/** nginx's status for a client that left before any answer. */
const CLIENT_LEFT = 499;

/** One line a request. It never holds the query or a header's value, where tokens travel. */
export function logVisit(log: Log, visit: Visit): void {
  const { found, decision, refusal } = visit;
  const judge = decision?.failed?.obligation.route;
  const guard = judge === found?.route ? undefined : judge;
  log.info(
    {
      id: visit.id,
      client: visit.client,
      method: visit.exchange.method,
      host: found?.hostName,
      path: found?.target?.path.slice(0, 1024),
      route: found?.route?.path.source,
      line: found?.route?.line,
      subject: decision?.claims && subjectOf(decision.claims),
      status: visit.status ?? CLIENT_LEFT,
      ms: Math.round((performance.now() - visit.started) * 10) / 10,
      error: refusal?.error,
      cause: refusal?.cause,
      guard: guard?.path.source,
      guardLine: guard?.line,
    },
    "request",
  );
}
