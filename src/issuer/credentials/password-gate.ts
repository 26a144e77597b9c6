import { timingSafeEqual } from "node:crypto";
import { LRUCache } from "lru-cache";
import { digest } from "../../base/digest.ts";
import { clientNetwork } from "../../http/address.ts";
import { FairQueue } from "../../limits/fair-queue.ts";
import { recordFailure } from "../audit/events.ts";
import type { Store } from "../db/store.ts";
import { foldedName, readUser, userTyped } from "../directory/read.ts";
import type { Call } from "../http/call.ts";
import { badRequest, loginRefused, overloaded } from "../model/api-error.ts";
import type { TokenRequest, User } from "../model/model.ts";
import { Judge } from "../tokens/entitlement.ts";
import { clearGuesses, countGuess, GUESSES, isKnownSource, refuseGuesser, rememberSource } from "./guesses.ts";
import { checkPassword, padWork } from "./passwords.ts";
import { Throttle } from "./throttle.ts";

const CHECKS = { running: 8, waiting: 1000, waitingPerClient: 500 };

/** Who tries a password or a secret. */
export type Origin = Pick<Call, "client" | "left" | "isLocal" | "isForwarded" | "subject">;

export interface PasswordTry {
  readonly name: string;
  readonly password: Buffer;
  /** What a program asks for. It must give the exact name, where a person may type theirs in any case, or their address. */
  readonly requested?: TokenRequest;
  /** The cookie that tells a person's browser. */
  readonly browser?: string | undefined;
}

/** Every password and secret is checked here, so that all ways in share one queue and one count of failures. */
export class PasswordGate {
  readonly #store: Store;
  readonly #throttle: Throttle;
  /** Apart, so that no name typed into a login counts against a client. */
  readonly #clientThrottle: Throttle;
  /** A name that is no user's is never stored, but must be locked out as a user's would be. */
  readonly #strangers: Throttle;
  readonly #queue = new FairQueue(CHECKS, (why) =>
    why === "full"
      ? overloaded("too many password checks are waiting")
      : badRequest("the caller left before the password was checked"),
  );
  /** By its stored hash, a quick hash of a secret that was right: a client sends it with every call. */
  readonly #knownSecrets = new LRUCache<string, Buffer>({ max: 10_000 });

  constructor(store: Store) {
    const now = (): number => store.now;
    this.#store = store;
    [this.#throttle, this.#clientThrottle, this.#strangers] = [
      new Throttle(now),
      new Throttle(now),
      new Throttle(now, GUESSES.password),
    ];
  }

  checkUser(call: Origin, { name, password, requested, browser }: PasswordTry): Promise<User> {
    const store = this.#store;
    return this.#queue.run(call.client, call.left, async () => {
      const user = await (requested ? readUser : userTyped)(store, name);
      // A name that is no user's may be a password typed into the wrong field.
      call.subject = user?.name;
      const refuse = async (reason: string): Promise<never> => {
        await padWork(store, user?.passwordHash);
        throw loginRefused(reason);
      };
      const from = requested ? clientNetwork(call.client) : browser;
      const isKnown = user && browser !== undefined && (await isKnownSource(store, user.name, browser));
      // A new password begins a new epoch, and so a new count in every process.
      return this.#throttle.attempt(
        `${isKnown ? browser : ""} ${user?.epoch} ${user?.name ?? foldedName(name)}`,
        call.client,
        async () => {
          if (user === undefined) return this.#strangers.attempt(foldedName(name), "", () => refuse("no such user"));
          const [guesser, actor] = [
            { kind: "password", user: user.name, from } as const,
            { name: user.name, address: call.client },
          ];
          const hasGuesses = await refuseGuesser(store, guesser);
          if (user.passwordHash === undefined || !(await checkPassword(password, user.passwordHash))) {
            await store.change(actor, (tx) => countGuess(tx, guesser));
            return refuse("wrong password");
          }
          // To bcrypt, a password is the same as that password repeated with NULs between.
          const isDefault = !call.isLocal && user.name === "admin" && password.toString().split("\0")[0] === "admin";
          const reason = isDefault
            ? STILL_ADMIN
            : requested
              ? await new Judge(store).objection(user, requested)
              : user.disabled && "the user is disabled";
          if (reason) {
            await store.change(actor, (tx) => recordFailure(tx, user.name, "access"));
            return refuse(reason);
          }
          if (hasGuesses || (requested && !(await isKnownSource(store, user.name, from!)))) {
            await store.change(actor, (tx) =>
              clearGuesses(tx, guesser).then(() => requested && rememberSource(tx, user, from)),
            );
          }
          return user;
        },
      );
    });
  }

  /** One of `readings` must be the secret. */
  checkClient(call: Origin, name: string, hash: string, readings: readonly string[]): Promise<void> {
    const quick = (secret: string): Buffer => Buffer.from(digest(hash + secret));
    // A proxy is often a client too. A visitor who has its address, as through a tunnel, must not lock it out.
    const counted = `${call.isForwarded ? "forwarded" : "direct"} ${name}`;
    return this.#clientThrottle.attempt(counted, call.client, async () => {
      const known = this.#knownSecrets.get(hash);
      for (const secret of readings) {
        const isRight = known
          ? timingSafeEqual(known, quick(secret))
          : await this.#queue.run(call.client, call.left, () => checkPassword(digest(secret), hash));
        if (isRight) return void this.#knownSecrets.set(hash, quick(secret));
      }
      throw loginRefused("wrong client secret");
    });
  }
}

const STILL_ADMIN =
  'the password of admin is still "admin", which works only from this machine: change it with "jwtd-ctl user update admin"';
