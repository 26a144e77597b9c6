// The rules for changing clients.
import { quote } from "../../base/errors.ts";
import type { Reader, Transaction } from "../db/store.ts";
import { ApiError, badRequest } from "../model/api-error.ts";
import { checkClientName, checkRedirect, checkResource, servicesOf, sharedName } from "../model/clients.ts";
import type { Client } from "../model/model.ts";
import { checkGroups } from "./changes.ts";
import { findItem, readItem, readItems } from "./read.ts";
import { saveItem } from "./write.ts";

export async function listClients(reader: Reader): Promise<Client[]> {
  const all = (await readItems(reader, "client")).filter(
    ({ registered }) => !registered || registered.expires > reader.now,
  );
  return all.sort((a, b) => Number("registered" in a) - Number("registered" in b));
}

export async function addClient(tx: Transaction, client: Client): Promise<void> {
  if (await readItem(tx, "client", checkClientName(client.name))) {
    throw new ApiError("already_exists", `the client ${quote(client.name)} already exists`);
  }
  const granted = (await readItems(tx, "group")).flatMap(({ rights }) => Object.keys(rights));
  if (granted.includes(client.name)) throw badRequest(sharedName(client.name));
  await putClient(tx, client);
}

export async function updateClient(tx: Transaction, name: string, edit: (client: Client) => Client): Promise<void> {
  const client = await findItem(tx, "client", name);
  if (client.registered) throw badRequest("a client that registered itself can only be deleted");
  await putClient(tx, edit(client));
}

export function rotateSecret(tx: Transaction, name: string, secretHash: string): Promise<void> {
  return updateClient(tx, name, (client) => {
    if (client.secretHash === undefined) throw badRequest(`the client ${quote(name)} is public, and has no secret`);
    return { ...client, secretHash };
  });
}

async function putClient(tx: Transaction, client: Client): Promise<void> {
  const { name, redirects, resources, groups, secretHash, allow, device } = client;
  for (const url of redirects) checkRedirect(url);
  for (const url of resources) checkResource(url);
  if (secretHash === undefined && (groups.length > 0 || (redirects.length === 0 && !device))) {
    throw badRequest("a public client needs a redirect URL or the device flow, and can have no secret and no groups");
  }
  if (servicesOf({ ...client, allow: undefined }).includes(name)) throw badRequest(sharedName(name));
  await checkGroups(tx, allow ?? []);
  await saveItem(tx, "client", client);
}
