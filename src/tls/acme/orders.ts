import { setTimeout as delay } from "node:timers/promises";
import { FetchError } from "../../auth/jwt/fetcher.ts";
import { digest } from "../../base/digest.ts";
import { messageOf } from "../../base/errors.ts";
import type { Log } from "../../base/log.ts";
import type { AcmeSettings } from "../acme-setup.ts";
import { type AcmeClient, AcmeError, jsonOf, keyAuthorizationOf, locationOf, type Problem } from "./client.ts";
import { runHook } from "./dns-hook.ts";
import { type Account, type AcmeStore, parseIdentity, type StoredCertificate } from "./store.ts";
import { challengeIdentity, newKey, renewalId, signingRequest } from "./x509.ts";

const FIRST_POLL = 100;
const MAX_POLL = 5000;
const MAX_FAILED_READS = 8;
/** How long the CA may take to validate, and again to issue. */
const CA_PATIENCE = 600_000;

export type ChallengeType = "dns-01" | "http-01" | "tls-alpn-01";

interface Resource {
  readonly status: string;
  readonly error?: Problem;
}

interface Order extends Resource {
  readonly authorizations: readonly string[];
  readonly finalize: string;
  readonly certificate?: string;
}

interface Authorization extends Resource {
  readonly challenges: readonly (Resource & { readonly type: string; readonly url: string; readonly token: string })[];
}

export interface OrderContext {
  readonly settings: AcmeSettings;
  readonly challenge: ChallengeType;
  readonly client: AcmeClient;
  readonly store: AcmeStore;
  readonly log: Log;
  readonly hookTimeout: number;
  readonly signal: AbortSignal;
}

/** Gets a certificate with a new key. The caller holds the host's lock, and stores the result. */
export async function orderCertificate(
  context: OrderContext,
  host: string,
  old: StoredCertificate | undefined,
): Promise<StoredCertificate> {
  const { client } = context;
  let account = await openAccount(context);
  const placed = await place(context, account, host, old).catch(async (error: unknown) => {
    if (!(error instanceof AcmeError && error.type === "accountDoesNotExist")) throw error;
    account = await openAccount(context, account.url);
    return place(context, account, host, undefined);
  });
  const url = locationOf(placed);
  const { authorizations, finalize } = await jsonOf<Order>(placed);
  for (const authorization of authorizations) await authorize(context, account, host, authorization);
  expectStatus(await poll<Order>(context, account, url, "pending"), "ready");
  const { key, csr } = await signingRequest(host);
  await client.post(account, finalize, { csr }).catch(async (error: unknown) => {
    // The CA may have taken the request all the same.
    if (!isPassing(error) || (await jsonOf<Order>(await read(context, account, url))).status === "ready") throw error;
  });
  const order = await poll<Order>(context, account, url, "processing");
  expectStatus(order, "valid");
  const cert = await (await read(context, account, order.certificate!)).text();
  return parseIdentity({ cert, key }, host);
}

/** `forgotten` is the URL of an account that the CA says it does not have. */
function openAccount({ store, client, settings: { email } }: OrderContext, forgotten?: string): Promise<Account> {
  return store.lockAccount(async () => {
    const stored = await store.account();
    if (stored?.url !== undefined && stored.url !== forgotten) {
      if (stored.email !== email) {
        // A contact that the CA refuses is no reason to let a certificate expire, and is tried again with the next.
        const isUpdated = await client.updateContact(stored).then(
          () => true,
          () => false,
        );
        if (isUpdated) await store.setAccount({ ...stored, email });
      }
      return stored;
    }
    const key = stored?.key ?? (await newKey());
    // The key is stored first: an external account may be bound only once.
    if (!stored) await store.setAccount({ key });
    const account = { key, url: await client.register(key), email };
    await store.setAccount(account);
    return account;
  });
}

async function place(
  { client }: OrderContext,
  account: Account,
  host: string,
  old: StoredCertificate | undefined,
): Promise<Response> {
  const { newOrder, renewalInfo } = await client.directory();
  const identifiers = [{ type: "dns", value: host }];
  const replaces = old && renewalInfo ? renewalId(old.leaf) : undefined;
  return client.post(account, newOrder, { identifiers, replaces }).catch((error: unknown) => {
    // CAs refuse `replaces` with errors of many types.
    if (replaces === undefined || !(error instanceof AcmeError) || error.isRateLimit) throw error;
    return client.post(account, newOrder, { identifiers });
  });
}

async function authorize(context: OrderContext, account: Account, host: string, url: string): Promise<void> {
  const { client, challenge: type, log } = context;
  const authorization = await jsonOf<Authorization>(await read(context, account, url));
  if (authorization.status === "valid") return;
  const challenge = authorization.challenges.find((each) => each.type === type);
  if (challenge === undefined) {
    throw new Error(`the CA offers no ${type}, but ${authorization.challenges.map((each) => each.type).join(", ")}`);
  }
  const { present, cleanup } = proofOf(context, host, await keyAuthorizationOf(account, challenge.token));
  try {
    await present();
    if (challenge.status === "pending") await client.post(account, challenge.url, {});
    const { status, challenges } = await poll<Authorization>(context, account, url, "pending");
    expectStatus({ status, error: challenges.find(({ error }) => error)?.error }, "valid");
  } finally {
    await cleanup().catch((error: unknown) => log.warn({ host }, `a challenge was left behind: ${messageOf(error)}`));
  }
}

function proofOf(
  { challenge, store, settings: { dnsHook, dnsDelay }, hookTimeout, signal }: OrderContext,
  host: string,
  keyAuthorization: string,
): Record<"present" | "cleanup", () => Promise<void>> {
  if (challenge === "dns-01") {
    const record = [`_acme-challenge.${host.replace("*.", "")}.`, digest(keyAuthorization)] as const;
    return {
      async present() {
        await runHook(dnsHook!, ["present", ...record], hookTimeout, signal);
        await delay(dnsDelay, undefined, { signal });
      },
      cleanup: () => runHook(dnsHook!, ["cleanup", ...record], hookTimeout),
    };
  }
  return {
    async present() {
      const identity = challenge === "tls-alpn-01" ? await challengeIdentity(host, keyAuthorization) : undefined;
      await store.setChallenge(host, { keyAuthorization, identity });
    },
    cleanup: () => store.deleteChallenge(host),
  };
}

/** The CA or the way to it has failed, which says nothing about the order. */
function isPassing(error: unknown): boolean {
  return error instanceof AcmeError ? (error.status ?? 0) >= 500 && !error.isRateLimit : error instanceof FetchError;
}

/** Reads a resource, and asks again after a passing fault. Giving up could abandon a certificate that was issued. */
async function read({ client, signal }: OrderContext, account: Account, url: string): Promise<Response> {
  for (let failures = 0; ; failures++) {
    try {
      return await client.post(account, url);
    } catch (error) {
      if (!isPassing(error) || failures === MAX_FAILED_READS) throw error;
      await delay(Math.min(FIRST_POLL * 2 ** failures, MAX_POLL), undefined, { signal });
    }
  }
}

/** Reads a resource until it leaves this status. */
async function poll<T extends Resource>(
  context: OrderContext,
  account: Account,
  url: string,
  status: string,
): Promise<T> {
  const { client, signal } = context;
  const deadline = performance.now() + CA_PATIENCE;
  for (let pause = FIRST_POLL; ; pause = Math.min(2 * pause, MAX_POLL)) {
    const response = await read(context, account, url);
    const resource = await jsonOf<T>(response);
    if (resource.status !== status) return resource;
    const wait = Math.max(pause, client.waitOf(response) ?? 0);
    if (performance.now() + wait > deadline) {
      throw new Error(`the CA leaves the order ${status} for more than ${CA_PATIENCE / 1000} s`);
    }
    await delay(wait, undefined, { signal });
  }
}

function expectStatus({ status, error }: Resource, wanted: string): void {
  if (status !== wanted) throw new AcmeError(error ?? { detail: `the order is ${status}` });
}
