import { print, say, subcommand } from "../common/commands.ts";
import { existsSync, renameSync } from "node:fs";
import type { Command } from "commander";
import { UserError } from "../../base/errors.ts";
import { EVERYONE, needDatabase } from "../../issuer/db/store.ts";
import { newSecret } from "../../issuer/db/tickets.ts";
import { copyStore } from "../../issuer/store/copy.ts";
import type { OpenStore } from "../../issuer/store/open-store.ts";
import { openStore, type StoreOptions } from "../../issuer/store/open.ts";
import { reseal, StoreVault, writeSecret } from "../../issuer/store/vault.ts";
import { newSigningKey, rotateSigningKey } from "../../issuer/tokens/signing-keys.ts";
import { isPostgresUrl, storeName } from "../../policy/own-issuer.ts";
import { commandActor, openNamedStore } from "../common/open-store.ts";
import { change, storePlace } from "../common/with-store.ts";

export function addStoreCommands(program: Command): void {
  const example = "store copy jwtd.db postgres://jwtd@localhost/jwtd";
  const stores = subcommand(program, "store", "move a store, or change its keys", example);

  subcommand(stores, "copy", "copy a whole store into an empty one", example)
    .argument("<from>")
    .argument("<to>")
    .action(copy);

  subcommand(stores, "rotate-key", "sign with a new key from now on", "store rotate-key")
    .option("--revoke", "also end all that earlier keys signed")
    .action(async ({ revoke = false }: { revoke?: boolean }, command: Command) => {
      const key = await newSigningKey();
      await change(command, (tx, _place, store) => {
        needDatabase(tx, "signing keys");
        return rotateSigningKey(tx, store.vault, key, revoke);
      });
      say(
        "A new key signs from now on.",
        revoke ? "No token of an earlier key passes any more." : "Tokens of the earlier key pass until they expire.",
      );
    });

  subcommand(stores, "rekey", "change the secret that the store's keys are encrypted with", "store rekey")
    .option("--lost", "the old one is gone: make new signing keys, and remove the authenticator apps")
    .action(rekey);
}

async function copy(source: string, target: string, _flags: unknown, command: Command): Promise<void> {
  const { state, config } = await storePlace(command);
  const own = config?.own;
  const { isSameStore } = await import("../common/table-store.ts");
  if (isSameStore(source, target)) throw new UserError("the two stores are the same");
  const open = (location: string, options: StoreOptions): Promise<OpenStore> => {
    const secret = own && isSameStore(location, own.store!) ? own.written.storeSecret : undefined;
    // A file's secret is beside it, whatever the environment holds for the other store.
    return existsSync(`${location}.secret`)
      ? openStore(location, { ...options, secret })
      : openNamedStore(location, { ...options, secret });
  };
  const from = await open(source, { state });
  try {
    await from.catchUp();
    const to = await open(target, { create: true, state: from.isYaml ? undefined : state });
    const secret = await from.vault.secret(from);
    const carries = secret !== undefined && isPostgresUrl(target) && to.vault.source.text === undefined;
    if (carries) to.vault.source = { text: secret };
    print(command, await copyStore(from, to, commandActor()).finally(() => to.close()));
    const use = to.isYaml ? `start "jwtd" with it as --config` : `name it as the table's "store", and restart`;
    say(
      `Copied it all to ${storeName(target)}. To use it, ${use}.`,
      carries &&
        `Its "storeSecret" is that of the old store${from.vault.source.text ? "" : `, which is in ${from.vault.source.file}`}.`,
    );
  } finally {
    await from.close();
  }
}

async function rekey({ lost }: { lost?: boolean }, command: Command): Promise<void> {
  const key = lost ? await newSigningKey() : undefined;
  const { text, file, secret } = await change(command, async (tx, _place, { vault }) => {
    needDatabase(tx, "a secret");
    const { text, file } = vault.source;
    const old = lost ? undefined : await vault.ensure(tx);
    const secret = lost && text !== undefined ? text : newSecret();
    if (text === undefined && file !== undefined) {
      // An earlier change may have been cut short, with the only good secret still in the second file.
      if (old !== undefined) await writeSecret(file, old);
      await writeSecret(`${file}.new`, secret);
    } else if (secret !== text) print(command, { storeSecret: secret });
    await reseal(tx, old, secret);
    if (key) await rotateSigningKey(tx, new StoreVault({ text: secret }), key, true);
    tx.record({ action: "store.rekey", target: "the store", after: lost && { lost }, affects: EVERYONE });
    return { text, file, secret };
  });
  const isInFile = text === undefined && file !== undefined;
  if (isInFile) renameSync(`${file}.new`, file);
  say(
    isInFile
      ? `The store has a new secret, in ${file}.`
      : secret !== text &&
          'The store has this new secret. Make it the "storeSecret" on every machine now, and restart.',
    lost &&
      "It has new signing keys. People with an authenticator app need a recovery code to sign in, and must set the app up again.",
    "Make a new backup.",
  );
}
