// Clients that register themselves (RFC 7591), and so may be anybody.
import { randomUUID } from "node:crypto";
import { memo } from "../../base/memo.ts";
import { clientNetwork } from "../../http/address.ts";
import { TERMINAL_CLIENT } from "../../policy/own-issuer.ts";
import { COUNT } from "../db/database.ts";
import type { Transaction } from "../db/store.ts";
import { readItem } from "../directory/read.ts";
import { clientView } from "../directory/views.ts";
import { insertItems } from "../directory/write.ts";
import { overloaded } from "../model/api-error.ts";
import type { Client, JsonObject } from "../model/model.ts";
import type { Parts } from "../sign-in/parts.ts";
import { ClientDocuments } from "./client-documents.ts";
import { readClientMetadata } from "./client-metadata.ts";

const DAY = 86_400_000;
const UNUSED_LIFETIME = DAY;
/** How long one is kept after its last login has ended. */
const USED_LIFETIME = 30 * DAY;
const MAX_REGISTRATIONS = 2000;

const documents = new WeakMap<Parts, ClientDocuments>();

/** A client of any origin. `address` is that of a browser which asks, and only then is a client's URL fetched. */
export async function findClient(parts: Parts, id: string, address?: string): Promise<Client | undefined> {
  const [{ store }, resources] = [parts, parts.openResources()];
  if (id === TERMINAL_CLIENT) {
    return parts.table() && { name: id, redirects: [], resources: [], groups: [], device: true };
  }
  if (resources.length > 0 && address !== undefined && id.startsWith("https://")) {
    const { redirects, title } = await memo(documents, parts, () => new ClientDocuments(parts)).read(id, address);
    return { name: id, redirects, resources, groups: [], registered: { title, expires: store.now + UNUSED_LIFETIME } };
  }
  const client = await readItem(store, "client", id);
  if (!client?.registered) return client;
  return resources.length > 0 && client.registered.expires > store.now ? { ...client, resources } : undefined;
}

export async function register(
  parts: Parts,
  metadata: JsonObject,
  address: string,
  max = MAX_REGISTRATIONS,
): Promise<JsonObject> {
  const { now } = parts.store;
  const { redirects, title } = readClientMetadata(metadata);
  parts.limit("too many clients have registered from this address", clientNetwork(address), 30, 600_000);
  parts.limit("too many clients have registered lately", "", 300, 600_000);
  const client = {
    name: randomUUID(),
    redirects,
    resources: [],
    groups: [],
    registered: { title, expires: now + UNUSED_LIFETIME },
  };
  await parts.store.change({ name: "anyone", address }, (tx) => addRegistration(tx, client, max));
  return {
    client_id: client.name,
    client_id_issued_at: Math.floor(now / 1000),
    client_name: title,
    redirect_uris: redirects,
    token_endpoint_auth_method: "none",
    grant_types: ["authorization_code", "refresh_token"],
    response_types: ["code"],
  };
}

/** It leaves no event, so that strangers cannot fill the trail. The first sign-in with it does. */
async function addRegistration(tx: Transaction, client: Client, max = MAX_REGISTRATIONS): Promise<void> {
  const live = tx.db.selectFrom("clients").where("expires", ">", tx.now);
  if ((await live.select(COUNT).executeTakeFirstOrThrow()).count >= max) {
    // Strangers can fill the list, but only with registrations that nobody has signed in with.
    const oldest = await live
      .select("name")
      .where("expires", "<=", tx.now + UNUSED_LIFETIME)
      .orderBy("position")
      .limit(1)
      .executeTakeFirst();
    if (oldest === undefined) throw overloaded(`${max} registered clients are in use`);
    await tx.db.deleteFrom("clients").where("name", "=", oldest.name).execute();
  }
  await insertItems(tx, "client", [client]);
}

/** Keeps a client that registered itself for longer than a login that lasts until `end`. */
export async function keepRegistration(tx: Transaction, client: Client, end: number): Promise<void> {
  if (client.registered === undefined) return;
  const old = await readItem(tx, "client", client.name);
  const expires = Math.max(old?.registered?.expires ?? 0, end + USED_LIFETIME);
  const kept = { ...client, resources: [], registered: { ...client.registered, expires, used: true as const } };
  if (old) {
    await tx.db
      .updateTable("clients")
      .set({ data: JSON.stringify(kept), expires })
      .where("name", "=", client.name)
      .execute();
  } else await addRegistration(tx, kept);
  if (!old?.registered?.used) tx.record({ action: "client.register", target: client.name, after: clientView(kept) });
}
