import { Directory, find } from "../directory.ts";
import { hashPassword } from "../passwords.ts";
import { badRequest } from "../api-error.ts";
import type { Store } from "../store/store.ts";
import { groupView, userView } from "../views.ts";
import { type Endpoint, endpoints, jsonBody } from "./call.ts";
import { caseless, optional, required } from "./fields.ts";

/** Users and groups, as the Go issuer serves them. */
export function adminApi(store: Store): Endpoint[] {
  const directory = new Directory(store);
  const done = (verb: string): { body: string } => ({ body: `${verb} ok` });
  return endpoints(true, {
    "GET /user": async () => ({ body: (await store.list("user")).map(userView) }),
    "GET /user/:name": async ({ name }) => ({ body: userView(await find(store, "user", name)) }),
    "POST /user": async (call) => {
      const body = caseless(jsonBody(call));
      const [name, groups] = [required(body, "username", "text"), optional(body, "groups", "names") ?? []];
      await directory.create("user", {
        name,
        passwordHash: await hashPassword(required(body, "password", "text")),
        groups,
        disabled: optional(body, "disabled", "flag") || undefined,
      });
      return done("create");
    },
    "PATCH /user/:name": async (call) => {
      const body = caseless(jsonBody(call));
      const [password, groups] = [optional(body, "password", "text"), optional(body, "groups", "names")];
      const disabled = optional(body, "disabled", "flag");
      if (!password && !groups && !disabled) throw badRequest('give "password", "groups" or "disabled": true');
      // A client that writes back what it read earlier must not enable anyone.
      const change = {
        ...(disabled && { disabled }),
        ...(password && { passwordHash: await hashPassword(password) }),
        ...(groups && { groups }),
      };
      await directory.update("user", call.name, (user) => ({ ...user, ...change }));
      return done("update");
    },
    "POST /user/:name/disable": ({ name }) => directory.setDisabled(name, true).then(() => done("update")),
    "POST /user/:name/enable": ({ name }) => directory.setDisabled(name, false).then(() => done("update")),
    "DELETE /user/:name": ({ name }) => directory.delete("user", name).then(() => done("delete")),

    "GET /group": async () => ({ body: (await store.list("group")).map(groupView) }),
    "GET /group/:name": async ({ name }) => ({ body: groupView(await find(store, "group", name)) }),
    "POST /group": async (call) => {
      const body = caseless(jsonBody(call));
      await directory.create("group", {
        name: required(body, "name", "text"),
        rights: optional(body, "rights", "rights") ?? {},
      });
      return done("create");
    },
    "PATCH /group/:name": async (call) => {
      const rights = required(caseless(jsonBody(call)), "rights", "rights");
      await directory.update("group", call.name, (group) => ({ ...group, rights }));
      return done("update");
    },
    "DELETE /group/:name": ({ name }) => directory.delete("group", name).then(() => done("delete")),
  });
}
