import { parseDuration } from "../../base/duration.ts";
import { newClientSecret } from "../credentials/passwords.ts";
import type { Store, Transaction } from "../db/store.ts";
import { addClient, listClients, rotateSecret } from "../directory/clients.ts";
import { findItem } from "../directory/read.ts";
import { clientView } from "../directory/views.ts";
import { removeItem } from "../directory/write.ts";
import { actorOf, type Call, type Endpoint, endpoints, jsonBody } from "../http/call.ts";
import { optional, required } from "../http/fields.ts";
import { badRequest } from "../model/api-error.ts";
import type { JsonObject } from "../model/model.ts";
import { addKey, deleteKey, keyViews } from "../tokens/api-keys.ts";
import { listGrants, loginViews } from "../tokens/grants.ts";
import { revokeById } from "../tokens/revoke.ts";

/** Clients, API keys and logins, for an admin. */
export function accessApi(store: Store): Endpoint[] {
  const change = <T>(call: Call, work: (tx: Transaction) => Promise<T>): Promise<T> =>
    store.change(actorOf(call), work);
  const userIn = ({ query }: Call): string | undefined => query.get("user") ?? undefined;
  return endpoints(true, {
    "GET /client": async () => ({ body: (await listClients(store)).map(clientView) }),
    "GET /client/:name": async ({ name }) => ({ body: clientView(await findItem(store, "client", name)) }),
    "POST /client": async (call) => {
      const body = bodyWith(call, "name", "redirects", "resources", "groups", "public", "secret", "allow", "device");
      const [name, given] = [required(body, "name", "text"), optional(body, "secret", "text")];
      const isPublic = optional(body, "public", "flag");
      if (isPublic && given !== undefined) throw badRequest("a public client can have no secret");
      const { secret, secretHash } = isPublic ? {} : await newClientSecret(given);
      const client = {
        name,
        secretHash,
        redirects: optional(body, "redirects", "texts") ?? [],
        resources: optional(body, "resources", "texts") ?? [],
        groups: optional(body, "groups", "names") ?? [],
        allow: optional(body, "allow", "names"),
        device: optional(body, "device", "flag") || undefined,
      };
      return change(call, (tx) => addClient(tx, client)).then(() => ({ body: { name, secret } }));
    },
    "POST /client/:name/rotate": async (call) => {
      const { secret, secretHash } = await newClientSecret(
        optional(call.body.length > 0 ? bodyWith(call, "secret") : {}, "secret", "text"),
      );
      return change(call, (tx) => rotateSecret(tx, call.name, secretHash)).then(() => ({
        body: { name: call.name, secret },
      }));
    },
    "DELETE /client/:name": (call) =>
      change(call, (tx) => removeItem(tx, "client", call.name)).then(() => ({ body: "delete ok" })),

    "GET /key": async (call) => ({ body: await keyViews(store, await listGrants(store, "key", userIn(call))) }),
    "POST /key": async (call) => {
      const body = bodyWith(call, "user", "service", "labels", "groups", "expires", "name");
      const expires = optional(body, "expires", "text");
      const lifetime = expires === undefined ? undefined : parseDuration(expires);
      if (expires !== undefined && !lifetime) {
        throw badRequest('"expires" must be a duration above zero, such as 2160h');
      }
      const asked = {
        groups: optional(body, "groups", "names"),
        user: required(body, "user", "text"),
        service: required(body, "service", "text"),
        labels: optional(body, "labels", "labels"),
        name: optional(body, "name", "text"),
        lifetime,
      };
      const { key, grant } = await change(call, (tx) => addKey(tx, asked));
      return { body: { key, ...(await keyViews(store, [grant]))[0] } };
    },
    "DELETE /key/:name": (call) => change(call, (tx) => deleteKey(tx, call.name)).then(() => ({ body: "delete ok" })),

    "GET /login": async (call) => ({ body: await loginViews(store, userIn(call)) }),
    "DELETE /login/:name": (call) =>
      change(call, (tx) => revokeById(tx, call.name)).then(() => ({ body: "revoke ok" })),
  });
}

/** A misspelt `labels` would otherwise make a key with every right. */
function bodyWith(call: Call, ...fields: string[]): JsonObject {
  const body = jsonBody(call);
  if (Object.keys(body).every((name) => fields.includes(name))) return body;
  throw badRequest(`the body has an unknown field: it takes ${fields.join(", ")}`);
}
