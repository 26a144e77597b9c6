import { quote, UserError } from "../../base/errors.ts";
import { isNull, MAX_VALUES, type Node, parseYaml } from "../../yaml/parse.ts";
import { jsonObject, listOf, mapOf, rawScalar, rawText as text, record, type Shape } from "../../yaml/shape.ts";
import { formatProblem, hasErrors, Source } from "../../yaml/source.ts";
import { BCRYPT_HASH } from "../credentials/passwords.ts";
import { checkClientName, checkRedirect, checkResource, sharedName } from "../model/clients.ts";
import type { DirectoryKind, Snapshot } from "../model/model.ts";
import { SLOW_LENGTH, USE_DATABASE } from "./limits.ts";
import { warnOfLabel, warnOfService, warnOfUnknown, type Written } from "./warnings.ts";

const MAX_WARNINGS = 20;

export interface Content {
  readonly tables: Snapshot;
  /** The file of its logins, keys and revocations, relative to this one. */
  readonly state: string | undefined;
  /** Where each entry starts in the text, in its table's order. */
  readonly offsets: Readonly<Record<DirectoryKind, readonly number[]>>;
  readonly warnings: readonly string[];
}

export class TooManyValues extends UserError {
  static readonly limit = `${MAX_VALUES} values`;
}

const written = rawScalar<Written>("text", {}, (value, _context, { offset }) => ({ text: value, offset }));

const hash = rawScalar("a bcrypt hash", {}, (value) => {
  if (BCRYPT_HASH.test(value)) return value;
  // Not quoted: it may be a password.
  throw new UserError('this is no bcrypt hash: set the password with "jwtd-ctl user update", or use "htpasswd -nB"');
});

const secretHash = rawScalar("a bcrypt hash", {}, (value) => {
  if (BCRYPT_HASH.test(value)) return value;
  throw new UserError('this is no hash of a secret: make the client with "jwtd-ctl client add"');
});

const flag = rawScalar("true or false", {}, (value) =>
  /^(?:true|false)$/i.test(value) ? /^t/i.test(value) : undefined,
);

const version = rawScalar("a version", {}, (value) => {
  if (["1", "2", "3"].includes(value)) return value;
  throw new UserError(`this store is of version ${quote(value)}, and this jwtd reads 1 to 3: upgrade it`);
});

/** Go writes an empty collection as `[]`, `{}` or `null`. */
function optional<T>(shape: Shape<T[]>): Shape<T[]> {
  return { ...shape, read: (node, context) => (isNull(node) ? [] : shape.read(node, context)) };
}

function list<T>(item: Shape<T>): Shape<T[]> {
  const items = (node: Node): readonly Node[] => (node.kind === "list" ? node.items : [node]);
  const read: Shape<T[]>["read"] = (node, context) =>
    items(node)
      .map((each) => item.read(each, context))
      .filter((value) => value !== undefined);
  return optional({ ...listOf(item), expected: "a list", read });
}

const several = listOf(written);
const values: Shape<Written | Written[]> = {
  ...written,
  show: String,
  read: (node, context) =>
    node.kind === "list" && node.items.length > 0 ? several.read(node, context) : written.read(node, context),
};

const rights = optional(
  mapOf("services, each with labels", written, optional(mapOf("labels such as {scope: admin}", text, values))),
);

const storeShape = record('a store, with "users:" and "groups:"', {
  version,
  state: text,
  users: list(
    record(
      "a user",
      {
        name: text,
        passwordhash: hash,
        groups: list(written),
        authschema: written,
        properties: jsonObject,
        disabled: flag,
        project: text,
      },
      ["name"],
    ),
  ),
  groups: list(record("a group", { name: text, rights, project: text }, ["name"])),
  schemas: list(record("a schema", { name: text, schema: jsonObject }, ["name", "schema"])),
  clients: list(
    record(
      "a client",
      {
        name: rawScalar("a name", {}, checkClientName),
        secrethash: secretHash,
        public: flag,
        redirects: list(rawScalar("a URL", {}, checkRedirect)),
        resources: list(rawScalar("a URL", {}, checkResource)),
        groups: list(written),
        allow: list(written),
        device: flag,
      },
      ["name"],
    ),
  ),
});

/** Throws a UserError that names every fault with its line. */
export function readStore(file: string, content: string): Content {
  const source = new Source(file, content);
  const root = parseYaml(source);
  const {
    users = [],
    groups = [],
    schemas = [],
    clients = [],
    state,
  } = (root && storeShape.read(root, { source, env: {} })) ?? {};

  const index = <W extends { name?: string; offset: number }, T>(
    entries: W[],
    make: (each: W) => T,
  ): Map<string, T & { name: string }> => {
    const items = new Map<string, T & { name: string }>();
    for (const each of entries) {
      if (each.name === undefined) continue;
      if (items.has(each.name)) source.error(each, `the name ${quote(each.name)} is used twice: remove or rename one`);
      items.set(each.name, { name: each.name, ...make(each) });
    }
    return items;
  };

  const tables = {
    user: index(users, ({ passwordhash, groups = [], authschema, properties, disabled }) => ({
      ...(passwordhash !== undefined && { passwordHash: passwordhash }),
      groups: groups.map((group) => group.text),
      ...(authschema !== undefined && { authSchema: authschema.text }),
      ...(properties && { properties }),
      ...(disabled && { disabled }),
    })),
    group: index(groups, ({ rights = [] }) => ({
      rights: Object.fromEntries(
        rights.map(({ key: service, value: labels = [] }) => [
          service?.text,
          Object.fromEntries(
            labels.map(({ key, value }) => [key, Array.isArray(value) ? value.map((each) => each?.text) : value?.text]),
          ),
        ]),
      ),
    })),
    schema: index(schemas, ({ schema = {} }) => ({ schema })),
    client: index(clients, ({ secrethash, redirects = [], resources = [], groups = [], allow, device }) => ({
      ...(allow && { allow: allow.map((group) => group.text) }),
      ...(device && { device }),
      ...(secrethash !== undefined && { secretHash: secrethash }),
      redirects,
      resources,
      groups: groups.map((group) => group.text),
    })),
  };
  const services = new Set([...tables.group.values()].flatMap((group) => Object.keys(group.rights)));
  for (const client of clients) {
    if (client.name !== undefined && services.has(client.name)) source.error(client, sharedName(client.name));
    // A lost line must not turn a client into one that needs no secret.
    if (Boolean(client.public) === Boolean(client.keys.secrethash)) {
      source.error(client, 'a client has either a "secrethash" or "public: true"');
    }
  }
  if (hasErrors(source.problems)) {
    const errors = printed(source).join("\n");
    throw errors.includes(TooManyValues.limit) ? new TooManyValues(errors) : new UserError(errors);
  }

  warnOfUnknown(
    source,
    "group",
    [...users, ...clients].flatMap((member) => member.groups ?? []),
    tables.group,
  );
  warnOfUnknown(
    source,
    "schema",
    users.flatMap((user) => user.authschema ?? []),
    tables.schema,
  );
  for (const { key, value = [] } of groups.flatMap((group) => group.rights ?? [])) {
    warnOfService(source, key!);
    for (const each of value.flatMap((label) => label.value!)) warnOfLabel(source, each);
  }
  if (content.length > SLOW_LENGTH) {
    source.warn(
      { offset: 0 },
      `past ${SLOW_LENGTH / 1024 / 1024} MiB, each change to this file takes seconds: ${USE_DATABASE}`,
    );
  }
  const warnings = printed(source);
  const rest = warnings.splice(MAX_WARNINGS).length;
  if (rest > 0) warnings.push(`${file}: and ${rest} more warnings`);
  const starts = (entries: readonly { offset: number }[]): number[] => entries.map(({ offset }) => offset);
  return {
    tables,
    state,
    offsets: { user: starts(users), group: starts(groups), schema: starts(schemas), client: starts(clients) },
    warnings,
  };
}

function printed(source: Source): string[] {
  return source.problems.map((problem) => formatProblem(problem).replace(/\$2[aby]\$[^\s"]+/g, "HASH"));
}
