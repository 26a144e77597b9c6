/** The part of the places that a caller who holds many cannot take. */
const KEPT_FOR_OTHERS = 1 / 4;

/** A fixed number of places, and a bounded queue for them. First come, first served, but no caller gets the last ones. */
export class Slots {
  readonly #maxQueued: number;
  readonly #kept: number;
  /** Who waits, by the function that gives them their place. */
  readonly #queue = new Map<() => void, string>();
  readonly #held = new Map<string, number>();
  #free: number;

  constructor(count: number, maxQueued: number) {
    this.#free = count;
    this.#kept = Math.floor(count * KEPT_FOR_OTHERS);
    this.#maxQueued = maxQueued;
  }

  /** False if none is free for this caller. The fewer are left, the fewer they may hold. */
  take(caller: string): boolean {
    const held = this.#held.get(caller) ?? 0;
    if (this.#free <= Math.min(this.#kept, held)) return false;
    this.#free--;
    this.#held.set(caller, held + 1);
    return true;
  }

  /** `granted` is called once it holds a place. False if the queue is full. */
  wait(caller: string, granted: () => void): boolean {
    if (this.#queue.size >= this.#maxQueued) return false;
    this.#queue.set(granted, caller);
    return true;
  }

  stopWaiting(granted: () => void): void {
    this.#queue.delete(granted);
  }

  release(caller: string): void {
    if (this.#queue.size === 0) this.#handOver(caller);
    // undici lets a turn of the event loop pass before it reuses a connection, and until then would open another.
    else setImmediate(() => setImmediate(() => this.#handOver(caller)));
  }

  #handOver(from: string): void {
    const held = this.#held.get(from)! - 1;
    if (held === 0) this.#held.delete(from);
    else this.#held.set(from, held);
    this.#free++;
    for (const [granted, caller] of this.#queue) {
      if (this.#free === 0) return;
      if (!this.take(caller)) continue;
      this.#queue.delete(granted);
      granted();
    }
  }
}
