// Passkeys (WebAuthn). The library that checks them is large, and is loaded when the first one comes.
import { isIP } from "node:net";
import type { AuthenticationResponseJSON, RegistrationResponseJSON } from "@simplewebauthn/server";
import { digest } from "../../base/digest.ts";
import { messageOf } from "../../base/errors.ts";
import type { Reader, Transaction } from "../db/store.ts";
import { Tickets } from "../db/tickets.ts";
import type { IssuerUrl } from "../http/issuer-url.ts";
import { ApiError } from "../model/api-error.ts";
import type { JsonObject, User } from "../model/model.ts";
import { type CredentialRow, credentialsOf } from "./factors.ts";
import type { Stamps } from "./stamps.ts";

const CHALLENGE_TIME = 30 * 60_000;
/** EdDSA, ES256 and RS256. */
const ALGORITHMS = [-8, -7, -257];
const SPENT = new Tickets<null>("challenge");

interface Stored {
  readonly id: string;
  readonly publicKey: string;
}

/** A passkey that has been checked, and is yet to be written down. */
export interface CheckedPasskey {
  readonly row: Pick<CredentialRow, "id" | "kind" | "secret" | "counter">;
  readonly challenge: string;
}

export class Passkeys {
  readonly #url: IssuerUrl;
  readonly #stamps: Stamps;
  readonly #host: string;

  constructor(url: IssuerUrl, stamps: Stamps) {
    [this.#url, this.#stamps, this.#host] = [url, stamps, new URL(url.origin).hostname];
  }

  /** Browsers make no passkey for an IP address. */
  get isPossible(): boolean {
    return isIP(this.#host.replace(/^\[|\]$/g, "")) === 0;
  }

  /** For `navigator.credentials.create`, with base64url in place of bytes. */
  async creation(reader: Reader, user: User): Promise<JsonObject> {
    const name = user.name;
    return {
      challenge: this.#challenge(`create ${name}`),
      rp: { id: this.#host, name: this.#host },
      user: { id: digest(name), name, displayName: user.fullName ?? name },
      pubKeyCredParams: ALGORITHMS.map((alg) => ({ type: "public-key", alg })),
      excludeCredentials: await this.#listed(reader, name),
      authenticatorSelection: user.passwordHash
        ? { residentKey: "preferred", userVerification: "preferred" }
        : { residentKey: "required", requireResidentKey: true, userVerification: "required" },
    };
  }

  /** For `navigator.credentials.get`. With no user named, the passkey stands alone, and must verify its owner itself. */
  async request(reader: Reader, user?: string): Promise<JsonObject> {
    const allowCredentials = user === undefined ? [] : await this.#listed(reader, user);
    return {
      challenge: this.#challenge("get"),
      rpId: this.#host,
      allowCredentials,
      userVerification: user === undefined ? "required" : "preferred",
    };
  }

  /** `alone` says that no other factor was shown with it. */
  async checkNew(user: string, text: string, alone: boolean): Promise<CheckedPasskey> {
    const { verifyRegistrationResponse } = await import("@simplewebauthn/server");
    return this.#checking(`create ${user}`, async (expected) => {
      const response = JSON.parse(text) as RegistrationResponseJSON;
      // None was asked for, and checking a certificate chain would have the library fetch what it names.
      const { decodeAttestationObject } = await import("@simplewebauthn/server/helpers");
      const attested = decodeAttestationObject(
        new Uint8Array(Buffer.from(response.response.attestationObject, "base64url")),
      );
      if (attested.get("attStmt").get("x5c") || !/^(?:none|packed)$/.test(attested.get("fmt"))) {
        throw new Error("it comes with an attestation");
      }
      const { registrationInfo } = await verifyRegistrationResponse({
        ...expected,
        response,
        requireUserVerification: alone,
        supportedAlgorithmIDs: ALGORITHMS,
      });
      const { id, publicKey, counter } = registrationInfo!.credential;
      return {
        id: digest(id),
        kind: "passkey",
        secret: JSON.stringify({ id, publicKey: Buffer.from(publicKey).toString("base64url") }),
        counter,
      };
    });
  }

  /** With a `user`, it must be theirs. */
  async check({ db }: Reader, text: string, user?: string): Promise<CheckedPasskey & { row: CredentialRow }> {
    const { verifyAuthenticationResponse } = await import("@simplewebauthn/server");
    return this.#checking("get", async (expected) => {
      const response = JSON.parse(text) as AuthenticationResponseJSON;
      const row = await db
        .selectFrom("credentials")
        .selectAll()
        .where("id", "=", digest(response.id))
        .where("kind", "=", "passkey")
        .executeTakeFirst();
      if (row === undefined || (user ?? row.owner) !== row.owner) throw new Error("it is not set up for this account");
      const { id, publicKey } = JSON.parse(row.secret) as Stored;
      const credential = { id, publicKey: new Uint8Array(Buffer.from(publicKey, "base64url")), counter: row.counter! };
      const { verified, authenticationInfo } = await verifyAuthenticationResponse({
        ...expected,
        response,
        credential,
        requireUserVerification: user === undefined,
      });
      if (!verified) throw new Error("its signature is wrong");
      return { ...row, counter: authenticationInfo.newCounter };
    });
  }

  async #checking<Row>(
    purpose: string,
    work: (expected: {
      expectedChallenge: (given: string) => boolean;
      expectedOrigin: string;
      expectedRPID: string;
    }) => Promise<Row>,
  ): Promise<{ row: Row; challenge: string }> {
    let challenge = "";
    const expectedChallenge = (given: string): boolean =>
      this.#stamps.holds(purpose, (challenge = Buffer.from(given, "base64url").toString()));
    try {
      return {
        row: await work({ expectedChallenge, expectedOrigin: this.#url.origin, expectedRPID: this.#host }),
        challenge,
      };
    } catch (error) {
      if (error instanceof ApiError) throw error;
      throw new ApiError("forbidden", "that passkey was not accepted, or the page was open too long: try again", {
        detail: messageOf(error).slice(0, 200),
      });
    }
  }

  #challenge(purpose: string): string {
    return Buffer.from(this.#stamps.make(purpose, CHALLENGE_TIME)).toString("base64url");
  }

  async #listed(reader: Reader, user: string): Promise<JsonObject[]> {
    return (await credentialsOf(reader, user, "passkey")).map(({ secret }) => ({
      type: "public-key",
      id: (JSON.parse(secret) as Stored).id,
    }));
  }
}

/** An answer counts once. */
export async function spendChallenge(tx: Transaction, { challenge }: CheckedPasskey): Promise<void> {
  if (await SPENT.find(tx, challenge, true)) {
    throw new ApiError("forbidden", "that answer of the passkey has been used: try again");
  }
  await SPENT.save(tx, challenge, { data: null, expires: tx.now + CHALLENGE_TIME });
}

/** For one that `check` has accepted. */
export async function usePasskey(tx: Transaction, checked: CheckedPasskey): Promise<void> {
  await spendChallenge(tx, checked);
  const { id, counter } = checked.row;
  const { numUpdatedRows } = await tx.db
    .updateTable("credentials")
    .set({ counter, used: tx.now })
    .where("id", "=", id)
    .executeTakeFirst();
  if (numUpdatedRows === 0n) throw new ApiError("forbidden", "that passkey has been removed");
}
