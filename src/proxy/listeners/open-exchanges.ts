import { Bag, type Placed } from "../../base/bag.ts";
import { Refusal } from "../../http/refusal.ts";
import type { Exchange } from "./exchange.ts";

/** How often in one `sendTime` the exchanges are looked at. */
const CHECKS = 10;

interface Entry extends Placed {
  readonly exchange: Exchange;
  /** How far it had got at the last check, if it was blocked then. */
  sent: number | undefined;
  idleChecks: number;
}

/** The requests under way. One whose reader has stopped is ended, at no cost in timers to the others. */
export class OpenExchanges {
  readonly #open = new Bag<Entry>();
  readonly #stalled: Refusal;
  readonly #timer: NodeJS.Timeout;

  constructor(sendTime: number) {
    this.#stalled = new Refusal("request_timeout", `data was waiting, and none was read for ${sendTime / 1000}s`);
    this.#timer = setInterval(() => this.#check(), sendTime / CHECKS).unref();
  }

  get size(): number {
    return this.#open.size;
  }

  add(exchange: Exchange): void {
    const entry: Entry = { exchange, at: 0, sent: undefined, idleChecks: 0 };
    this.#open.add(entry);
    exchange.onClose(() => this.#open.delete(entry));
  }

  close(): void {
    clearInterval(this.#timer);
  }

  #check(): void {
    for (const entry of this.#open.list()) {
      const sent = entry.exchange.blockedAt();
      entry.idleChecks = sent !== undefined && sent === entry.sent ? entry.idleChecks + 1 : 0;
      entry.sent = sent;
      if (entry.idleChecks === CHECKS) entry.exchange.drop(this.#stalled);
    }
  }
}
