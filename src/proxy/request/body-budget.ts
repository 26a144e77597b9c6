import { Refusal } from "../../http/refusal.ts";

const MIB = 1024 * 1024;

/** In bytes, for each worker. */
export const BODY_LIMITS = {
  mcpBody: 4 * MIB,
  /** All the bodies that are held for one caller. */
  callerBodies: 16 * MIB,
  /** All that are held together. The last quarter is kept for small ones. */
  allBodies: 128 * MIB,
  smallBody: 64 * 1024,
};

export type BodyLimits = typeof BODY_LIMITS;

const RETRY = { headers: ["Retry-After", "1"] };
const CALLER_FULL = new Refusal("rate_limited", "this caller has too many large MCP requests under way", RETRY);
const ALL_FULL = new Refusal("proxy_busy", "the proxy holds too many MCP requests", RETRY);

/** One body's part of the budget. */
export interface Lease {
  /** Asks to hold this many bytes in all. */
  readonly grow: (size: number) => Refusal | undefined;
  readonly release: () => void;
}

/** Bounds the memory of the bodies that wait to be judged or sent. A stated length reserves nothing. */
export class BodyBudget {
  readonly limits: BodyLimits;
  readonly #byCaller = new Map<string, number>();
  #total = 0;

  constructor(limits?: Partial<BodyLimits>) {
    this.limits = { ...BODY_LIMITS, ...limits };
  }

  lease(caller: string): Lease {
    const { callerBodies, allBodies, smallBody } = this.limits;
    let held = 0;
    const hold = (size: number): undefined => {
      const own = (this.#byCaller.get(caller) ?? 0) + size - held;
      if (own === 0) this.#byCaller.delete(caller);
      else this.#byCaller.set(caller, own);
      this.#total += size - held;
      held = size;
    };
    return {
      grow: (size) => {
        if ((this.#byCaller.get(caller) ?? 0) + size - held > callerBodies) return CALLER_FULL;
        return this.#total + size - held > (size > smallBody ? allBodies * 0.75 : allBodies) ? ALL_FULL : hold(size);
      },
      release: () => hold(0),
    };
  }
}
