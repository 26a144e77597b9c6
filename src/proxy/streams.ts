import { Refusal } from "../policy/refusal.ts";
import { instant } from "../policy/validity.ts";
import type { Proof, Verifier } from "../tokens/verifier.ts";
import type { Visit } from "./visit.ts";

const SWEEP_MS = 250;
const EXPIRED = new Refusal("token_expired", "the token expired while its stream was open");

interface Open {
  readonly proof: Proof;
  readonly expires: number;
  readonly end: (why: Refusal) => void;
}

/** The open WebSockets and event streams, each of which ends with its token. */
export class Streams {
  readonly #open = new Set<Open>();
  readonly #current: () => { verifier: Verifier; leeway: number };
  readonly #timer = setInterval(() => this.#sweep(), SWEEP_MS).unref();

  /** A stream may outlive many reloads, so it is judged by the `current` table's issuers. */
  constructor(current: () => { verifier: Verifier; leeway: number }) {
    this.#current = current;
  }

  watch({ proof, found, exchange }: Visit, end: Open["end"]): void {
    if (proof === undefined || !found?.route?.closeOnExpiry) return;
    const open = { proof, expires: instant(proof.claims.exp)!, end };
    this.#open.add(open);
    exchange.onClose(() => this.#open.delete(open));
  }

  close(): void {
    clearInterval(this.#timer);
  }

  #sweep(): void {
    const { verifier, leeway } = this.#current();
    const now = Date.now();
    for (const open of this.#open) {
      const why = now >= open.expires + leeway ? EXPIRED : verifier.withdrawal(open.proof);
      if (why === undefined) continue;
      this.#open.delete(open);
      open.end(why);
    }
  }
}
