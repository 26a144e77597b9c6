import { createHash, randomBytes } from "node:crypto";
import type { TableView } from "../../auth/session/own-issuer.ts";
import { quote } from "../../base/errors.ts";
import type { Labels } from "../../policy/claims.ts";
import { KEY_PREFIX } from "../../policy/own-issuer.ts";
import type { Reader, Transaction } from "../db/store.ts";
import { checkName } from "../directory/changes.ts";
import { defined, findUser, rightsOf } from "../directory/read.ts";
import { markNameUsed } from "../directory/write.ts";
import { ApiError, badRequest, shownId } from "../model/api-error.ts";
import type { Grant, JsonObject, UserFields } from "../model/model.ts";
import { parseResource, resourceClaims } from "../model/resource.ts";
import { labelsFrom, missingRight, pairsOf } from "../model/rights.ts";
import { labelOf } from "../model/scope.ts";
import { claimsOfKey, Judge } from "./entitlement.ts";
import { grantView, listGrants, readGrant, saveGrant } from "./grants.ts";
import { endGrant, heldIn } from "./revoke.ts";
import { checkRequestSize } from "./signer.ts";

const DAY = 86_400_000;
const DEFAULT_LIFETIME = 90 * DAY;
const MAX_LIFETIME = 3650 * DAY;
const MAX_KEYS = 100;

export interface KeyRequest {
  readonly user: string;
  /** A service's name, or a resource's URL. */
  readonly service: string;
  /** With either, it has only those. With neither, all that the user holds at the time. */
  readonly labels?: Labels;
  readonly groups?: readonly string[];
  readonly lifetime?: number;
  readonly name?: string;
}

/** A key's id is its hash, and names its grant. In hex, so that no command line takes it for a flag. */
function idOf(key: string): string {
  return createHash("sha256").update(key).digest("hex").slice(0, 32);
}

/** The grant of a key that is on record, whether or not it is still good. */
export async function keyGrant(reader: Reader, key: string): Promise<Grant | undefined> {
  return key.startsWith(KEY_PREFIX) ? readGrant(reader, idOf(key)) : undefined;
}

/** `table` is the one that runs this store's issuer, if one does. */
export async function addKey(
  tx: Transaction,
  asked: KeyRequest,
  table?: Pick<TableView, "serves">,
): Promise<{ key: string; grant: Grant }> {
  const { lifetime = DEFAULT_LIFETIME, name, labels, groups } = asked;
  if (lifetime > MAX_LIFETIME) throw badRequest(`a key lasts ${MAX_LIFETIME / DAY} days at most`);
  if (lifetime <= 0) throw badRequest("that end has already passed");
  if (name !== undefined) checkName("key", name);
  const user = await findUser(tx, asked.user);
  if (user.disabled) throw badRequest(`the user ${quote(user.name)} is disabled`);
  const rights = await rightsOf(tx, user);
  const isUrl = asked.service.includes("://") && missingRight(rights, asked.service, {}) !== undefined;
  const resource = isUrl ? parseResource(asked.service) : { service: asked.service, audience: asked.service };
  const { service } = resource;
  const byTable = table?.serves(service) || undefined;
  if (pairsOf(labels ?? {}).some((pair) => pair.includes("*"))) {
    throw badRequest("a key takes no wildcard: name each label");
  }
  const missing =
    byTable && pairsOf(labels ?? {}).length === 0 ? undefined : missingRight(rights, service, labels ?? {});
  if (missing !== undefined) {
    const bare = service.replace(/:\d+$/, "");
    const isPortSlip =
      bare !== service && (table?.serves(bare) || missingRight(rights, bare, labels ?? {}) === undefined);
    const advice = isPortSlip
      ? `: name the service ${quote(bare)}, without a port`
      : table && !byTable
        ? ", and the table has no such host"
        : "";
    throw badRequest(`the user ${quote(user.name)} has ${missing}${advice}`);
  }
  const foreign = groups?.find((group) => !user.groups.includes(group));
  if (foreign !== undefined) throw badRequest(`the user ${quote(user.name)} is not in the group ${quote(foreign)}`);
  if ((await listGrants(tx, "key", user.name)).length >= MAX_KEYS) {
    throw new ApiError("rate_limited", `a user may have ${MAX_KEYS} keys: revoke one first`);
  }

  const key = KEY_PREFIX + randomBytes(32).toString("hex");
  const grant: Grant = {
    id: idOf(key),
    user: user.name,
    epoch: user.epoch,
    created: tx.now,
    expires: Math.ceil((tx.now + lifetime) / 1000) * 1000,
    service,
    byTable,
    claims: resourceClaims(resource),
    bySchema: false,
    lifetime,
    key: { name, limits: (labels ?? groups) && { labels, groups }, hasProfile: true },
  };
  const claims = claimsOfKey(user, rights, grant)!;
  checkRequestSize({ ...grant, claims });
  await saveGrant(tx, grant);
  // So that its end is on the revocation feed, under the `jti` that introspection gives.
  const token = {
    jti: grant.id,
    grant_id: grant.id,
    created: tx.now,
    expires: grant.expires,
    held: JSON.stringify(heldIn(claims)),
  };
  await tx.db.insertInto("tokens").values(token).execute();
  await markNameUsed(tx, user.name);
  tx.record({ action: "key.add", target: user.name, after: grantView(grant) });
  return { key, grant };
}

/** With what each holds now. */
export async function keyViews(reader: Reader, keys: readonly Grant[]): Promise<JsonObject[]> {
  const judge = new Judge(reader);
  await judge.prepare(keys);
  const views = [];
  for (const key of keys) {
    const { labels = {}, groups } = (await judge.keyClaims(key)) ?? {};
    views.push(defined({ ...grantView(key), labels, groups }));
  }
  return views;
}

export async function deleteKey(tx: Transaction, id: string): Promise<void> {
  const grant = await readGrant(tx, id.startsWith(KEY_PREFIX) ? idOf(id) : id);
  if (grant?.key) return endGrant(tx, grant);
  throw new ApiError("not_found", `there is no key ${quote(shownId(id))}: give the id that the list of keys shows`);
}

/** What a form's words limit a key to. A word that is none of the user's groups is a label. */
export function limitsIn(text: string, user: UserFields): Pick<KeyRequest, "groups" | "labels"> {
  const words = text.split(/[\s,]+/).filter(Boolean);
  const [groups, labels] = [
    words.filter((word) => user.groups.includes(word)),
    words.filter((word) => !user.groups.includes(word)),
  ];
  return {
    groups: groups.length > 0 ? groups : undefined,
    labels: labels.length > 0 ? labelsFrom(labels.map(labelOf)) : undefined,
  };
}
