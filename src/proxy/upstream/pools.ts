import type { Backend, Table, Upstream } from "../../policy/table.ts";
import { clientFactory } from "./connect.ts";
import { BACKEND_LIMITS, type BackendLimits } from "./limits.ts";
import { Member } from "./member.ts";
import type { Clock } from "../../base/clock.ts";
import { usesTls } from "../../policy/backend.ts";

export interface Choice {
  readonly backend: Backend;
  readonly member: Member;
}

/** The backends that share a route's requests. */
export class Pool {
  readonly #choices: readonly Choice[];
  #turn = 0;

  constructor(choices: readonly Choice[]) {
    this.#choices = choices;
  }

  /** The least busy of those that are up and have not been tried; equals take turns. */
  pick(tried: readonly Choice[]): Choice | undefined {
    const choices = this.#choices;
    let best: Choice | undefined;
    let lowest = Infinity;
    this.#turn = (this.#turn + 1) % choices.length;
    for (let step = 0; step < choices.length; step++) {
      const choice = choices[(this.#turn + step) % choices.length]!;
      const { isDown, isEjected, busy } = choice.member;
      const load = isEjected ? busy + Number.MAX_SAFE_INTEGER / 2 : busy;
      if (isDown || load >= lowest || tried.includes(choice)) continue;
      best = choice;
      lowest = load;
    }
    return best;
  }
}

/** Every route's pool. A backend keeps its connections and its health through a reload that leaves it unchanged. */
export class Pools {
  readonly limits: BackendLimits;
  readonly #warn: (origin: string, message: string) => void;
  readonly #clock: Clock;
  readonly #pools = new WeakMap<Upstream, Pool>();
  #members = new Map<string, Member>();

  constructor(warn: (origin: string, message: string) => void, clock: Clock, limits?: Partial<BackendLimits>) {
    this.limits = { ...BACKEND_LIMITS, ...limits };
    this.#clock = clock;
    this.#warn = warn;
  }

  get members(): Iterable<Member> {
    return this.#members.values();
  }

  of(upstream: Upstream): Pool {
    return this.#pools.get(upstream)!;
  }

  /** `authorities` holds the content of each `backendTls.ca`, by its path. */
  use(table: Table, authorities: ReadonlyMap<string, string>): void {
    const earlier = this.#members;
    this.#members = new Map();
    for (const { action } of [...table.hosts.values()].flatMap((host) => host.routes)) {
      if (action.kind !== "forward") continue;
      const { upstream } = action;
      const { backends, ca, serverName, healthCheck, maxConnections } = upstream;
      const choices = backends.map((backend) => {
        const { origin } = backend;
        const tls = usesTls(backend) ? { ca: ca && authorities.get(ca.path), serverName } : {};
        const key = JSON.stringify([origin, tls, healthCheck, maxConnections]);
        let member = this.#members.get(key) ?? earlier.get(key);
        member ??= new Member({
          origin,
          openClient: clientFactory(backend, tls, this.limits),
          check: healthCheck,
          maxConnections,
          limits: this.limits,
          warn: (message) => this.#warn(origin, message),
          clock: this.#clock,
        });
        this.#members.set(key, member);
        return { backend, member };
      });
      this.#pools.set(upstream, new Pool(choices));
    }
    for (const [key, member] of earlier) if (!this.#members.has(key)) member.close();
  }

  destroy(): void {
    for (const member of this.#members.values()) {
      member.close();
      member.client.destroy();
    }
  }
}
