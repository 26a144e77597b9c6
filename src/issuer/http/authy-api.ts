import { randomUUID } from "node:crypto";
import { compileSchema } from "../claim-schema.ts";
import { Directory, find } from "../directory.ts";
import type { JsonObject, Schema, User } from "../model.ts";
import { hashPassword } from "../passwords.ts";
import { badRequest } from "../api-error.ts";
import type { Store } from "../store/store.ts";
import { type Call, type Endpoint, endpoints, jsonBody, type Reply } from "./call.ts";
import { optional } from "./fields.ts";

/** Users and schemas, as authy serves them. */
export function authyApi(store: Store): Endpoint[] {
  const directory = new Directory(store);
  const names = (kind: "user" | "schema") => async (): Promise<Reply> => ({
    body: (await store.list(kind)).map(({ name }) => name),
  });
  const remove =
    (kind: "user" | "schema") =>
    ({ name }: Call): Promise<Reply> =>
      directory.delete(kind, name).then(() => ({ body: "delete ok" }));
  return endpoints(true, {
    "GET /api/v1/user": names("user"),
    "GET /api/v1/user/:name": async ({ name }) => ({ body: asObject(await find(store, "user", name)) }),
    "POST /api/v1/user": async (call) => {
      const body = jsonBody(call);
      const id = optional(body, "id", "text");
      const user = asUser(id ?? randomUUID(), body, await hashIn(body), undefined);
      await directory.create("user", user);
      return { status: id ? 200 : 201, body: user.name };
    },
    "PUT /api/v1/user/:name": async (call) => {
      const body = jsonBody(call);
      const hash = await hashIn(body);
      await directory.put("user", call.name, (old) => asUser(call.name, body, hash, old));
      return { body: call.name };
    },
    "PATCH /api/v1/user/:name": async (call) => {
      const body = jsonBody(call);
      const hash = await hashIn(body);
      const merge = (old: User): User => asUser(call.name, { ...asObject(old), ...body }, hash, old);
      return { body: asObject(await directory.update("user", call.name, merge)) };
    },
    "DELETE /api/v1/user/:name": remove("user"),

    "GET /api/v1/schema": names("schema"),
    "GET /api/v1/schema/:name": async ({ name }) => ({ body: (await find(store, "schema", name)).schema }),
    "POST /api/v1/schema": async (call) => {
      const schema = asSchema(randomUUID(), jsonBody(call));
      await directory.create("schema", schema);
      return { status: 201, body: schema.name };
    },
    "PUT /api/v1/schema/:name": async (call) => {
      const schema = asSchema(call.name, jsonBody(call));
      await directory.put("schema", call.name, () => schema);
      return { body: call.name };
    },
    "PATCH /api/v1/schema/:name": async (call) => {
      const body = jsonBody(call);
      const merged = await directory.update("schema", call.name, (old) =>
        asSchema(call.name, { ...old.schema, ...body }),
      );
      return { body: merged.schema };
    },
    "DELETE /api/v1/schema/:name": remove("schema"),
  });
}

async function hashIn(body: JsonObject): Promise<string | undefined> {
  const password = optional(body, "password", "text");
  return password && hashPassword(password);
}

/** authy's clients know nothing of groups or of disabling, and never see a password. What they leave out of those stays. */
function asUser(name: string, body: JsonObject, passwordHash: string | undefined, old: User | undefined): User {
  const {
    id = name,
    password: _password,
    authschema: _schema,
    groups: _groups,
    disabled: _disabled,
    ...properties
  } = body;
  if (id && id !== name) throw badRequest('"id" differs from the one in the path, and a user cannot be renamed');
  if (Object.keys(properties).some((key) => /^password(?:hash)?$/i.test(key))) {
    throw badRequest('other properties are stored and shown as they are: send a password only as "password"');
  }
  return {
    name,
    passwordHash: passwordHash ?? old?.passwordHash,
    groups: optional(body, "groups", "names") ?? old?.groups ?? [],
    disabled: optional(body, "disabled", "flag") || old?.disabled,
    authSchema: optional(body, "authschema", "text"),
    properties: Object.keys(properties).length > 0 ? properties : undefined,
  };
}

function asObject({ name, authSchema, groups, disabled, properties }: User): JsonObject {
  return { ...properties, id: name, authschema: authSchema, groups: groups.length > 0 ? groups : undefined, disabled };
}

function asSchema(name: string, schema: JsonObject): Schema {
  compileSchema(schema);
  return { name, schema };
}
