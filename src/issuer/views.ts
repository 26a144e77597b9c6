import type { Group, User } from "./model.ts";

/** What may be shown of a user: never the hash. */
export function userView({ name, groups }: User): Pick<User, "name" | "groups"> {
  return { name, groups };
}

export function groupView({ name, rights }: Group): Group {
  return { name, rights };
}
