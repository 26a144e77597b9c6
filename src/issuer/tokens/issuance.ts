import { randomBytes } from "node:crypto";
import { decodeUnverified } from "../../auth/jwt/decode.ts";
import { revocationId, REVOKED } from "../../auth/jwt/revocation-id.ts";
import { ID_TOKEN_USE } from "../../auth/jwt/token-type.ts";
import { digest } from "../../base/digest.ts";
import { derive, seal, unseal } from "../../base/seal.ts";
import { Refusal } from "../../http/refusal.ts";
import { type Claims, subjectOf, textsOf } from "../../policy/claims.ts";
import { SESSION_CLIENT } from "../../policy/own-issuer.ts";
import { checkValidity, DEFAULT_LEEWAY, instant, MAX_REVOCATION_LEEWAY } from "../../policy/validity.ts";
import { COUNT, insertAll } from "../db/database.ts";
import type { Store, Transaction } from "../db/store.ts";
import { defined, readUser } from "../directory/read.ts";
import { markNameUsed } from "../directory/write.ts";
import { ApiError, loginRefused } from "../model/api-error.ts";
import { type Grant, JWTD, type TokenRequest, type User, type UserFields } from "../model/model.ts";
import { keyGrant } from "./api-keys.ts";
import { Judge, profileClaims } from "./entitlement.ts";
import { readGrant, saveGrant } from "./grants.ts";
import { TokenQuota } from "./quota.ts";
import { familyOf, newFamily, newRefreshToken } from "./refresh-token.ts";
import { endGrant, heldIn, isRevoked, revokeGrants, revokeTokens } from "./revoke.ts";
import type { Signer } from "./signer.ts";

/** A client that refreshes in a loop must not fill the store. */
const MAX_TOKENS = 1000;
/** Past this many logins that can be refreshed, a user's oldest ends. */
const MAX_LOGINS = 500;
/** A refresh token that comes again from its client this soon gets the same answer. */
const REPEAT_TIME = 30_000;

export interface Issued {
  readonly token: string;
  readonly refresh_token: string | undefined;
  /** The access token's `exp`. */
  readonly expires_at: number;
  readonly id_token?: string;
}

/** An OAuth client that asks for a refresh. */
export interface Refresher {
  readonly client: string;
  /** The new token's claims. If it throws, the refresh token stays good. */
  narrow(grant: Grant): Claims;
}

/** What a login's next refresh token is made of. */
interface Renewal {
  readonly family: string;
  readonly expires: number;
}

/** A token's life: issued, refreshed, verified, revoked. Each is on record before it leaves, so it can be taken back. */
export class Issuance {
  readonly #store: Store;
  readonly #signer: Signer;
  readonly #maxLifetime: number;
  readonly #quota: TokenQuota;

  constructor(store: Store, signer: Signer, maxLifetime = Infinity, quota = new TokenQuota()) {
    this.#store = store;
    this.#signer = signer;
    this.#maxLifetime = maxLifetime;
    this.#quota = quota;
  }

  /** For a user whose password, or a client whose secret, has been checked. With `refreshFor`, the login can be refreshed for that long. */
  issue(user: User, requested: TokenRequest, refreshFor?: number, address?: string): Promise<Issued> {
    return this.#store.change(
      { name: user.name, address },
      async (tx) => (await this.start(tx, user, requested, refreshFor)).issued,
    );
  }

  /** Like `issue`, within a transaction. `login` is the grant's id. */
  async start(
    tx: Transaction,
    user: User,
    requested: TokenRequest,
    refreshFor?: number,
    nonce?: string,
  ): Promise<{ issued: Issued; login: string }> {
    const { db, now } = tx;
    const grant: Grant = {
      ...requested,
      id: randomBytes(16).toString("hex"),
      epoch: user.epoch,
      created: now,
      expires: 0,
    };
    const renewal = refreshFor ? { family: newFamily(), expires: now + refreshFor } : undefined;
    if (renewal) {
      const own = db.selectFrom("grants").select("id").where("owner", "=", user.name).where("kind", "=", "login");
      const oldest = await own
        .orderBy("created", "desc")
        .limit(100)
        .offset(MAX_LOGINS - 1)
        .execute();
      await revokeGrants(
        tx,
        oldest.map(({ id }) => id),
      );
      await db
        .insertInto("families")
        .values({ hash: digest(renewal.family), grant_id: grant.id, expires: renewal.expires })
        .execute();
    }
    const issued = await this.#extend(tx, grant, renewal, { nonce });
    if (requested.client === undefined) await markNameUsed(tx, user.name);
    const { client, service = requested.claims.service } = requested;
    if (client !== SESSION_CLIENT) {
      tx.record({
        action: client ? "login" : "sign-in",
        target: user.name,
        after: defined({ id: grant.id, client, service }),
      });
    }
    return { issued, login: grant.id };
  }

  async refresh(refreshToken: string, by?: Refresher, address?: string): Promise<Issued> {
    // Looked up first, so that a stranger's guess takes no lock.
    const known = await this.#familyOnRecord(refreshToken);
    if (known === undefined || known.expires <= this.#store.now) {
      throw loginRefused("the refresh token is unknown, expired or revoked");
    }
    const [hash, key] = [digest(refreshToken), derive(refreshToken, "answer")];
    const issued = await this.#store.change({ ...JWTD, address }, async (tx) => {
      const grant = await readGrant(tx, known.login);
      if (grant === undefined) throw loginRefused("the refresh token is revoked");
      if (grant.client !== by?.client) throw loginRefused("the refresh token was given to another client");
      if (grant.refresh?.hash === hash) {
        const spent = async (answer: Issued): Promise<Grant["spent"]> =>
          by && { hash, at: tx.now, answer: await seal(JSON.stringify(answer), key) };
        return this.#extend(tx, grant, known, { claims: by?.narrow(grant), spent });
      }
      if (by && grant.spent?.hash === hash && Math.abs(tx.now - grant.spent.at) <= REPEAT_TIME) {
        by.narrow(grant);
        const answer = JSON.parse((await unseal(grant.spent.answer, key))!) as Issued;
        const isGone =
          (await new Judge(tx).lapse(grant)) ??
          (await isRevoked(tx, decodeUnverified(answer.token)!.claims.jti as string));
        if (isGone) throw loginRefused("the token that this refresh gave has been revoked");
        return answer;
      }
      // RFC 9700 §4.14.2: either the thief or the owner holds the newer one, and there is no telling which.
      await endGrant(tx, grant, "a spent refresh token came again");
      return undefined;
    });
    if (issued === undefined) throw loginRefused("a spent refresh token came again, so its login was ended");
    return issued;
  }

  /** The login of a refresh token that can be used now. */
  async liveLogin(token: string): Promise<Grant | undefined> {
    const grant = await this.#grantOf(token);
    const isCurrent = grant?.refresh?.hash === digest(token) && grant.refresh.expires > this.#store.now;
    return isCurrent && (await new Judge(this.#store).lapse(grant)) === undefined ? grant : undefined;
  }

  /** The OAuth client that a token of any kind was given to, if it was given to one. */
  async clientOf(token: string): Promise<unknown> {
    const claims = await this.#signer.readAny(token);
    return claims ? (claims.client_id ?? claims.azp) : (await this.#grantOf(token))?.client;
  }

  /** Takes a token of any kind, or an API key. Any other text is no error (RFC 7009 §2.2), and gives false. */
  async revoke(token: string, address?: string): Promise<boolean> {
    const grant = await this.#grantOf(token);
    if (grant) {
      await this.#store.change({ name: grant.user, address }, (tx) => endGrant(tx, grant));
      return true;
    }
    const claims = await this.#signer.readAny(token);
    if (claims === undefined) return false;
    const [jti, expires, name] = [revocationId(token, claims), instant(claims.exp) ?? 0, subjectOf(claims) ?? ""];
    if (await isRevoked(this.#store, jti)) return true;
    await this.#store.change({ name, address }, async (tx) => {
      await revokeTokens(tx, [{ jti, expires }]);
      tx.record({ action: "token.revoke", target: name, before: { jti } });
    });
    return true;
  }

  async verify(token: string): Promise<{ claims: Claims } | Refusal> {
    const signed = await this.#signer.read(token);
    if (signed instanceof Refusal) return signed;
    const { now } = this.#store;
    // Issuers' clocks differ a little, which may delay a token's start but never extends its end.
    const fault = checkValidity(signed.claims, now, 0);
    if (fault && (fault.error !== "token_not_yet_valid" || checkValidity(signed.claims, now, DEFAULT_LEEWAY))) {
      return fault;
    }
    if (await isRevoked(this.#store, revocationId(token, signed.claims))) return REVOKED;
    // Disabling revokes what is on record, which the Go issuer's tokens and forced ones are not.
    return (await readUser(this.#store, subjectOf(signed.claims) ?? ""))?.disabled ? REVOKED : signed;
  }

  async #grantOf(token: string): Promise<Grant | undefined> {
    const known = await this.#familyOnRecord(token);
    return known ? readGrant(this.#store, known.login) : keyGrant(this.#store, token);
  }

  async #familyOnRecord(refreshToken: string): Promise<(Renewal & { login: string }) | undefined> {
    const family = familyOf(refreshToken);
    if (family === undefined) return undefined;
    const row = await this.#store.db
      .selectFrom("families")
      .selectAll()
      .where("hash", "=", digest(family))
      .executeTakeFirst();
    return row && { family, login: row.grant_id, expires: row.expires };
  }

  /** Adds an access token to a login; and with `renewal`, a refresh token that takes the place of the last. */
  async #extend(
    tx: Transaction,
    grant: Grant,
    renewal: Renewal | undefined,
    own: { claims?: Claims; nonce?: string; spent?: (answer: Issued) => Promise<Grant["spent"]> },
  ): Promise<Issued> {
    const [{ db, now }, judge] = [tx, new Judge(tx)];
    const reason = await judge.lapse(grant);
    if (reason !== undefined) throw loginRefused(reason);
    this.#quota.check(grant.user, now);
    const recent = db
      .selectFrom("tokens")
      .select(COUNT)
      .where("grant_id", "=", grant.id)
      .where("expires", ">", now - MAX_REVOCATION_LEEWAY);
    if (grant.expires > 0 && (await recent.executeTakeFirstOrThrow()).count >= MAX_TOKENS) {
      throw new ApiError(
        "rate_limited",
        `this login has ${MAX_TOKENS} recent tokens: refresh only when one is about to expire`,
        { retryAfter: 60 },
      );
    }

    const user = (await judge.subject(grant.user))!;
    const asked = own.claims ?? grant.claims;
    // A login keeps only those of the groups that it was allowed which the user still has.
    const groups =
      grant.signIn && asked.groups !== undefined
        ? textsOf(asked.groups).filter((group) => user.groups.includes(group))
        : undefined;
    const claims = { ...asked, ...(groups && { groups }), ...(grant.signIn && profileClaims(user, grant.openid)) };
    const access = { ...grant, claims, lifetime: Math.min(grant.lifetime, this.#maxLifetime) };
    const minted = [{ ...(await this.#signer.mint(access, now)), groups }];
    if (grant.openid?.includes("openid")) {
      minted.push({
        ...(await this.#signer.mint({ ...access, claims: idClaims(user, access, own.nonce) }, now)),
        groups: [...user.groups],
      });
    }
    const [{ token, exp }, id] = minted as [(typeof minted)[0], (typeof minted)[0]?];
    const secret = renewal && newRefreshToken(renewal.family);
    const issued = { token, refresh_token: secret, expires_at: exp, ...(id && { id_token: id.token }) };
    const refresh = renewal && { hash: digest(secret!), expires: renewal.expires };
    await saveGrant(tx, {
      ...grant,
      refresh,
      spent: await own.spent?.(issued),
      used: now,
      expires: Math.max(grant.expires, exp * 1000, renewal?.expires ?? 0),
    });
    await insertAll(
      db,
      "tokens",
      minted.map(({ jti, groups: held }) => ({
        jti,
        grant_id: grant.id,
        created: now,
        expires: exp * 1000,
        held: held ? JSON.stringify(heldIn({ groups: held })) : null,
      })),
    );
    for (let left = minted.length; left > 0; left--) this.#quota.count(grant.user, exp * 1000);
    return issued;
  }
}

/** What an ID token says of a user whose access token has these claims. */
export function personClaims(
  user: UserFields,
  client: string,
  { labels, scope }: Claims,
  scopes?: readonly string[],
): Claims {
  return {
    aud: client,
    azp: client,
    token_use: ID_TOKEN_USE,
    labels,
    scope,
    groups: user.groups,
    ...profileClaims(user, scopes),
  };
}

function idClaims(user: User, { client, signIn, claims, openid }: Grant, nonce?: string): Claims {
  const { id: sid, created } = signIn!;
  return {
    ...personClaims(user, client!, claims, openid),
    sid,
    amr: claims.amr,
    auth_time: Math.floor(created / 1000),
    nonce,
  };
}
