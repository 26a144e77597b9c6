// Which store a command works on.
import { existsSync } from "node:fs";
import type { Command } from "commander";
import type { TableView } from "../../auth/session/own-issuer.ts";
import { catching } from "../../base/errors.ts";
import { printable } from "../../base/printable.ts";
import type { Config } from "../../config/config.ts";
import { LOCAL_TABLES } from "../../config/find.ts";
import { type Reader, settingOf, type Transaction } from "../../issuer/db/store.ts";
import { keepingAdmin } from "../../issuer/directory/admins.ts";
import type { OpenStore } from "../../issuer/store/open-store.ts";
import { storeKind } from "../../issuer/store/open.ts";
import { storeName } from "../../policy/own-issuer.ts";
import { keepQuietInScripts, warn } from "./commands.ts";
import { OLD_STORE } from "./layout.ts";
import { commandActor, openNamedStore } from "./open-store.ts";

export interface StorePlace {
  readonly location: string;
  /** The command line or the table names it, so that it is no mere default. */
  readonly isNamed: boolean;
  readonly state: string | undefined;
  readonly secret: string | undefined;
  /** This folder's table, if it runs that store. */
  readonly config: Config | undefined;
  /** The table's store, if the command names another. */
  readonly instead: string | undefined;
}

export async function storePlace(command: Command): Promise<StorePlace> {
  const { config: named, state } = command.optsWithGlobals<{ config: string; state?: string }>();
  const file = LOCAL_TABLES.find((name) => existsSync(name));
  const tables = file === undefined ? undefined : await import("./table-store.ts");
  // A store that is named can be managed while the table is broken.
  const config = named
    ? catching(
        () => tables?.tableWithStore(file!),
        () => undefined,
      )
    : tables?.tableWithStore(file!);
  const own = config?.own;
  if (own && (!named || tables!.isSameStore(named, own.store!))) {
    return {
      location: named || own.store!,
      isNamed: true,
      state,
      secret: own.written.storeSecret,
      config,
      instead: undefined,
    };
  }
  return {
    location: named || (existsSync(OLD_STORE) ? OLD_STORE : "/etc/jwtd/config.yml"),
    isNamed: named !== "",
    state,
    secret: undefined,
    config: undefined,
    instead: own?.store,
  };
}

/** A command may open its store twice. */
const warned = new Set<string>();

/** With `create` as "yaml", only a Go programs' file that the command names is made, as their commands do. */
export async function withStore<T>(
  command: Command,
  work: (store: OpenStore, place: StorePlace) => Promise<T>,
  { create, readOnly }: { create?: true | "yaml"; readOnly?: true } = {},
): Promise<T> {
  const place = await storePlace(command);
  const mayCreate =
    create === true || (create === "yaml" && place.isNamed && storeKind(place.location) === "yaml" && !place.instead);
  const store = await openNamedStore(place.location, { ...place, create: mayCreate, readOnly });
  if (store.isYaml) keepQuietInScripts();
  try {
    return await work(store, place);
  } finally {
    for (const warning of store.file?.content.warnings ?? []) {
      if (!warned.has(warning)) process.stderr.write(`${printable(warning)}\n`);
      warned.add(warning);
    }
    await store.close();
  }
}

export function read<T>(command: Command, work: (store: OpenStore, place: StorePlace) => Promise<T>): Promise<T> {
  return withStore(command, work, { readOnly: true });
}

/** One transaction, which may not take away the last admin without `--force`. */
export function change<T>(
  command: Command,
  work: (tx: Transaction, place: StorePlace, store: OpenStore) => Promise<T>,
  create?: true | "yaml",
): Promise<T> {
  const { force } = command.opts<{ force?: boolean }>();
  const run = async (store: OpenStore, place: StorePlace): Promise<T> => {
    const result = await store.change(commandActor(), (tx) =>
      force
        ? work(tx, place, store)
        : keepingAdmin(tx, () => work(tx, place, store), "make another first, or add --force"),
    );
    if (place.instead) {
      warn(
        `this changed ${storeName(place.location)}, and this folder's table uses another store, ${storeName(place.instead)}`,
      );
    }
    return result;
  };
  return withStore(command, run, { create });
}

/** Where people sign in. Without a table, that is where the store was last served. */
export async function issuerUrlOf(reader: Reader, { config }: StorePlace): Promise<string | undefined> {
  return config?.own!.issuer.iss ?? settingOf(reader, "issuer");
}

export async function tableOf({ config }: StorePlace): Promise<TableView | undefined> {
  return config && (await import("../../service/table-view.ts")).tableView(config);
}
