// Short-lived proofs that the issuer itself wrote some text. Nothing is stored for one, so a page that is only looked at costs nothing.
import { createHmac, randomBytes } from "node:crypto";
import type { Clock } from "../../base/clock.ts";
import { digest } from "../../base/digest.ts";
import { saveSetting, settingOf, type Store, type Transaction } from "../db/store.ts";
import { newSecret } from "../db/tickets.ts";
import { JWTD } from "../model/model.ts";

export class Stamps {
  readonly #key: string;
  readonly #clock: Clock;

  private constructor(key: string, clock: Clock) {
    this.#key = key;
    this.#clock = clock;
  }

  /** Its key opens nothing by itself, so the store holds it as it is. */
  static async open(store: Store): Promise<Stamps> {
    const make = async (tx: Transaction): Promise<string> => {
      const key = (await settingOf(tx, "stamps")) ?? newSecret();
      await saveSetting(tx, "stamps", key);
      return key;
    };
    return new Stamps((await settingOf(store, "stamps")) ?? (await store.change(JWTD, make)), () => store.now);
  }

  make(purpose: string, lifetime: number): string {
    return this.#signed(purpose, `${Math.floor(this.#clock() + lifetime)}.${randomBytes(16).toString("base64url")}`);
  }

  holds(purpose: string, stamp: string): boolean {
    const text = stamp.slice(0, stamp.lastIndexOf("."));
    return parseInt(text) > this.#clock() && digest(stamp) === digest(this.#signed(purpose, text));
  }

  #signed(purpose: string, text: string): string {
    return `${text}.${createHmac("sha256", this.#key)
      .update(JSON.stringify([purpose, text]))
      .digest("base64url")}`;
  }
}
