import type { Authenticated } from "../../auth/authenticated.ts";
import { EXPIRED } from "../../auth/jwt/verifier.ts";
import { Bag, type Placed } from "../../base/bag.ts";
import type { Clock } from "../../base/clock.ts";
import { Refusal } from "../../http/refusal.ts";
import { authorize } from "../../policy/authorize.ts";
import { instant, MAX_OVERTIME } from "../../policy/validity.ts";
import type { RequestContext } from "./context.ts";

const SWEEP_MS = 250;
/** An answer goes on for this long while its credential cannot be checked. */
const MAX_UNCHECKED = 10_000;

/** What a request is taken for. A `stream` has no natural end, and a `download` has a known one. */
export type AnswerKind = "stream" | "download" | "unknown";

/** One request that a backend is answering. */
export class Watch implements Placed {
  at = 0;
  kind: AnswerKind = "unknown";
  /** Ends the request, in the way that suits what its answer has become. */
  end: (why: Refusal) => void;
  /** As the latest table that was asked has judged it. */
  judged: RequestContext;
  /** Its credential is being looked up. */
  isWaiting = false;
  expiredAt: number | undefined;
  uncheckedSince: number | undefined;

  constructor(context: RequestContext) {
    this.judged = context;
    this.end = (why) => context.refuse(why);
  }
}

/** Judges a request anew, by the current table. It gives the same context if that table has judged it. */
export type Rejudge = (context: RequestContext) => RequestContext | Promise<RequestContext | Refusal>;

/**
 * The requests under way. Each ends when its token is revoked or its session is signed out. A stream also ends when
 * its token expires, or when a new table would refuse it.
 */
export class Streams {
  readonly #open = new Bag<Watch>();
  readonly #clock: Clock;
  readonly #leeway: () => number;
  readonly #rejudge: Rejudge;
  readonly #timer = setInterval(() => this.#sweep(), SWEEP_MS).unref();

  constructor(clock: Clock, leeway: () => number, rejudge: Rejudge) {
    this.#clock = clock;
    this.#leeway = leeway;
    this.#rejudge = rejudge;
  }

  watch(context: RequestContext): Watch {
    const watch = new Watch(context);
    this.#open.add(watch);
    return watch;
  }

  forget(watch: Watch): void {
    this.#open.delete(watch);
  }

  close(): void {
    clearInterval(this.#timer);
  }

  #sweep(): void {
    for (const watch of this.#open.list()) {
      if (watch.isWaiting) continue;
      const why = this.#check(watch);
      if (why instanceof Promise) {
        watch.isWaiting = true;
        void why.then((settled) => this.#settle(watch, settled));
      } else this.#settle(watch, why);
    }
  }

  #check(watch: Watch): Refusal | undefined | Promise<Refusal | undefined> {
    const judged = watch.kind === "stream" ? this.#rejudge(watch.judged) : watch.judged;
    if (judged instanceof Promise) {
      return judged.then((latest) => (latest instanceof Refusal ? latest : void (watch.judged = latest)));
    }
    const { credential, match } = judged;
    if (credential instanceof Refusal) return undefined;
    const now = this.#clock();
    if (watch.expiredAt === undefined && now >= expiryOf(judged, credential) + this.#leeway()) watch.expiredAt = now;
    const overtime =
      !match.route.filters.closeOnExpiry || watch.kind === "download"
        ? Infinity
        : watch.kind === "stream"
          ? 0
          : MAX_OVERTIME;
    if (watch.expiredAt !== undefined && now - watch.expiredAt >= overtime) return EXPIRED;
    const latest = credential.recheck(now);
    return latest instanceof Promise
      ? latest.then((settled) => this.#judge(watch, settled))
      : this.#judge(watch, latest);
  }

  /** Claims change when a session is refreshed or a provider is asked again, and must still meet the rule. */
  #judge(watch: Watch, latest: Authenticated | Refusal): Refusal | undefined {
    const { judged } = watch;
    if (latest === EXPIRED) return void (watch.expiredAt ??= this.#clock());
    if (latest instanceof Refusal) return latest;
    if (latest === judged.credential && !latest.isSession) return undefined;
    judged.credential = latest;
    const { refusal } = authorize(judged.match, { client: judged.client, credential: latest, now: this.#clock() });
    return refusal?.error === "token_expired" ? undefined : refusal;
  }

  #settle(watch: Watch, why: Refusal | undefined): void {
    watch.isWaiting = false;
    // A feed that is down has had its `maxStale` already.
    const isFault = why?.status === 503 && why.error !== "revocations_unavailable";
    watch.uncheckedSince = isFault ? (watch.uncheckedSince ?? this.#clock()) : undefined;
    if (why === undefined || (isFault && this.#clock() - watch.uncheckedSince! < MAX_UNCHECKED)) return;
    if (this.#open.delete(watch)) watch.end(why);
  }
}

/** When a token expires, or is past an issuer's `maxAge`. A session tells of its end when it is rechecked. */
function expiryOf({ decision }: RequestContext, { claims, isSession }: Authenticated): number {
  if (isSession) return Infinity;
  const maxAge = Math.min(...decision!.checks.map(({ issuer }) => issuer?.maxAge ?? Infinity));
  return Math.min(instant(claims.exp) ?? Infinity, (instant(claims.iat) ?? Infinity) + maxAge);
}
