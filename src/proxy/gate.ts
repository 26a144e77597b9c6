import { authorize, NO_TOKEN } from "../policy/authorize.ts";
import { type Match, matchRequest } from "../policy/match.ts";
import { Refusal } from "../policy/refusal.ts";
import type { Cors, Table } from "../policy/table.ts";
import { extractToken } from "../tokens/extract.ts";
import type { Verified, Verifier } from "../tokens/verifier.ts";
import { isPreflight, preflightHeaders } from "./cors.ts";
import { crossSiteRefusal } from "./cross-site.ts";
import type { Visit } from "./visit.ts";

/** What becomes of a request that is allowed. */
export type Onward = (visit: Visit, match: Match) => void;

/** The only way to a backend. Every request, by whatever protocol it came, is judged here against one table. */
export class Gate {
  readonly #table: Table;
  readonly #verifier: Verifier;
  readonly #onward: Onward;

  constructor(table: Table, verifier: Verifier, onward: Onward) {
    this.#table = table;
    this.#verifier = verifier;
    this.#onward = onward;
  }

  admit(visit: Visit): void {
    const { head, exchange } = visit;
    const found = (visit.found = matchRequest(this.#table, exchange.method, head.authority, head.target));
    if (head.fault) return visit.refuse(head.fault);
    if (found.host?.cors && found.target && isPreflight(exchange.method, head))
      return preflight(visit, found.host.cors);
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
    const { refusal } = (visit.decision = authorize(this.#table, match, credential, Date.now()));
    if (refusal) visit.refuse(refusal);
    else this.#onward(visit, match);
  }
}

function preflight(visit: Visit, cors: Cors): void {
  const headers = preflightHeaders(cors, visit.head);
  if (headers instanceof Refusal) return visit.refuse(headers);
  visit.answer(204, undefined, headers, undefined);
  visit.exchange.end();
}
