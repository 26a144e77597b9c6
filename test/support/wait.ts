import { setTimeout } from "node:timers/promises";

/** Things that arrive over time, such as log lines. */
export class Arrivals {
  items = [];
  #waiting = new Set<() => void>();

  add(item) {
    this.items.push(item);
    for (const check of this.#waiting) check();
  }

  /** The first item, from the index `from` on, that passes the test; now or when it comes. */
  find(test, from = 0): Promise<any> {
    return new Promise((resolve) => {
      const check = () => {
        for (; from < this.items.length; from++) {
          if (!test(this.items[from])) continue;
          this.#waiting.delete(check);
          return resolve(this.items[from]);
        }
      };
      this.#waiting.add(check);
      check();
    });
  }

  /** The same, among those still to come. */
  next(test) {
    return this.find(test, this.items.length);
  }
}

/** For a state that announces itself by no event, such as another program's port. Errors count as "not yet". */
export async function until(test) {
  let last;
  for (const deadline = Date.now() + 25_000; Date.now() < deadline; await setTimeout(20)) {
    try {
      const result = await test();
      if (result) return result;
    } catch (error) {
      last = error;
    }
  }
  throw new Error(`never became true: ${test}`, { cause: last });
}

/** Unlike `events.once`, it is not put off by an error before the close. */
export function closed(emitter) {
  return new Promise((resolve) => (emitter.closed ? resolve(undefined) : emitter.once("close", resolve)));
}
