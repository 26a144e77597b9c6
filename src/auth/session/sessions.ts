import { randomBytes } from "node:crypto";
import type { Clock } from "../../base/clock.ts";
import { digest } from "../../base/digest.ts";
import { messageOf } from "../../base/errors.ts";
import { Refusal } from "../../http/refusal.ts";
import type { Host, Issuer } from "../../policy/table.ts";
import type { SharedState } from "../../state/shared-state.ts";
import { REVOKED } from "../jwt/revocation-id.ts";
import { EXPIRED } from "../jwt/verifier.ts";
import { SessionCache } from "./cache.ts";
import {
  expiryOf,
  isOverdue,
  isRefreshDue,
  isTouchDue,
  type Lifetimes,
  refreshTime,
  vouchedUntil,
} from "./lifetimes.ts";
import type { Login } from "./login.ts";
import { type ProviderGrant, LoginError, type LogoutNotice } from "./provider.ts";
import { Session } from "./session.ts";
import { type SessionRecord, SessionStore } from "./store.ts";
import { SessionUpdates } from "./updates.ts";

const ID = /^[\w-]{43}$/;
/** Twice the age at which a logout token is refused. */
const LOGOUT_TOKEN_MEMORY = 20 * 60_000;
const ENDED = new Refusal("token_expired", "the session has ended");

/** What the current table says. */
export interface SessionSettings extends Lifetimes {
  readonly logins: ReadonlyMap<Issuer, Login>;
  readonly hostOf: (name: string) => Host | undefined;
}

/** Begins, finds and ends sessions. It outlives reloads. */
export class Sessions {
  readonly store: SessionStore;
  readonly #updates: SessionUpdates;
  readonly #clock: Clock;
  readonly #loading = new Map<string, Promise<Session | Refusal>>();
  #cache = new SessionCache();
  #settings!: SessionSettings;

  constructor(state: SharedState, clock: Clock, warn: (issuer: string, message: string) => void) {
    this.store = new SessionStore(state);
    this.#updates = new SessionUpdates(this.store, clock, () => this.#settings, warn);
    this.#clock = clock;
  }

  use(settings: SessionSettings): void {
    this.#settings = settings;
    this.#cache = new SessionCache();
  }

  loginsOf(hostName: string): Login[] {
    return this.#settings.hostOf(hostName)?.login.map((issuer) => this.#settings.logins.get(issuer)!) ?? [];
  }

  /** The session with this cookie. One that is in use needs no promise. */
  find(id: string, hostName: string): Session | Refusal | Promise<Session | Refusal> {
    const found = this.#find(id, hostName);
    return found instanceof Promise ? found.then(live) : live(found);
  }

  #find(id: string, hostName: string): Session | Refusal | Promise<Session | Refusal> {
    const cached = this.#cache.get(id);
    const freshness = cached && this.#serves(cached.session, hostName) ? this.#cache.freshness(cached) : "stale";
    if (freshness === "stale") return ID.test(id) ? this.#loadOnce(id, hostName) : ENDED;
    if (freshness === "ageing") void this.#loadOnce(id, hostName);
    return this.#used(cached!.session);
  }

  /** Resolves to the cookie's value, once the session is stored. `askedAt` is from before the provider was asked. */
  async begin(host: string, login: Login, grant: ProviderGrant, askedAt: number): Promise<string> {
    const id = randomBytes(32).toString("base64url");
    const { sid, sub } = grant.sources.id_token;
    const own = typeof sid === "string" ? logoutName(login, "sid", sid) : logoutName(login, "sub without sid", sub);
    const names = login.provider.readLogoutToken ? [logoutName(login, "sub", sub), own] : [];
    const anchors = await Promise.all(names.map((name) => this.store.anchor(name, this.#settings.max)));
    for (const name of names) {
      const time = await this.store.loggedOutAt(name);
      if (time < askedAt || time > this.#clock()) continue;
      await this.store.endAll(name, time, this.#settings.max);
      throw new LoginError("login_refused", "the provider signed this person out while they were signing in");
    }
    const now = this.#clock();
    const times = { created: askedAt, used: now, refreshed: now, refreshAt: refreshTime(grant, now) };
    const record = { host, binding: login.binding, grant, logoutNames: [digest(id), ...names], anchors, ...times };
    await this.store.create(id, record, this.expiryOf(record) - now);
    return id;
  }

  /** Ends a session, whatever state its tokens or the store are in. Resolves to what it was, if that can be read. */
  async end(id: string, hostName: string): Promise<SessionRecord | undefined> {
    const record = ID.test(id) ? await this.store.read(id).catch(() => null) : undefined;
    if (record !== null && record?.host !== hostName) return undefined;
    const known = record ?? this.#cache.get(id)?.session.record;
    await this.store.end(id, this.#settings.max).catch(() => undefined);
    this.#cache.doubtAll();
    return known;
  }

  /** Ends the sessions that a provider names. A notice that is sent again does not end later ones. */
  async endAll(login: Login, { jti, sid, sub }: LogoutNotice): Promise<void> {
    const notice = JSON.stringify([login.binding, jti]);
    if (await this.store.isUsed(notice).catch(() => false)) return;
    const names = [
      ...(sid === undefined ? [] : [logoutName(login, "sid", sid)]),
      ...(sub === undefined ? [] : [logoutName(login, sid === undefined ? "sub" : "sub without sid", sub)]),
    ];
    const endings = await Promise.allSettled(
      names.map((name) => this.store.endAll(name, this.#clock(), this.#settings.max)),
    );
    this.#cache.doubtAll();
    for (const ending of endings) if (ending.status === "rejected") throw ending.reason;
    await this.store.markUsed(notice, LOGOUT_TOKEN_MEMORY).catch(() => undefined);
  }

  /** When the session ends unless it is used again, in milliseconds since 1970. */
  expiryOf(record: SessionRecord): number {
    return expiryOf(record, this.#settings);
  }

  async close(): Promise<void> {
    await Promise.all([this.#updates.close(), ...this.#loading.values()]);
    await this.store.close();
  }

  /** Whether it can be used as it was read, provided that the store still holds it. */
  #serves({ record, login }: Session, hostName: string): boolean {
    const now = this.#clock();
    return record.host === hostName && !isOverdue(record, this.#settings, now) && !this.#endOf(record, login, now);
  }

  /** Begins what a use of the session makes due, without holding the request up. */
  #used(session: Session): Session {
    const { id, record, login } = session;
    const now = this.#clock();
    const isDue = isRefreshDue(record, this.#settings, now) || isTouchDue(record, this.#settings, now);
    if (isDue && !this.#updates.isRunning(id)) {
      this.#updates.run(id, login).then(
        () => this.#cache.delete(id),
        () => undefined,
      );
    }
    return session;
  }

  #loadOnce(id: string, hostName: string): Promise<Session | Refusal> {
    const key = `${id} ${hostName}`;
    let loading = this.#loading.get(key);
    if (loading === undefined) {
      // A copy, since a slice would keep the whole Cookie header alive in the cache.
      loading = this.#load(Buffer.from(id).toString(), hostName)
        .catch(storeFailure)
        .finally(() => this.#loading.delete(key));
      this.#loading.set(key, loading);
    }
    return loading;
  }

  async #load(id: string, hostName: string): Promise<Session | Refusal> {
    const [cache, checkedAt] = [this.#cache, performance.now()];
    await this.store.checkEndable();
    const cached = cache.get(id);
    const stamp = cached && (await this.store.stamp(id, cached.session.record));
    if (cached && stamp === cached.stamp && this.#serves(cached.session, hostName)) {
      cached.checkedAt = checkedAt;
      return this.#used(cached.session);
    }
    const session = await this.#read(id, hostName);
    if (session instanceof Session) cache.set({ session, stamp, checkedAt });
    else if (cached?.session.record.host === hostName) cache.delete(id);
    return session;
  }

  async #read(id: string, hostName: string): Promise<Session | Refusal> {
    let record = await this.store.read(id);
    const login = this.loginsOf(hostName).find(({ binding }) => binding === record?.binding);
    if (login === undefined || record?.host !== hostName) return ENDED;
    await login.ready();
    let end = await this.#storedEndOf(record, login);
    const [settings, now] = [this.#settings, this.#clock()];
    const isDue = isRefreshDue(record, settings, now);
    if (end === undefined && (isDue ? isOverdue(record, settings, now) : isTouchDue(record, settings, now))) {
      // A use that cannot be written down costs nothing but some idle time.
      await this.#updates.wait(id, login, record).catch((error: unknown) => isDue && Promise.reject(error as Error));
      record = await this.store.read(id);
      end = await this.#storedEndOf(record, login);
    }
    if (end || record === undefined) {
      await this.store.remove(id).catch(() => undefined);
      return end ?? ENDED;
    }
    if (this.#clock() >= vouchedUntil(record, settings)) {
      return new LoginError("login_unavailable", record.problem ?? "the tokens have expired").refusal;
    }
    return this.#used(this.#sessionOf(id, record, login));
  }

  #sessionOf(id: string, record: SessionRecord, login: Login): Session {
    // A download may outlive a session that has run out, but not one that was signed out.
    const tell = async (found: Session | Refusal): Promise<Session | Refusal> => {
      if (found !== ENDED || this.#clock() < this.expiryOf(record)) return found;
      if (login.revocation(record.grant) === REVOKED) return REVOKED;
      return this.store.isLoggedOut(record).then((isOut) => (isOut ? ENDED : EXPIRED), storeFailure);
    };
    return new Session(id, record, login, () => {
      const found = this.find(id, record.host);
      return found instanceof Promise ? found.then(tell) : found;
    });
  }

  #endOf(record: SessionRecord, login: Login, now: number): Refusal | undefined {
    if (now >= this.expiryOf(record)) return ENDED;
    return login.revocation(record.grant) === REVOKED ? REVOKED : undefined;
  }

  async #storedEndOf(record: SessionRecord | undefined, login: Login): Promise<Refusal | undefined> {
    return record === undefined || (await this.store.isLoggedOut(record))
      ? ENDED
      : this.#endOf(record, login, this.#clock());
  }
}

function live(found: Session | Refusal): Session | Refusal | Promise<Session | Refusal> {
  return found instanceof Refusal ? found : found.live;
}

/** For an error from the store. A LoginError speaks for itself. */
export function storeFailure(error: unknown): Refusal {
  if (error instanceof LoginError) return error.refusal;
  return new Refusal("sessions_unavailable", "the store of sessions cannot be reached", { detail: messageOf(error) });
}

function logoutName({ binding }: Login, kind: string, value: unknown): string {
  return digest(JSON.stringify([binding, kind, value]));
}
