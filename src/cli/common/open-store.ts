import { userInfo } from "node:os";
import { messageOf, UserError } from "../../base/errors.ts";
import type { Actor } from "../../issuer/model/model.ts";
import type { OpenStore } from "../../issuer/store/open-store.ts";
import { MissingStore, openStore, storeKind, type StoreOptions } from "../../issuer/store/open.ts";
import { EMPTY_FILE } from "../../yaml/parse.ts";

const MAKE = 'Run "jwtd-ctl init -c FILE" to make a store with an admin.';
const FROM_AUTHY = 'To start with no users, as authy does, write "users: []" in the file.';

/** Opens the store that a command line names. If there is none, the error says how to name or make one. */
export async function openNamedStore(location: string, options: StoreOptions): Promise<OpenStore> {
  try {
    return await openStore(location, { ...options, secret: options.secret ?? secretInEnvironment() });
  } catch (error) {
    const [message, isYaml] = [messageOf(error), storeKind(location) === "yaml"];
    if (isYaml && message.endsWith(EMPTY_FILE)) throw new UserError([message, MAKE, FROM_AUTHY].join("\n  "));
    if (!(error instanceof MissingStore)) throw error;
    const advice = isYaml ? FROM_AUTHY : 'To bring back a lost one, run "jwtd-ctl restore BACKUP".';
    throw new MissingStore([message, "Name the store with --config FILE or JWTD_STORE.", MAKE, advice].join("\n  "));
  }
}

function secretInEnvironment(): string | undefined {
  const secret = process.env.JWTD_STORE_SECRET?.trim() || undefined;
  if (secret !== undefined && Buffer.byteLength(secret) < 32) {
    throw new UserError("JWTD_STORE_SECRET needs 32 bytes or more");
  }
  return secret;
}

/** The actor of a command, in the audit trail. */
export function commandActor(): Actor {
  try {
    return { name: `cli:${userInfo().username}` };
  } catch {
    // In a container, the user may have no name.
    return { name: `cli:${process.getuid?.()}` };
  }
}
