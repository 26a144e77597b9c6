import type { Log } from "../common/log.ts";
import { subjectOf } from "../policy/claims.ts";
import type { Visit } from "./visit.ts";

/** W3C Trace Context §3.2. */
const TRACEPARENT = /^[0-9a-f]{2}-[0-9a-f]{32}-[0-9a-f]{16}-[0-9a-f]{2}$/;

/** One line a request. It never holds the query or a header's free text, where tokens travel. */
export function logVisit(log: Log, visit: Visit, status: number, milliseconds: number): void {
  const { found, decision, refusal, head } = visit;
  const judge = decision?.failed?.obligation.route;
  const guard = judge === found?.route ? undefined : judge;
  const traceparent = head.get("traceparent");
  log.info(
    {
      id: visit.id,
      client: visit.client,
      method: head.method.slice(0, 32),
      host: found?.hostName,
      path: found?.target?.path.slice(0, 1024),
      route: found?.route?.path.source,
      line: found?.route?.line,
      subject: decision?.claims && subjectOf(decision.claims),
      status,
      ms: Math.round(milliseconds * 10) / 10,
      error: refusal?.error,
      cause: refusal?.cause,
      guard: guard?.path.source,
      guardLine: guard?.line,
      traceparent: traceparent !== undefined && TRACEPARENT.test(traceparent) ? traceparent : undefined,
    },
    "request",
  );
}
