import { randomUUID } from "node:crypto";
import { bcryptHash } from "../credentials/passwords.ts";
import type { Store, Transaction } from "../db/store.ts";
import { createItem, deleteItem, putItem, updateItem, withGroups } from "../directory/changes.ts";
import { findItem, readUser, TABLE_OF } from "../directory/read.ts";
import { actorOf, type Call, type Endpoint, endpoints, jsonBody, type Reply } from "../http/call.ts";
import { optional } from "../http/fields.ts";
import { badRequest } from "../model/api-error.ts";
import type { JsonObject, Schema, UserFields } from "../model/model.ts";
import { compileSchema } from "../schema/claim-schema.ts";

/** Users and schemas, as authy serves them. */
export function authyApi(store: Store): Endpoint[] {
  const change = <T>(call: Call, work: (tx: Transaction) => Promise<T>): Promise<T> =>
    store.change(actorOf(call), work);
  const names = (kind: "user" | "schema") => async (): Promise<Reply> => ({
    body: (await store.db.selectFrom(TABLE_OF[kind]).select("name").orderBy("position").execute()).map(
      ({ name }) => name,
    ),
  });
  const remove =
    (kind: "user" | "schema") =>
    (call: Call): Promise<Reply> =>
      change(call, (tx) => deleteItem(tx, kind, call.name)).then(() => ({ body: "delete ok" }));
  return endpoints(true, {
    "GET /api/v1/user": names("user"),
    "GET /api/v1/user/:name": async ({ name }) => ({ body: asObject(await findItem(store, "user", name)) }),
    "POST /api/v1/user": async (call) => {
      const body = jsonBody(call);
      const id = optional(body, "id", "text");
      const user = asUser(id ?? randomUUID(), body, await hashIn(body), undefined);
      await change(call, (tx) => createItem(tx, "user", user));
      return { status: id ? 200 : 201, body: user.name };
    },
    "PUT /api/v1/user/:name": async (call) => {
      const body = jsonBody(call);
      const hash = await hashIn(body);
      await change(call, async (tx) =>
        putItem(tx, "user", asUser(call.name, body, hash, await readUser(tx, call.name))),
      );
      return { body: call.name };
    },
    "PATCH /api/v1/user/:name": async (call) => {
      const body = jsonBody(call);
      const hash = await hashIn(body);
      const merge = (old: UserFields): UserFields => asUser(call.name, { ...asObject(old), ...body }, hash, old);
      return { body: asObject(await change(call, (tx) => updateItem(tx, "user", call.name, merge))) };
    },
    "DELETE /api/v1/user/:name": remove("user"),

    "GET /api/v1/schema": names("schema"),
    "GET /api/v1/schema/:name": async ({ name }) => ({ body: (await findItem(store, "schema", name)).schema }),
    "POST /api/v1/schema": async (call) => {
      const schema = asSchema(randomUUID(), jsonBody(call));
      await change(call, (tx) => createItem(tx, "schema", schema));
      return { status: 201, body: schema.name };
    },
    "PUT /api/v1/schema/:name": async (call) => {
      const schema = asSchema(call.name, jsonBody(call));
      await change(call, (tx) => putItem(tx, "schema", schema));
      return { body: call.name };
    },
    "PATCH /api/v1/schema/:name": async (call) => {
      const body = jsonBody(call);
      const merged = await change(call, (tx) =>
        updateItem(tx, "schema", call.name, (old) => asSchema(call.name, { ...old.schema, ...body })),
      );
      return { body: merged.schema };
    },
    "DELETE /api/v1/schema/:name": remove("schema"),
  });
}

async function hashIn(body: JsonObject): Promise<string | undefined> {
  const password = optional(body, "password", "text");
  return password && bcryptHash(password);
}

/** authy's clients know nothing of groups or of disabling, and never see a password. What they leave out of those stays. */
function asUser(
  name: string,
  body: JsonObject,
  passwordHash: string | undefined,
  old: UserFields | undefined,
): UserFields {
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
    ...withGroups({ ...old, name, groups: [] }, optional(body, "groups", "names") ?? old?.groups ?? []),
    passwordHash: passwordHash ?? old?.passwordHash,
    disabled: optional(body, "disabled", "flag") || old?.disabled,
    authSchema: optional(body, "authschema", "text"),
    properties: Object.keys(properties).length > 0 ? properties : undefined,
  };
}

function asObject({ name, authSchema, groups, disabled, properties }: UserFields): JsonObject {
  return { ...properties, id: name, authschema: authSchema, groups: groups.length > 0 ? groups : undefined, disabled };
}

function asSchema(name: string, schema: JsonObject): Schema {
  compileSchema(schema);
  return { name, schema };
}
