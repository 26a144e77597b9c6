import { timingSafeEqual } from "node:crypto";
import { LRUCache } from "lru-cache";
import { digest } from "../base/digest.ts";
import { loginRefused } from "./api-error.ts";
import { checkSecret } from "./clients.ts";
import type { Call } from "./http/call.ts";
import { LoginQueue } from "./login-queue.ts";
import type { Logins } from "./logins.ts";
import type { TokenRequest, User } from "./model.ts";
import type { Reader } from "./store/store.ts";
import { Throttle } from "./throttle.ts";

/** Every password and secret is checked here, so that all ways in share one queue and one count of failures. */
export class PasswordGate {
  readonly #store: Reader;
  readonly #logins: Logins;
  readonly #throttle = new Throttle();
  /** Apart, so that no name typed into a login counts against a client. */
  readonly #clientThrottle = new Throttle();
  readonly #queue = new LoginQueue();
  /** By its stored hash, a quick hash of a secret that was right: a client sends it with every call. */
  readonly #knownSecrets = new LRUCache<string, Buffer>({ max: 10_000 });

  constructor(store: Reader, logins: Logins) {
    this.#store = store;
    this.#logins = logins;
  }

  checkUser(call: Call, requested: TokenRequest, password: Buffer): Promise<User> {
    call.body = Buffer.alloc(0);
    return this.#queue.run(call.client, call.left, async () => {
      // A name that is no user's may be a password typed into the wrong field.
      call.subject = (await this.#store.get("user", requested.user))?.name;
      return this.#throttle.attempt(requested.user, call.client, async () => {
        const user = await this.#logins.check(requested, password);
        // To bcrypt, a password is the same as that password repeated with NULs between.
        if (call.isLocal || user.name !== "admin" || password.toString().split("\0")[0] !== "admin") return user;
        throw loginRefused(
          'the password of admin is still "admin", which works only from this machine: change it with "jwtd-ctl user update admin"',
        );
      });
    });
  }

  /** One of `readings` must be the secret. */
  checkClient(call: Call, name: string, hash: string, readings: readonly string[]): Promise<void> {
    const quick = (secret: string): Buffer => Buffer.from(digest(hash + secret));
    // A proxy is often a client too. A visitor who has its address, as through a tunnel, must not lock it out.
    const counted = `${call.isForwarded ? "forwarded" : "direct"} ${name}`;
    return this.#clientThrottle.attempt(counted, call.client, async () => {
      const known = this.#knownSecrets.get(hash);
      for (const secret of readings) {
        const isRight = known
          ? timingSafeEqual(known, quick(secret))
          : await this.#queue.run(call.client, call.left, () => checkSecret(secret, hash));
        if (!isRight) continue;
        this.#knownSecrets.set(hash, quick(secret));
        return;
      }
      throw loginRefused("wrong client secret");
    });
  }
}
