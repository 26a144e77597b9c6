import { authorize, type Decision, NO_TOKEN } from "../policy/authorize.ts";
import { type Match, matchRequest, type Miss } from "../policy/match.ts";
import { Refusal } from "../policy/refusal.ts";
import type { Cors, Table } from "../policy/table.ts";
import { extractToken } from "../tokens/extract.ts";
import type { Verified, Verifier } from "../tokens/verifier.ts";
import { isPreflight, preflightHeaders } from "./cors.ts";
import { crossSiteRefusal } from "./cross-site.ts";
import { type Count, overLimit } from "./rate-limit.ts";
import type { Visit } from "./visit.ts";

/** What differs between the proxy's own port and forward-auth. */
export interface Door {
  readonly answersPreflights: boolean;
  /** Why the request may not come this way, whatever its token. */
  screen(visit: Visit, found: Match | Miss): Refusal | undefined;
  /** Takes a request that is allowed. */
  pass(visit: Visit, match: Match): void;
}

/** The only way to a backend. Every request, by whatever protocol it came, is judged here against one table. */
export class Gate {
  readonly #table: Table;
  readonly #verifier: Verifier;
  readonly #count: Count;
  readonly #door: Door;

  constructor(table: Table, verifier: Verifier, count: Count, door: Door) {
    this.#table = table;
    this.#verifier = verifier;
    this.#count = count;
    this.#door = door;
  }

  admit(visit: Visit): void {
    const { head } = visit;
    const found = (visit.found = matchRequest(this.#table, head.method, head.authority, head.target));
    const fault = head.fault ?? this.#door.screen(visit, found);
    if (fault) return visit.refuse(fault);
    if (found.host?.cors && found.target && this.#door.answersPreflights && isPreflight(head)) {
      return preflight(visit, found.host.cors);
    }
    if (found.refusal) return visit.refuse(found.refusal);

    if (found.obligations.length === 0) return this.#decide(visit, found, NO_TOKEN);
    const carried = extractToken(found.host.tokenLocations, head, found.target.query);
    if (carried instanceof Refusal) return this.#decide(visit, found, carried);
    const forged = carried.location.kind === "cookie" ? crossSiteRefusal(visit, found.host.cors) : undefined;
    if (forged) return this.#decide(visit, found, forged);

    const token = (visit.token = carried.token);
    const known = this.#verifier.recall(token, found.obligations);
    if (known) return this.#decide(visit, found, known);
    this.#verifier
      .verify(token, found.obligations)
      .then((credential) => this.#decide(visit, found, credential))
      .catch((error: unknown) => visit.fail(error));
  }

  #decide(visit: Visit, match: Match, credential: Verified | Refusal): void {
    if (visit.closed) return;
    if (!(credential instanceof Refusal)) visit.proof = credential.proof;
    const decision = (visit.decision = authorize(this.#table, match, credential, Date.now()));
    const { rateLimit } = match.route;
    if (decision.refusal || !rateLimit) return this.#conclude(visit, decision, decision.refusal);
    overLimit(this.#count, rateLimit, decision, visit.client)
      .then((refusal) => this.#conclude(visit, decision, refusal))
      .catch((error: unknown) => visit.fail(error));
  }

  #conclude(visit: Visit, { match }: Decision, refusal: Refusal | undefined): void {
    if (refusal) visit.refuse(refusal);
    else if (!visit.closed) this.#door.pass(visit, match);
  }
}

function preflight(visit: Visit, cors: Cors): void {
  const headers = preflightHeaders(cors, visit.head);
  if (headers instanceof Refusal) return visit.refuse(headers);
  visit.answer(204, undefined, headers, undefined);
  visit.exchange.end();
}
