import { readdirSync, existsSync, mkdirSync, renameSync, rmSync, statSync, writeFileSync } from "node:fs";
import { isAbsolute, dirname, join, normalize, relative } from "node:path";
import type { Command } from "commander";
import { UserError } from "../../base/errors.ts";
import { Files, readFile } from "../../base/files.ts";
import { type Config, stateLocationOf } from "../../config/config.ts";
import { FileReader } from "../../config/file-reader.ts";
import { DamagedStore } from "../../issuer/db/sqlite.ts";
import { backUp, restore, withBackup } from "../../issuer/store/backup.ts";
import { countRows } from "../../issuer/store/copy.ts";
import type { OpenStore } from "../../issuer/store/open-store.ts";
import { MissingStore, secretFileOf, storeKind } from "../../issuer/store/open.ts";
import { writeSecret } from "../../issuer/store/vault.ts";
import { storeName } from "../../policy/own-issuer.ts";
import { readNamedFiles } from "../../service/load-config.ts";
import { say, warn } from "../common/commands.ts";
import { storePlace, type StorePlace, withStore } from "../common/with-store.ts";
import { commandActor, openNamedStore } from "../common/open-store.ts";
import { isSameStore } from "../common/table-store.ts";
import { CERTS, TABLE } from "../common/layout.ts";

/** Of the proxy's state, these cannot simply be made again. Sessions can. */
const LASTING_STATE = /^(?:acme|assertion)/;

export function backUpFolder(command: Command, target: string): Promise<void> {
  return withStore(command, async (store, { config, location }) => {
    const { files, outside } = config ? filesOf(config) : { files: new Map<string, Buffer>(), outside: [] };
    const own = [location, `${location}.secret`, `${location}-wal`, `${location}.state`, ...files.keys()];
    if (own.some((name) => isSameStore(name, target))) {
      throw new UserError(`${target} is part of what is backed up: choose another name`);
    }
    if (!existsSync(dirname(target))) throw new UserError(`there is no folder ${dirname(target)}`);
    await store.catchUp();
    await backUp(store, target, files);
    if (!config && existsSync(TABLE)) {
      warn(`the backup holds the store alone, since ${TABLE} does not name it: copy this folder too`);
    }
    for (const path of outside) warn(`${path} is outside this folder, and is not in the backup`);
    say(
      `Wrote ${target}, with the store${files.size > 0 ? ` and ${files.size} files of this folder` : ""}.`,
      "It holds the store's secret and private keys: keep it as safe as this server.",
    );
  }).catch(async (error: unknown) => {
    if (!(error instanceof MissingStore) || !existsSync(TABLE) || (await storePlace(command)).isNamed) throw error;
    throw new UserError(`${TABLE} names no store, so there is none to back up: copy this folder`);
  });
}

/** The table, the files that it names, the folder's CA, and what lasts of the proxy's state. */
function filesOf(config: Config): { files: Map<string, Buffer>; outside: string[] } {
  const named = new Files();
  readNamedFiles(config, new FileReader(named, []));
  const under = (folder: string): string[] =>
    existsSync(folder) ? (readdirSync(folder, { recursive: true }) as string[]) : [];
  const state = stateLocationOf(config).folder;
  const paths = [
    config.file,
    ".gitignore",
    ...named.contents.keys(),
    ...under(CERTS).map((name) => join(CERTS, name)),
    ...under(state)
      .filter((name) => LASTING_STATE.test(name) && !/\.(?:lock|tmp)\b/.test(name))
      .map((name) => join(state, name)),
  ].filter((path) => statSync(path, { throwIfNoEntry: false })?.isFile());
  const inside = paths.map((path) => relative(".", path)).filter(isInside);
  return {
    files: new Map(inside.map((name) => [name, readFile(name)])),
    outside: paths.filter((path) => !isInside(relative(".", path))),
  };
}

function isInside(name: string): boolean {
  return !isAbsolute(name) && !normalize(name).startsWith("..");
}

export function restoreFolder(command: Command, source: string, revive: boolean): Promise<void> {
  return withBackup(source, async ({ store: backup, files, secret }) => {
    const missing = [...files].filter(([name]) => isInside(name) && !existsSync(name));
    try {
      for (const [name, bytes] of missing) {
        mkdirSync(dirname(name), { recursive: true, mode: 0o700 });
        writeFileSync(name, bytes, { flag: "wx", mode: /\.(?:crt|gitignore)$/.test(name) ? 0o644 : 0o600 });
      }
      const place = await storePlace(command);
      if (!place.isNamed) {
        throw new UserError("this backup has no table: name a .db file or PostgreSQL to fill, with --config");
      }
      const kept = await restoreStore(backup, secret, place, revive);
      say(
        `Restored ${storeName(place.location)}${missing.length > 0 ? `, and ${missing.length} files` : ""}. Everyone signs in again, and links no longer work.`,
        kept && `The store as it was is in ${kept}.`,
      );
    } catch (error) {
      for (const [name] of missing) rmSync(name, { force: true });
      throw error;
    }
    for (const [name, bytes] of files) {
      if (isInside(name) && !readFile(name).equals(bytes)) {
        warn(
          `${name} differs from the backup's, and was left as it is: to get that one, move this away and restore again`,
        );
      }
    }
  });
}

/** It resolves to the file in which the earlier store is kept, if there was one. */
async function restoreStore(
  backup: OpenStore,
  secret: string | undefined,
  place: StorePlace,
  revive: boolean,
): Promise<string | undefined> {
  const { location } = place;
  if (storeKind(location) === "yaml") {
    throw new UserError(
      'a backup is restored into a .db file or PostgreSQL: then "jwtd-ctl store copy" makes a YAML store of it',
    );
  }
  const file = secretFileOf(location);
  const kept = `${file ? location : "jwtd"}.before-restore-${new Date().toISOString().replace(/\D/g, "")}`;
  if (file && secret && place.secret === undefined && !existsSync(file)) await writeSecret(file, secret);
  const open = (): Promise<OpenStore> => openNamedStore(location, { ...place, create: true });
  const store = await open().catch((error: unknown) => {
    if (!(error instanceof DamagedStore)) throw error;
    for (const ending of ["", "-wal", "-shm"].filter((each) => existsSync(location + each))) {
      renameSync(location + ending, kept + ending);
    }
    warn(
      "the present store cannot be read, so whatever has ended since the backup comes back: check the users and keys, and restart the proxy",
    );
    return open();
  });
  try {
    if (!file && store.vault.source.text === undefined) store.vault.source = { text: secret };
    const isEmpty = (await countRows(store, "events")) === 0;
    if (!isEmpty) await backUp(store, kept, new Map());
    await restore(backup, store, commandActor(), revive).catch((error: unknown) => {
      if (!isEmpty) rmSync(kept);
      throw error;
    });
    return existsSync(kept) ? kept : undefined;
  } finally {
    await store.close();
  }
}
