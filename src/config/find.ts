import { existsSync } from "node:fs";
import { UserError } from "../base/errors.ts";

export const LOCAL_TABLES = ["routes.yaml", "proxy.yaml"];
const SYSTEM = ["/etc/jwtd/proxy.yaml", "/etc/jwtd-proxy/config.yaml"];

/** The route table to use when none is named. */
export function findConfig(): string {
  if (LOCAL_TABLES.every((name) => existsSync(name))) {
    throw new UserError(`both ${LOCAL_TABLES.join(" and ")} are here: remove one, or choose with --config FILE`);
  }
  const found = [...LOCAL_TABLES, ...SYSTEM].find((name) => existsSync(name));
  if (found !== undefined) return found;
  throw new UserError(`no route table at ${[...LOCAL_TABLES, ...SYSTEM].join(", ")}: name one with --config FILE`);
}
