import type { ClaimsOn } from "../../auth/session/own-issuer.ts";
import { quote } from "../../base/errors.ts";
import { memo } from "../../base/memo.ts";
import { type Claims, isObject, type Labels } from "../../policy/claims.ts";
import { SESSION_CLIENT, TERMINAL_CLIENT } from "../../policy/own-issuer.ts";
import { type Reader, requiresSecondFactor } from "../db/store.ts";
import { defined, readItem, readSubject, readUsers } from "../directory/read.ts";
import { mayTarget } from "../model/clients.ts";
import type {
  DirectoryKind,
  Grant,
  Items,
  JsonObject,
  Rights,
  TokenRequest,
  User,
  UserFields,
} from "../model/model.ts";
import { heldLabels, literalLabels, missingRight, pairsOf } from "../model/rights.ts";
import { labelClaims } from "../model/scope.ts";
import { schemaObjection } from "../schema/claim-schema.ts";

/** The issuer alone sets these. `labels.role` would stand for a label in a rule on claims. */
const RESERVED = /^(?:user|sub|iss|jti|iat|nbf|exp|cnf|amr|__proto__|labels\..*)$/s;

type Asked = Pick<TokenRequest, "claims" | "bySchema" | "service" | "signIn">;

/** Judges logins and keys: when they begin, at each refresh, and after each change. It reads each item once. */
export class Judge {
  readonly #reader: Reader;
  readonly #known = new Map<string, Promise<unknown>>();

  constructor(reader: Reader) {
    this.#reader = reader;
  }

  /** Reads the users of many grants at once. */
  async prepare(grants: readonly Grant[]): Promise<void> {
    for (const user of await readUsers(this.#reader, new Set(grants.map((grant) => grant.user)))) {
      this.#known.set(`subject ${user.name}`, Promise.resolve(user));
    }
  }

  subject(name: string): Promise<User | undefined> {
    return this.#once(`subject ${name}`, () => readSubject(this.#reader, name));
  }

  rights(user: User): Promise<Rights[]> {
    return Promise.all(user.groups.map(async (name) => (await this.#item("group", name))?.rights ?? {}));
  }

  /** Why this user may not have what they ask for; undefined if they may. */
  async objection(user: User, requested: TokenRequest): Promise<string | undefined> {
    const { client: name, signIn, byTable } = requested;
    const isOwn = name === undefined || name === SESSION_CLIENT || name === TERMINAL_CLIENT;
    const client = isOwn ? undefined : await this.#item("client", name);
    if (!isOwn && !client) return "the client is gone";
    if (
      client &&
      signIn &&
      !client.registered &&
      !mayTarget(client, { service: requested.service!, audience: requested.claims.aud as string })
    ) {
      return "the client has lost that resource";
    }
    const allow = signIn && client?.allow;
    if (allow && !allow.some((group) => user.groups.includes(group))) {
      return "the user is in no group that the client allows";
    }
    if (!user.machine && !signIn?.amr?.includes("mfa")) {
      if (user.factors.length > 0) return "the user has a second factor, so a password alone is not enough";
      if (await this.#once("required", () => requiresSecondFactor(this.#reader))) {
        return "everyone needs a second factor here";
      }
    }
    const found =
      requested.bySchema && user.authSchema !== undefined ? await this.#item("schema", user.authSchema) : undefined;
    return objectionGiven(user, await this.rights(user), found?.schema, requested, Boolean(byTable ?? allow));
  }

  /** Why a login would not be granted as things stand now. A key only narrows, so it lapses with its owner alone. */
  async lapse(grant: Grant): Promise<string | undefined> {
    const user = await this.subject(grant.user);
    if (user === undefined) return "the user is gone";
    if (user.disabled) return "the user is disabled";
    if (user.epoch !== grant.epoch) return "the password has changed, or the user's logins were ended";
    return grant.key ? undefined : this.objection(user, grant);
  }

  /** What a key holds now. Undefined if it opens nothing. */
  async keyClaims(grant: Grant): Promise<Claims | undefined> {
    if (grant.expires <= this.#reader.now || (await this.lapse(grant)) !== undefined) return undefined;
    const user = (await this.subject(grant.user))!;
    return claimsOfKey(user, await this.rights(user), grant);
  }

  #item<K extends DirectoryKind>(kind: K, name: string): Promise<Items[K] | undefined> {
    return this.#once(`${kind} ${name}`, () => readItem(this.#reader, kind, name));
  }

  #once<T>(key: string, read: () => Promise<T>): Promise<T> {
    return memo(this.#known, key, read) as Promise<T>;
  }
}

export function claimsOfKey(
  user: UserFields,
  rights: readonly Rights[],
  { key, service, claims, byTable }: Omit<TokenRequest, "user" | "lifetime" | "bySchema">,
): Claims | undefined {
  if (!byTable && missingRight(rights, service!, {}) !== undefined) return undefined;
  const { limits, hasProfile } = key!;
  const labels = limits ? heldLabels(rights, service!, limits.labels ?? {}) : literalLabels(rights, service!);
  const groups = limits ? limits.groups?.filter((group) => user.groups.includes(group)) : user.groups;
  return defined({
    ...claims,
    ...labelClaims(labels),
    groups,
    ...(hasProfile && profileClaims(user)),
    user: user.name,
    sub: user.name,
  });
}

/** Only an admin sets an address, so it counts as verified. */
export function profileClaims(
  { name, email, fullName }: UserFields,
  scopes: readonly string[] = ["email", "profile"],
): Claims {
  return defined({
    preferred_username: name,
    name: scopes.includes("profile") ? fullName : undefined,
    ...(email !== undefined && scopes.includes("email") && { email, email_verified: true }),
  });
}

/** What a session on a host of the table holds. */
export function sessionClaims(user: UserFields, rights: readonly Rights[], host: string): Claims {
  return defined({
    sub: user.name,
    user: user.name,
    ...profileClaims(user),
    groups: user.groups,
    ...labelClaims(literalLabels(rights, host)),
  });
}

/** What a user would hold on each host, once they have shown a second factor wherever that is asked for. A disabled one holds nothing. */
export function claimsAtBest(user: UserFields, rights: readonly Rights[]): ClaimsOn {
  return (host) =>
    user.disabled ? undefined : { ...sessionClaims(user, rights, host), ...(!user.machine && { amr: ["mfa"] }) };
}

/** The part of `Judge.objection` that is about rights and the user's schema. */
export function objectionGiven(
  user: UserFields,
  rights: readonly Rights[],
  schema: JsonObject | undefined,
  requested: Asked,
  needsNoRight = false,
): string | undefined {
  if (user.disabled) return "the user is disabled";
  const reserved = Object.keys(requested.claims).find(
    (name) => RESERVED.test(name) && !(name === "amr" && requested.signIn),
  );
  if (reserved !== undefined) return `the claim ${quote(reserved)} cannot be asked for`;
  const refused = rightsObjection(rights, requested, needsNoRight);
  if (refused !== undefined || !requested.bySchema) return refused;
  if (user.authSchema === undefined) return schemaObjection({}, requested.claims);
  return schema ? schemaObjection(schema, requested.claims) : `there is no schema ${quote(user.authSchema)}`;
}

function rightsObjection(rights: readonly Rights[], requested: Asked, needsNoRight: boolean): string | undefined {
  const { claims } = requested;
  const { service, aud, labels = {} } = claims;
  const services: unknown[] = [requested.service ?? [service, aud].flat()].flat().filter((name) => name !== undefined);
  if (!services.every((name) => typeof name === "string")) return "service and aud must be text";
  if (!isLabels(labels)) return "labels must be text, or lists of text";
  if (services.length === 0) return claims.labels === undefined ? undefined : "labels need a service";
  if (needsNoRight && pairsOf(labels).length === 0) return undefined;
  for (const name of new Set(services)) {
    const missing = missingRight(rights, name, labels);
    if (missing !== undefined) return missing;
  }
  return undefined;
}

export function isLabels(value: unknown): value is Labels {
  const isText = (item: unknown): boolean => typeof item === "string";
  const isValue = (item: unknown): boolean =>
    isText(item) || (Array.isArray(item) && item.length > 0 && item.every(isText));
  return isObject(value) && Object.values(value).every(isValue);
}
