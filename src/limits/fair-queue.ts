import { clientNetwork } from "../http/address.ts";

export interface QueueLimits {
  readonly running: number;
  readonly waiting: number;
  readonly waitingPerClient: number;
}

/** Work that waits its turn. Clients take turns, so one's flood delays another very little. */
export class FairQueue {
  readonly #limits: QueueLimits;
  readonly #refusal: (why: "full" | "left") => Error;
  /** What starts each waiting job, by client. The first client is next. */
  readonly #byClient = new Map<string, Set<() => void>>();
  #waiting = 0;
  #running = 0;

  constructor(limits: QueueLimits, refusal: (why: "full" | "left") => Error) {
    this.#limits = limits;
    this.#refusal = refusal;
  }

  /** A caller who has `left` before their turn gives up the place at once. */
  async run<T>(address: string, left: AbortSignal | undefined, work: () => Promise<T>): Promise<T> {
    if (left?.aborted) throw this.#refusal("left");
    if (this.#running < this.#limits.running) this.#running++;
    else await this.#turn(clientNetwork(address), left);
    try {
      return await work();
    } finally {
      this.#startNext();
    }
  }

  #turn(client: string, left: AbortSignal | undefined): Promise<void> {
    const own = this.#byClient.get(client) ?? new Set();
    if (own.size >= this.#limits.waitingPerClient || this.#waiting >= this.#limits.waiting) throw this.#refusal("full");
    return new Promise((resolve, reject) => {
      const remove = (): void => {
        left?.removeEventListener("abort", leave);
        this.#waiting--;
        own.delete(start);
        if (own.size === 0) this.#byClient.delete(client);
      };
      const start = (): void => {
        remove();
        resolve();
      };
      const leave = (): void => {
        remove();
        reject(this.#refusal("left"));
      };
      left?.addEventListener("abort", leave);
      this.#waiting++;
      this.#byClient.set(client, own.add(start));
    });
  }

  #startNext(): void {
    const [next] = this.#byClient;
    if (next === undefined) {
      this.#running--;
      return;
    }
    const [client, own] = next;
    this.#byClient.delete(client);
    this.#byClient.set(client, own);
    const [start] = own;
    start!();
  }
}
