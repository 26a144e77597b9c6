// From a folder whose issuer ran beside the proxy, to a table that runs it.
import { createPublicKey } from "node:crypto";
import { appendFileSync, chmodSync, copyFileSync, existsSync, realpathSync, renameSync, statSync } from "node:fs";
import { createServer } from "node:net";
import { parsePrivateKey } from "../../auth/jwt/keys.ts";
import { UserError } from "../../base/errors.ts";
import { parseFile, readText } from "../../base/files.ts";
import type { Address } from "../../http/address.ts";
import { readItem } from "../../issuer/directory/read.ts";
import { removeItem } from "../../issuer/directory/write.ts";
import { copyStore } from "../../issuer/store/copy.ts";
import { openStore, readSnapshot } from "../../issuer/store/open.ts";
import { addSigningKey, hasSigningKeys } from "../../issuer/tokens/signing-keys.ts";
import { replaceFile } from "../../issuer/yaml/durable.ts";
import { isPostgresUrl } from "../../policy/own-issuer.ts";
import { say } from "../common/commands.ts";
import { CERTS, OLD_STORE, SECRET_FILES, STORE, TABLE } from "../common/layout.ts";
import { commandActor, openNamedStore } from "../common/open-store.ts";
import { tableWithStore } from "../common/table-store.ts";
import { upgradeTable } from "./upgrade-table.ts";

const SIGNING_KEY = `${CERTS}/signing.key`;
/** As which the proxy signed people in. */
const PROXY_CLIENT = "proxy";

/** The table is replaced last, so an upgrade that is cut short leaves the old folder, and can be run again. */
export async function upgradeFolder({ config: named, state }: { config: string; state?: string }): Promise<void> {
  if (!existsSync(TABLE)) throw new UserError(`this folder has no ${TABLE}`);
  if (tableWithStore(TABLE)) return say("This folder is up to date.");
  const source = named || OLD_STORE;
  const isShared = isPostgresUrl(source);
  if (isShared && (process.env.JWTD_STORE !== source || !process.env.JWTD_STORE_SECRET)) {
    throw new UserError(
      'a store in PostgreSQL now needs a secret: set JWTD_STORE to its URL, and JWTD_STORE_SECRET to the output of "openssl rand -hex 32"',
    );
  }
  const old = readText(TABLE);
  const storeKeys: Record<string, string> = isShared
    ? { store: "${JWTD_STORE}", storeSecret: "${JWTD_STORE_SECRET}" }
    : { store: STORE };
  const { text, notes, address } = upgradeTable(old, storeKeys, [...(await readSnapshot(source)).group.values()]);
  if (await isInUse(address)) {
    throw new UserError(
      `the port ${address.port} is in use: stop the old "jwtd-ctl up" first, or what it changes from now on would be lost`,
    );
  }
  const signingKey = createPublicKey(parseFile(SIGNING_KEY, parsePrivateKey));

  // What an upgrade that was cut short has left. It may also be someone's, so it is kept.
  const aside = `.before-upgrade-${Date.now()}`;
  for (const name of ["", "-wal", "-shm"]
    .map((ending) => STORE + ending)
    .filter((each) => !isShared && existsSync(each))) {
    renameSync(name, name.replace(STORE, STORE + aside));
  }
  const from = await openNamedStore(source, { state, readOnly: true });
  const store = isShared ? from : await openStore(STORE, { create: true });
  try {
    if (!isShared) await copyStore(from, store, commandActor());
    await store.change(commandActor(), async (tx) => {
      await store.vault.ensure(tx);
      if (await readItem(tx, "client", PROXY_CLIENT)) await removeItem(tx, "client", PROXY_CLIENT);
      // Tokens that are under way still pass.
      if (!(await hasSigningKeys(tx))) await addSigningKey(tx, store.vault, signingKey, tx.now - 1000);
    });
  } finally {
    await Promise.all([...new Set([from, store])].map((each) => each.close()));
  }

  const ignored = existsSync(".gitignore") ? readText(".gitignore") : "";
  const added = SECRET_FILES.filter((line) => !ignored.split(/\r?\n/).includes(line));
  appendFileSync(
    ".gitignore",
    added.map((line, at) => `${at === 0 && /[^\n]$/.test(ignored) ? "\n" : ""}${line}\n`).join(""),
  );
  copyFileSync(TABLE, `${TABLE}.old`);
  const { mode } = statSync(TABLE);
  await replaceFile(realpathSync(TABLE), text, TABLE);
  chmodSync(TABLE, mode);
  say(
    `${TABLE} now runs the issuer itself${isShared ? "" : `, on ${STORE}`}. Browsers sign in once more.`,
    ...notes,
    `These are no longer used, and are kept until you delete them: ${[`${TABLE}.old`, ...(isShared ? [] : [`${source}*`]), `${CERTS}/signing.*`, `${CERTS}/client.secret`].join(", ")}`,
    "Next: jwtd-ctl up",
  );
}

function isInUse({ host, port }: Address): Promise<boolean> {
  return new Promise((resolve) => {
    const server = createServer().once("error", ({ code }: NodeJS.ErrnoException) => resolve(code === "EADDRINUSE"));
    server.listen({ host, port }, () => server.close(() => resolve(false)));
  });
}
