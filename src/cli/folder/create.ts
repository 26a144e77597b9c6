import { lstatSync, mkdirSync, rmSync, writeFileSync } from "node:fs";
import { messageOf, UserError } from "../../base/errors.ts";
import type { OwnIssuerConfig } from "../../config/config.ts";
import { parseConfig } from "../../config/load.ts";
import { isLocalName } from "../../http/address.ts";
import { makeLink } from "../../issuer/credentials/links.ts";
import { saveSetting, type Transaction } from "../../issuer/db/store.ts";
import { ADMIN_RIGHTS } from "../../issuer/directory/admins.ts";
import { createItem } from "../../issuer/directory/changes.ts";
import { openStore } from "../../issuer/store/open.ts";
import { saveIdentity } from "../../tls/ca-folder.ts";
import { createAuthority, issueCertificate } from "../../tls/development-ca.ts";
import { warn } from "../common/commands.ts";
import { commandActor } from "../common/open-store.ts";
import { CERTS, OLD_STORE, SECRET_FILES, STORE, TABLE } from "../common/layout.ts";
import { type Site, tableText } from "./table-text.ts";

const STORE_FILES = ["", ".secret", "-wal", "-shm"].map((ending) => STORE + ending);
/** The proxy would take the last three for its own. */
const NEEDED = [TABLE, ...STORE_FILES, CERTS, "state", "proxy.yaml", OLD_STORE];
/** Whoever can write the table can open every route. */
const NEW_FILE = { flag: "wx", mode: 0o644 };

const isTaken = (name: string): boolean => lstatSync(name, { throwIfNoEntry: false }) !== undefined;

/** Fills the current folder. It replaces no file, and leaves none behind if it fails. It resolves to the admin's link, if one is needed. */
export async function createFolder(site: Site, passwordHash: string): Promise<string | undefined> {
  const taken = NEEDED.filter(isTaken);
  if (taken.length > 0) {
    throw new UserError(`this folder already has ${taken.join(", ")}, and nothing was changed: use an empty folder`);
  }
  const { config, problems } = parseConfig(TABLE, tableText({ ...site, agreeToTerms: true }), {});
  const error = problems.find(({ severity }) => severity === "error");
  if (error) throw new UserError(`these flags give no valid table: ${error.message}`);
  try {
    // Of two commands that run at once, only one gets past this.
    mkdirSync(CERTS, { mode: 0o700 });
  } catch (cause) {
    throw new UserError(`cannot write in this folder: ${messageOf(cause)}`);
  }
  let link: string | undefined;
  try {
    if (site.acme === undefined) await createCertificates(site);
    link = await createStore(site.host, config!.own!, passwordHash);
    writeFileSync(TABLE, tableText(site), NEW_FILE);
  } catch (cause) {
    for (const name of [TABLE, ...STORE_FILES, CERTS]) rmSync(name, { recursive: true, force: true });
    throw new UserError(`cannot fill this folder: ${messageOf(cause)}`);
  }
  if (isTaken(".gitignore")) warn(`these hold secrets, so add them to .gitignore: ${SECRET_FILES.join(" ")}`);
  else writeFileSync(".gitignore", `${SECRET_FILES.join("\n")}\n/node_modules/\n`, NEW_FILE);
  return link;
}

async function createCertificates({ host, issuerHost }: Site): Promise<void> {
  const hosts = [host, issuerHost ?? []].flat();
  const authority = await createAuthority(hosts);
  saveIdentity(CERTS, "ca", authority);
  for (const name of isLocalName(host) ? [] : hosts) {
    saveIdentity(CERTS, name, await issueCertificate(authority, [name]));
  }
}

async function createStore(
  host: string,
  { issuer, isLocal }: OwnIssuerConfig,
  passwordHash: string,
): Promise<string | undefined> {
  const store = await openStore(STORE, { create: true });
  const fill = async (tx: Transaction): Promise<string | undefined> => {
    await store.vault.ensure(tx);
    await saveSetting(tx, "issuer", issuer.iss);
    await createItem(tx, "group", { name: "admin", rights: { [host]: { role: "admin" }, ...ADMIN_RIGHTS } });
    await createItem(tx, "group", { name: "members", rights: { [host]: { role: "member" } } });
    await createItem(tx, "user", { name: "admin", passwordHash, groups: ["admin", "members"] });
    return isLocal ? undefined : (await makeLink(tx, "admin", issuer.iss!)).link;
  };
  return store.change(commandActor(), fill).finally(() => store.close());
}
