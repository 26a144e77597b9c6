import { createHmac, randomBytes, timingSafeEqual } from "node:crypto";
import type { Clock } from "../base/clock.ts";
import { messageOf } from "../base/errors.ts";
import { Refusal } from "../http/refusal.ts";
import { readOrMake } from "../state/shared-secret.ts";
import type { SharedState } from "../state/shared-state.ts";

/** The key is read again after this time, so that workers agree soon after the state was emptied. */
const REREAD = 60_000;
const RETRY = 2000;
/** The characters of the signature that are kept: 132 bits. */
const SIGNATURE = 22;

/** Binds each `Mcp-Session-Id` to its owner by a signature at its end. Nothing is stored but one key. */
export class McpSessions {
  readonly #state: SharedState;
  readonly #clock: Clock;
  #key: string | undefined;
  #problem = "";
  #readAt = -Infinity;
  #reading: Promise<void> | undefined;

  constructor(state: SharedState, clock: Clock) {
    this.#state = state;
    this.#clock = clock;
  }

  /** Gives a promise while there is no key yet. It never rejects, since a server with no sessions needs none. */
  prepare(): Promise<void> | undefined {
    if (Math.abs(this.#clock() - this.#readAt) > (this.#key === undefined ? RETRY : REREAD)) {
      this.#reading ??= readOrMake(this.#state, "mcp-keys/sessions", () => randomBytes(32).toString("base64url"))
        .then(
          (key) => void (this.#key = key),
          (error: unknown) => void (this.#problem = messageOf(error)),
        )
        .finally(() => ([this.#reading, this.#readAt] = [undefined, this.#clock()]));
    }
    return this.#key === undefined ? this.#reading : undefined;
  }

  /** The id that `owner` gets in place of the server's. */
  sign(id: string, owner: string): string | Refusal {
    if (this.#key === undefined) {
      return new Refusal("sessions_unavailable", "MCP sessions cannot be checked", { detail: this.#problem });
    }
    return `${id}.${createHmac("sha256", this.#key).update(`${owner}\n${id}`).digest("base64url").slice(0, SIGNATURE)}`;
  }

  /** The server's id, if this one was given to `owner`. */
  open(given: string, owner: string): string | Refusal | undefined {
    const id = given.slice(0, -SIGNATURE - 1);
    const signed = this.sign(id, owner);
    if (signed instanceof Refusal) return signed;
    const [a, b] = [Buffer.from(signed), Buffer.from(given)];
    return a.length === b.length && timingSafeEqual(a, b) ? id : undefined;
  }
}
