// The issuer of a table with `store`, as the proxy's own process runs it.
import { LRUCache } from "lru-cache";
import type { KeySource } from "../auth/jwt/key-source.ts";
import type { Lookup, OwnIssuer, Standing, TableView } from "../auth/session/own-issuer.ts";
import type { Provider } from "../auth/session/provider.ts";
import type { Clock } from "../base/clock.ts";
import { digest } from "../base/digest.ts";
import { messageOf, UserError } from "../base/errors.ts";
import type { Log } from "../base/log.ts";
import { Refusal } from "../http/refusal.ts";
import type { Claims } from "../policy/claims.ts";
import { SESSION_CLIENT } from "../policy/own-issuer.ts";
import { dayOf } from "./audit/events.ts";
import { saveVisits, type Visit } from "./audit/visits.ts";
import { consoleEndpoints } from "./console/console.ts";
import { PasswordGate } from "./credentials/password-gate.ts";
import { inBatches } from "./db/database.ts";
import { EVERYONE, requiresSecondFactor, saveSetting, settingOf, type Transaction } from "./db/store.ts";
import { rightsOf } from "./directory/read.ts";
import { dispatcher } from "./http/dispatch.ts";
import { feedEndpoints } from "./http/feed-endpoint.ts";
import { parseIssuerUrl, underPath } from "./http/issuer-url.ts";
import { createRouter } from "./http/router.ts";
import { Follower } from "./live/follower.ts";
import { RevokedTokens } from "./live/revoked.ts";
import { sessionProvider } from "./live/session-provider.ts";
import { Standings } from "./live/standings.ts";
import { JWTD } from "./model/model.ts";
import { partsOf, providerEndpoints } from "./oauth/provider.ts";
import { claimsOnRequest, expectStepUp } from "./oauth/step-up.ts";
import type { DocumentNetwork, Parts } from "./sign-in/parts.ts";
import { readSignIn } from "./sign-in/records.ts";
import type { OpenStore } from "./store/open-store.ts";
import { MissingStore, openStore } from "./store/open.ts";
import { sessionClaims } from "./tokens/entitlement.ts";
import { listGrants } from "./tokens/grants.ts";
import { Issuance } from "./tokens/issuance.ts";
import { lifetimeOf } from "./tokens/lifetime.ts";
import { rejudge } from "./tokens/revoke.ts";
import { Signer } from "./tokens/signer.ts";
import { currentKeys } from "./tokens/signing-keys.ts";

const HOUR = 3_600_000;
const SAVE_EVERY = 20_000;
/** Past this many different counts, they are written at once. */
const MAX_VISITS = 20_000;

export interface InProxySettings {
  readonly url: string;
  readonly store: string;
  readonly secret: string | undefined;
  readonly table: () => TableView;
  readonly log: Log;
  readonly clock?: Clock | undefined;
  /** Of the workers, only the first logs the events and prunes the store. */
  readonly isFirst: boolean;
  readonly network?: DocumentNetwork | undefined;
}

export class InProxyIssuer implements OwnIssuer {
  readonly store: OpenStore;
  readonly keys: KeySource;
  readonly provider: Provider;
  readonly answer: OwnIssuer["answer"];
  /** What this process has done, by action, for the metrics. */
  readonly counts = { signIns: 0, failures: 0 };
  readonly #parts: Parts;
  readonly #log: Log;
  readonly #follower: Follower;
  readonly #standings: Standings;
  readonly #revoked: RevokedTokens;
  readonly #stopping = new AbortController();
  readonly #tokens = new LRUCache<string, { standing: Standing; until: number; token: Promise<string> }>({ max: 5000 });
  readonly #timer = setInterval(() => void this.save(), SAVE_EVERY).unref();
  #visits = new Map<string, Visit>();
  #today = { day: "", from: 0 };

  private constructor(store: OpenStore, parts: Parts, { table, log, isFirst }: InProxySettings) {
    [this.store, this.#parts, this.#log] = [store, parts, log];
    const outage = (): string | undefined =>
      follower.age > table().maxStale ? (follower.problem ?? "it does not answer") : undefined;
    const [standings, revoked] = ([this.#standings, this.#revoked] = [
      new Standings(store, outage),
      new RevokedTokens(store),
    ] as const);
    const forget = (events: readonly { affects?: string | null | undefined }[] | undefined): void => {
      if (events === undefined) revoked.rewind();
      for (const { affects } of events ?? [{ affects: EVERYONE }]) {
        if (typeof affects === "string") standings.forget(affects);
      }
    };
    const follower = (this.#follower = new Follower(
      store,
      log,
      { events: forget, each: () => revoked.catchUp() },
      parts.signer,
      isFirst,
    ));
    store.listeners.add((events) => {
      forget(events);
      if (events.length > 0) void this.catchUp();
      this.counts.signIns += events.filter(({ action }) => action === "sign-in").length;
    });
    this.keys = {
      get keys() {
        return parts.signer.ring.keys;
      },
      problem: undefined,
      revocations: {
        has: (id) => revoked.has(id),
        get isStale() {
          return outage() !== undefined;
        },
        get age() {
          return follower.age;
        },
        get problem() {
          return follower.problem;
        },
        starting: undefined,
      },
      seek: () => Promise.resolve(),
    };
    this.provider = sessionProvider(parts);
    const endpoints = [
      ...providerEndpoints(parts),
      ...feedEndpoints(store, this.#stopping.signal),
      ...consoleEndpoints(parts),
    ];
    const answer = dispatcher({ route: underPath(parts.url, createRouter(endpoints)) });
    this.answer = async (request) => {
      const answered = await answer({ ...request, isLocal: table().isLocal });
      if (answered.refused?.error === "no_route" && request.headers["sec-fetch-mode"] === "navigate") {
        const { headers, body } = parts.browsers.message(
          "There is no such page",
          "Check the address, or start from your applications.",
        );
        return { ...answered, headers: headers!, body: body as Buffer };
      }
      if (request.method === "POST" && /^(?:login_refused|forbidden)$/.test(answered.refused?.error ?? "")) {
        this.counts.failures++;
      }
      return answered;
    };
  }

  static async open(settings: InProxySettings): Promise<InProxyIssuer> {
    const { table, network } = settings;
    const store = await openStore(settings.store, { secret: settings.secret, clock: settings.clock }).catch(
      (error: unknown) => {
        throw error instanceof MissingStore
          ? new UserError(`${error.message}: make one with "jwtd-ctl init", or bring it back with "jwtd-ctl restore"`)
          : error;
      },
    );
    try {
      const signer = new Signer(settings.url, await currentKeys(store));
      const parts = await partsOf({
        url: parseIssuerUrl(settings.url),
        store,
        signer,
        tokens: new Issuance(store, signer),
        gate: new PasswordGate(store),
        lifetime: lifetimeOf(undefined, Infinity),
        refreshLifetime: 720 * HOUR,
        openResources: () => table().openRegistration,
        table,
        network,
      });
      const issuer = new InProxyIssuer(store, parts, settings);
      await issuer.#follower.start();
      await issuer.#revoked.catchUp();
      return issuer;
    } catch (error) {
      await store.close();
      throw error;
    }
  }

  /** Writes into the store what the table says of the issuer, so that it binds `jwtd` and `jwtd-ctl` too. */
  async adoptTable(secret: string | undefined): Promise<void> {
    this.store.vault.source = { ...this.store.vault.source, text: secret };
    const { store, table, url } = this.#parts;
    const needs = table()!.needsSecondFactor;
    if ((await settingOf(store, "issuer")) === url.name && (await requiresSecondFactor(store)) === needs) return;
    await store.change(JWTD, async (tx) => {
      await saveSetting(tx, "issuer", url.name);
      if ((await requiresSecondFactor(tx)) === needs) return;
      const [before, after] = [!needs, needs].map((is) => ({ secondFactor: is ? "required" : "optional" }));
      await saveSetting(tx, "secondFactor", after!.secondFactor);
      tx.record({ action: "setting.update", target: "secondFactor", before, after, affects: EVERYONE });
      if (needs) await rejudge(tx, await listGrants(tx, "login"));
    });
  }

  /** Adds a table to the trail. `gainsOver` is given the one that was loaded last, which the store keeps encrypted. */
  async recordTable(
    file: string,
    text: string,
    gainsOver: (earlier: string) => Promise<readonly string[]>,
  ): Promise<void> {
    const { store } = this;
    const sealed = await settingOf(store, "table");
    // One that does not open must not keep this one from the trail.
    const earlier = sealed && (await store.vault.open(store, sealed).catch(() => undefined));
    const gains = earlier === undefined || earlier === text ? [] : await gainsOver(earlier);
    await store.change(JWTD, async (tx) => {
      await saveSetting(tx, "table", await store.vault.seal(tx, text));
      const version = (each: string): string => digest(each).slice(0, 12);
      tx.record({
        action: "table.load",
        target: file,
        before: earlier && { version: version(earlier) },
        after: { version: version(text), gains },
      });
    });
  }

  session(signIn: string, host: string): Lookup {
    return this.#standings.session(signIn, host);
  }

  key(key: string): Lookup {
    return this.#standings.key(key);
  }

  async accessToken(id: string, host: string): Promise<string | Refusal> {
    const standing = await this.session(id, host);
    if (standing instanceof Refusal) return standing;
    const { store, tokens, lifetime, signer } = this.#parts;
    const name = `${signer.ring.keys[0]!.kid} ${id} ${host}`;
    const mint = async (tx: Transaction): Promise<string> => {
      const { user, signIn } = (await readSignIn(tx, "id", id))!;
      const { labels, scope, groups } = sessionClaims(user, await rightsOf(tx, user), host);
      const claims = { service: host, aud: host, labels, scope, groups, sid: id };
      const request = {
        user: user.name,
        claims,
        bySchema: false,
        lifetime,
        service: host,
        byTable: true as const,
        client: SESSION_CLIENT,
      };
      return (await tokens.start(tx, user, { ...request, signIn: { id, created: signIn.created, amr: signIn.amr } }))
        .issued.token;
    };
    let known = this.#tokens.get(name);
    if (known?.standing !== standing || store.now > known.until) {
      this.#tokens.set(name, (known = { standing, until: store.now + lifetime / 2, token: store.change(JWTD, mint) }));
    }
    return known.token.catch((error: unknown) => {
      this.#tokens.delete(name);
      return new Refusal("sessions_unavailable", "no token can be made for the backend", { detail: messageOf(error) });
    });
  }

  claimsFor(subject: string, host: string, scope: string): Promise<Claims> {
    return claimsOnRequest(this.store, subject, host, scope);
  }

  expectStepUp(claims: Claims): Promise<void> {
    return expectStepUp(this.store, claims);
  }

  visited(user: string, host: string, route: string, isAllowed: boolean): void {
    const { now } = this.store;
    if (now < this.#today.from || now >= this.#today.from + 24 * HOUR) {
      this.#today = { day: dayOf(now), from: now - (now % (24 * HOUR)) };
    }
    const { day } = this.#today;
    const key = `${day}${host} ${route}\n${user}`;
    let visit = this.#visits.get(key);
    if (visit === undefined) this.#visits.set(key, (visit = { day, user, host, route, allowed: 0, refused: 0 }));
    if (isAllowed) visit.allowed++;
    else visit.refused++;
    if (this.#visits.size >= MAX_VISITS) void this.save();
  }

  /** Writes down the counts, and when each sign-in and key was last used. */
  async save(): Promise<void> {
    const [visits, used] = [[...this.#visits.values()], [...this.#standings.used]];
    this.#visits = new Map();
    this.#standings.used.clear();
    if (visits.length + used.length === 0) return;
    const work = async (tx: Transaction): Promise<void> => {
      await saveVisits(tx, visits);
      await inBatches(used, (ids) =>
        tx.db.updateTable("sign_ins").set({ seen: tx.now }).where("id", "in", ids).execute(),
      );
      await inBatches(used, (ids) =>
        tx.db.updateTable("grants").set({ used: tx.now }).where("id", "in", ids).execute(),
      );
    };
    await this.store
      .change(JWTD, work)
      .catch((error: unknown) => this.#log.error(`cannot record who was let in: ${messageOf(error)}`));
  }

  /** Resolves once all that has been committed so far is known. A look that is under way may have begun too early. */
  async catchUp(): Promise<void> {
    await this.#follower.look().then(() => this.#follower.look());
  }

  /** Ends the long polls, which would hold up a shutdown. */
  drain(): void {
    this.#stopping.abort();
  }

  async close(): Promise<void> {
    clearInterval(this.#timer);
    await this.#follower.close();
    await this.save();
    await this.store.close();
  }
}
