// What may be shown of each item: never a hash.
import { digest } from "../../base/digest.ts";
import type { Client, DirectoryKind, Group, Items, JsonObject, User, UserFields } from "../model/model.ts";
import { defined } from "./read.ts";

export function userView(user: UserFields & Partial<User>): JsonObject {
  const { name, groups, disabled, email, fullName, machine, expires, ends, factors } = user;
  const until = ends && Object.fromEntries(ends.map(([group, time]) => [group, timeText(time)]));
  return defined({
    name,
    groups,
    disabled,
    email,
    fullName,
    machine,
    expires: expires && timeText(expires),
    until,
    factors: factors?.length ? factors : undefined,
  });
}

export function groupView({ name, rights }: Group): Group {
  return { name, rights };
}

export function clientView({
  name,
  secretHash,
  redirects,
  resources,
  groups,
  allow,
  device,
  registered,
}: Client): JsonObject {
  const origin = registered && { registered: true, title: registered.title };
  return defined({ name, public: secretHash === undefined, redirects, resources, groups, allow, device, ...origin });
}

/** For the audit trail. authy's properties may hold anything, so only their digest is there. */
export function auditView(kind: DirectoryKind, item: Items[DirectoryKind]): JsonObject {
  if (kind === "client") return clientView(item as Client);
  if (kind !== "user") return { ...item };
  const user = item as UserFields;
  const properties = user.properties && digest(JSON.stringify(user.properties)).slice(0, 4);
  return defined({ ...userView(user), factors: undefined, authSchema: user.authSchema, properties });
}

export function timeText(time: number): string {
  // A Date holds no later time.
  return new Date(Math.min(time, 8.64e15)).toISOString().replace(/\.\d+/, "");
}
