import { messageOf } from "../../base/errors.ts";
import type { HealthCheck } from "../../policy/table.ts";
import type { Client } from "./client.ts";
import type { ClientFactory } from "./connect.ts";
import type { BackendLimits } from "./limits.ts";
import { PinnedConnections } from "./pinned-connections.ts";
import { probe } from "./probe.ts";
import { Slots } from "./slots.ts";
import type { Clock } from "../../base/clock.ts";

const FIRST_EJECTION = 1000;
const MAX_EJECTION = 10_000;
/** One lost check may be bad luck. */
const FAILED_CHECKS = 2;

export interface MemberOptions {
  readonly origin: string;
  readonly openClient: ClientFactory;
  readonly check: HealthCheck | undefined;
  readonly maxConnections: number;
  readonly limits: BackendLimits;
  readonly warn: (message: string) => void;
  readonly clock: Clock;
}

/** One backend of a pool: its connections, its load and its health. */
export class Member {
  readonly origin: string;
  readonly client: Client;
  readonly logins: PinnedConnections;
  /** One for each request that has left, until it ends or becomes a long stream. */
  readonly slots: Slots;
  /** Requests under way. */
  busy = 0;
  readonly #warn: (message: string) => void;
  readonly #clock: Clock;
  #failedConnections = 0;
  #ejectedUntil = 0;
  #failedChecks = 0;
  #timer: NodeJS.Timeout | undefined;
  #closed = false;

  constructor({ origin, openClient, check, maxConnections, limits, warn, clock }: MemberOptions) {
    this.#clock = clock;
    this.origin = origin;
    this.client = openClient(false);
    this.logins = new PinnedConnections(() => openClient(true), limits.logins);
    this.slots = new Slots(maxConnections, limits.queued);
    this.#warn = warn;
    if (check) void this.#watch(check, true);
  }

  /** It fails its health check, and gets no requests. */
  get isDown(): boolean {
    return this.#failedChecks >= FAILED_CHECKS;
  }

  /** A connection failed of late, so it gets only the requests that no other can take. */
  get isEjected(): boolean {
    return this.#failedConnections > 0 && this.#clock() < this.#ejectedUntil;
  }

  get isHealthy(): boolean {
    return !this.isDown && this.#failedConnections === 0;
  }

  connectionFailed(): void {
    if (this.isEjected) return;
    this.#ejectedUntil = this.#clock() + Math.min(FIRST_EJECTION * 2 ** this.#failedConnections++, MAX_EJECTION);
  }

  connected(): void {
    this.#failedConnections = 0;
  }

  close(): void {
    this.#closed = true;
    clearTimeout(this.#timer);
    this.client.close();
    this.logins.destroy();
  }

  async #watch(check: HealthCheck, isFirst = false): Promise<void> {
    const fault = await probe(this.client, check).then(() => undefined, messageOf);
    if (this.#closed) return;
    const wasDown = this.isDown;
    this.#failedChecks = fault === undefined ? 0 : this.#failedChecks + (isFirst ? FAILED_CHECKS : 1);
    if (fault === undefined) this.connected();
    if (this.isDown !== wasDown) {
      this.#warn(this.isDown ? `it fails its health check: ${fault}` : "it passes its health check again");
    }
    this.#timer = setTimeout(() => void this.#watch(check), check.every).unref();
  }
}
