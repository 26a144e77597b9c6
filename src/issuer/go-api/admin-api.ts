import { bcryptHash } from "../credentials/passwords.ts";
import type { Store, Transaction } from "../db/store.ts";
import { createItem, deleteItem, setDisabled, updateItem, withGroups } from "../directory/changes.ts";
import { findItem, findUser, readItems, readUsers } from "../directory/read.ts";
import { groupView, userView } from "../directory/views.ts";
import { actorOf, type Call, type Endpoint, endpoints, jsonBody, type Reply } from "../http/call.ts";
import { caseless, optional, required } from "../http/fields.ts";
import { badRequest } from "../model/api-error.ts";
import { revokeUser } from "../tokens/revoke.ts";

/** Users and groups, as the Go issuer serves them. */
export function adminApi(store: Store): Endpoint[] {
  const change = (call: Call, verb: string, work: (tx: Transaction) => Promise<unknown>): Promise<Reply> =>
    store.change(actorOf(call), work).then(() => ({ body: `${verb} ok` }));
  return endpoints(true, {
    "GET /user": async () => ({ body: (await readUsers(store)).map(userView) }),
    "GET /user/:name": async ({ name }) => ({ body: userView(await findUser(store, name)) }),
    "POST /user": async (call) => {
      const body = caseless(jsonBody(call));
      const user = {
        name: required(body, "username", "text"),
        groups: optional(body, "groups", "names") ?? [],
        passwordHash: await bcryptHash(required(body, "password", "text")),
        disabled: optional(body, "disabled", "flag") || undefined,
      };
      return change(call, "create", (tx) => createItem(tx, "user", user));
    },
    "PATCH /user/:name": async (call) => {
      const body = caseless(jsonBody(call));
      const [password, groups] = [optional(body, "password", "text"), optional(body, "groups", "names")];
      const disabled = optional(body, "disabled", "flag");
      if (!password && !groups && !disabled) throw badRequest('give "password", "groups" or "disabled": true');
      // A client that writes back what it read earlier must not enable anyone.
      const fields = { ...(disabled && { disabled }), ...(password && { passwordHash: await bcryptHash(password) }) };
      return change(call, "update", (tx) =>
        updateItem(tx, "user", call.name, (user) => withGroups({ ...user, ...fields }, groups ?? user.groups)),
      );
    },
    "POST /user/:name/disable": (call) => change(call, "update", (tx) => setDisabled(tx, call.name, true)),
    "POST /user/:name/enable": (call) => change(call, "update", (tx) => setDisabled(tx, call.name, false)),
    "POST /user/:name/revoke": (call) => change(call, "revoke", (tx) => revokeUser(tx, call.name)),
    "DELETE /user/:name": (call) => change(call, "delete", (tx) => deleteItem(tx, "user", call.name)),

    "GET /group": async () => ({ body: (await readItems(store, "group")).map(groupView) }),
    "GET /group/:name": async ({ name }) => ({ body: groupView(await findItem(store, "group", name)) }),
    "POST /group": async (call) => {
      const body = caseless(jsonBody(call));
      const group = { name: required(body, "name", "text"), rights: optional(body, "rights", "rights") ?? {} };
      return change(call, "create", (tx) => createItem(tx, "group", group));
    },
    "PATCH /group/:name": async (call) => {
      const rights = required(caseless(jsonBody(call)), "rights", "rights");
      return change(call, "update", (tx) => updateItem(tx, "group", call.name, (group) => ({ ...group, rights })));
    },
    "DELETE /group/:name": (call) => change(call, "delete", (tx) => deleteItem(tx, "group", call.name)),
  });
}
