import { clientNetwork } from "../http/address.ts";

/** A number of places, of which one client address may hold only some. */
export class Shares {
  readonly #each: number;
  readonly #held = new Map<string, number>();
  #free: number;

  constructor(total: number, each: number) {
    this.#free = total;
    this.#each = each;
  }

  /** A function that gives the places back, to be called once. Undefined if there are too few for this client. */
  take(address: string, count = 1): (() => void) | undefined {
    const client = clientNetwork(address);
    const held = this.#held.get(client) ?? 0;
    if (count > this.#free || held + count > this.#each) return undefined;
    this.#free -= count;
    this.#held.set(client, held + count);
    return () => {
      this.#free += count;
      const left = this.#held.get(client)! - count;
      if (left > 0) this.#held.set(client, left);
      else this.#held.delete(client);
    };
  }
}
