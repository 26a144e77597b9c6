/** An item of a Bag. */
export interface Placed {
  /** Its place there, which only the bag changes. */
  at: number;
}

/** A set for things that last as long as a request. The tables that a `Set` discards keep such things from being collected young. */
export class Bag<T extends Placed> {
  readonly #items: T[] = [];

  get size(): number {
    return this.#items.length;
  }

  add(item: T): void {
    item.at = this.#items.push(item) - 1;
  }

  /** False if it was not there. */
  delete(item: T): boolean {
    if (this.#items[item.at] !== item) return false;
    const last = this.#items.pop()!;
    if (last !== item) this.#items[(last.at = item.at)] = last;
    return true;
  }

  /** A copy, so that items can be deleted on the way. */
  list(): T[] {
    return this.#items.slice();
  }
}
