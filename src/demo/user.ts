import { randomBytes } from "node:crypto";
import { existsSync, writeFileSync } from "node:fs";
import { readText } from "../base/files.ts";
import { commandActor } from "../cli/common/open-store.ts";
import { checkPassword, hashNewPassword } from "../issuer/credentials/passwords.ts";
import { ADMIN_RIGHTS } from "../issuer/directory/admins.ts";
import { putItem } from "../issuer/directory/changes.ts";
import { readItem, readUser } from "../issuer/directory/read.ts";
import { openStore } from "../issuer/store/open.ts";
import { addKey, keyGrant } from "../issuer/tokens/api-keys.ts";

const GROUP = { name: "demo", rights: { localhost: { tenant: "acme" }, ...ADMIN_RIGHTS } };

interface Secrets {
  readonly password: string;
  readonly key: string;
}

/** alice's password and key. They are kept from one start to the next, and made anew only if they no longer work. */
export async function demoUser(location: string, file: string): Promise<Secrets> {
  const store = await openStore(location, { create: true });
  try {
    const kept = existsSync(file) ? (JSON.parse(readText(file)) as Secrets) : undefined;
    const hash = (await readUser(store, "alice"))?.passwordHash;
    const grant = kept && (await keyGrant(store, kept.key));
    if (grant && grant.expires > store.now && hash && (await checkPassword(kept.password, hash))) return kept;
    const password = randomBytes(8).toString("hex");
    const passwordHash = await hashNewPassword(store, password);
    const { key } = await store.change(commandActor(), async (tx) => {
      if (!(await readItem(tx, "group", GROUP.name))) await putItem(tx, "group", GROUP);
      await putItem(tx, "user", {
        name: "alice",
        groups: [GROUP.name],
        ...(await readUser(tx, "alice")),
        passwordHash,
      });
      return addKey(tx, { user: "alice", service: "localhost", name: "demo" }, { serves: () => true });
    });
    writeFileSync(file, JSON.stringify({ password, key }), { mode: 0o600 });
    return { password, key };
  } finally {
    await store.close();
  }
}
