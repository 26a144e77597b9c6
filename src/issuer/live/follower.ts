import { messageOf } from "../../base/errors.ts";
import type { Log } from "../../base/log.ts";
import { eventOf } from "../audit/events.ts";
import type { Tables } from "../db/tables.ts";
import type { OpenStore } from "../store/open-store.ts";
import type { Signer } from "../tokens/signer.ts";
import { currentKeys } from "../tokens/signing-keys.ts";

const POLL = 250;
const PRUNE_EVERY = 60_000;
const PAGE = 1000;

/** Told of what has happened in the store, by whichever process. */
export interface Changes {
  /** Undefined if so much has that nothing known can be trusted. */
  events(events: readonly Tables["events"][] | undefined): void;
  /** Runs at each look, after that. */
  each?(): Promise<void>;
}

/** Keeps a server up with its store: the file's edits, the ends that come, the keys that rotate, and all events. */
export class Follower {
  /** Why the last look failed. */
  problem: string | undefined;
  readonly #store: OpenStore;
  readonly #log: Log;
  readonly #changes: Changes;
  /** The signer of a store that has its own keys. */
  readonly #signer: Signer | undefined;
  readonly #isFirst: boolean;
  #last: Pick<Tables["events"], "id" | "time"> | undefined;
  #heardAt = performance.now();
  #tendedAt = -Infinity;
  #looking: Promise<void> | undefined;
  #timer: NodeJS.Timeout | undefined;

  /** Of the processes that share a log, only the first writes the events there, and prunes. */
  constructor(store: OpenStore, log: Log, changes: Changes, signer: Signer | undefined, isFirst = true) {
    [this.#store, this.#log, this.#changes, this.#signer, this.#isFirst] = [store, log, changes, signer, isFirst];
  }

  /** Since the store was last seen to have nothing newer. */
  get age(): number {
    return performance.now() - this.#heardAt;
  }

  async start(): Promise<void> {
    this.#last = await this.#newest();
    this.#timer = setInterval(() => void this.look(), POLL).unref();
  }

  look(): Promise<void> {
    if (this.#timer === undefined) return Promise.resolve();
    return (this.#looking ??= this.#look()
      .then(
        () => {
          if (this.problem !== undefined) this.#log.warn("the store is back");
          this.problem = undefined;
        },
        (error: unknown) => {
          if (this.problem !== messageOf(error)) this.#log.error(`cannot follow the store: ${messageOf(error)}`);
          this.problem = messageOf(error);
        },
      )
      .finally(() => (this.#looking = undefined)));
  }

  async close(): Promise<void> {
    clearInterval(this.#timer);
    this.#timer = undefined;
    await this.#looking;
  }

  #newest(): Promise<Pick<Tables["events"], "id" | "time"> | undefined> {
    return this.#store.db.selectFrom("events").select(["id", "time"]).orderBy("id", "desc").limit(1).executeTakeFirst();
  }

  async #look(): Promise<void> {
    const [store, last, began] = [this.#store, this.#last, performance.now()];
    // The last one is read again: if it is gone or another, the store has been replaced.
    const rows = await store.db
      .selectFrom("events")
      .selectAll()
      .where("id", ">=", last?.id ?? 0)
      .orderBy("id")
      .limit(PAGE)
      .execute();
    const isSame = last === undefined || (rows[0]?.id === last.id && rows[0].time === last.time);
    const added = isSame ? rows.slice(last ? 1 : 0) : [];
    const isWhole = isSame && rows.length < PAGE;
    this.#last = isSame ? rows.at(-1) : await this.#newest();
    if (added.length > 0 || !isWhole) this.#changes.events(isWhole ? added : undefined);
    if (this.#isFirst) for (const row of added) this.#log.info({ ...eventOf(row), time: undefined }, "audit");
    await this.#changes.each?.();
    this.#heardAt = began;

    const isDue = Math.abs(store.now - this.#tendedAt) > PRUNE_EVERY;
    const hasNewKeys = !isWhole || added.some(({ action }) => /^(?:signing-key|store)\./.test(action));
    // Set first, so that a failure is tried again at the next look only where keys may be out of date.
    this.#tendedAt = hasNewKeys ? -Infinity : isDue ? store.now : this.#tendedAt;
    if (this.#signer && (isDue || hasNewKeys)) this.#signer.ring = await currentKeys(store, this.#signer.ring);
    if (hasNewKeys) this.#tendedAt = store.now;
    // These write, and may have to wait. Reading must not wait with them.
    const upkeep = store.catchUp().then(() => (isDue && this.#isFirst ? store.prune() : undefined));
    void upkeep.catch((error: unknown) => isDue && this.#log.error(`cannot write to the store: ${messageOf(error)}`));
  }
}
