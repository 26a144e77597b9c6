import { type Command, Option } from "commander";
import { quote } from "../../base/errors.ts";
import { newClientSecret } from "../../issuer/credentials/passwords.ts";
import type { Transaction } from "../../issuer/db/store.ts";
import { checkGroups, unknownGroups } from "../../issuer/directory/changes.ts";
import { addClient, listClients, rotateSecret, updateClient } from "../../issuer/directory/clients.ts";
import { defined, findItem, readUser } from "../../issuer/directory/read.ts";
import { clientView } from "../../issuer/directory/views.ts";
import { removeItem } from "../../issuer/directory/write.ts";
import { CLIENT_PREFIX } from "../../issuer/model/clients.ts";
import type { Client, User } from "../../issuer/model/model.ts";
import { groupNames, onName, print, say, subcommand, warn, warnOfUnknownGroups } from "../common/commands.ts";
import { repeated } from "../common/flags.ts";
import { change, issuerUrlOf, read, type StorePlace } from "../common/with-store.ts";

interface Flags {
  readonly redirect?: string[];
  readonly resource?: string[];
  readonly public?: boolean;
  readonly secret?: string;
  readonly groups?: string[];
  /** False takes it away. */
  readonly allow?: string[] | false;
  readonly device?: boolean;
}

const SECRET = "in place of a random one; other users of this machine can see it";

/** What the flags change in a client. */
function fieldsOf({ redirect: redirects, resource: resources, groups, allow, device }: Flags): Partial<Client> {
  return {
    ...defined({ redirects, resources, groups }),
    ...(allow !== undefined && { allow: allow || undefined }),
    ...(device !== undefined && { device: device || undefined }),
  };
}

export function addClientCommands(program: Command): void {
  const example = "client add wiki --redirect https://wiki.example.com/oauth/callback --allow members";
  const clients = subcommand(program, "client", "manage the applications that sign people in here", example).alias(
    "clients",
  );
  const editing = (name: string, description: string, usage: string): Command =>
    subcommand(clients, name, description, usage)
      .option("--redirect <url>", "where people return after signing in; may be repeated", repeated)
      .option(
        "--allow <group>",
        "who may sign in to it, in place of a right on its host; may be repeated",
        (text, earlier: string[] | false | undefined) => groupNames(text, earlier || []),
      )
      .option("--resource <url>", "what else it may get people's tokens for; may be repeated", repeated)
      .option("-g, --groups <a,b>", "whose rights its own tokens have", groupNames)
      .option("--device", "it may use the device flow");

  const add = editing("add", "add a client, and print its random secret once", example)
    .addOption(new Option("--public", "it can keep no secret").conflicts(["secret", "groups"]))
    .option("--secret <secret>", SECRET);
  onName<Flags>(add, async (name, flags) => {
    const { secret, secretHash } = flags.public
      ? { secret: undefined, secretHash: undefined }
      : await newClientSecret(flags.secret);
    const work = async (
      tx: Transaction,
      place: StorePlace,
    ): Promise<[string | undefined, string[], User | undefined]> => {
      await addClient(tx, { name, secretHash, redirects: [], resources: [], groups: [], ...fieldsOf(flags) });
      return [
        await issuerUrlOf(tx, place),
        await unknownGroups(tx, flags.groups ?? []),
        await readUser(tx, CLIENT_PREFIX + name),
      ];
    };
    const [issuer, unknown, twin] = await change(add, work, "yaml");
    if (secret !== undefined) print(add, { name, secret });
    say(
      `Added the client ${quote(name)}.`,
      issuer && `Give the application that id${flags.public ? "" : ", its secret"} and the issuer ${issuer}`,
    );
    warnOfUnknownGroups(unknown);
    if (twin) warn(`the client gets no token of its own while there is a user ${quote(twin.name)}`);
  });

  const update = editing(
    "update",
    "change a client; each flag replaces its earlier values",
    "client update wiki --allow staff",
  )
    .option("--no-allow", "a right on its host decides again")
    .option("--no-device", "it may not");
  onName<Flags>(update, async (name, flags) => {
    if (Object.keys(fieldsOf(flags)).length === 0) update.error("error: give a flag that says what to change");
    await change(update, async (tx) => {
      await checkGroups(tx, flags.groups ?? []);
      await updateClient(tx, name, (client) => ({ ...client, ...fieldsOf(flags) }));
    });
    say(`Changed the client ${quote(name)}. Logins that it would no longer get have ended.`);
  });

  const rotate = subcommand(clients, "rotate", "replace a client's secret, and print it once", "client rotate wiki");
  onName<Flags>(rotate.option("--secret <secret>", SECRET), async (name, flags) => {
    const { secret, secretHash } = await newClientSecret(flags.secret);
    await change(rotate, (tx) => rotateSecret(tx, name, secretHash));
    if (secret !== undefined) print(rotate, { name, secret });
    say(`The old secret of ${quote(name)} no longer works.`);
  });

  onName(subcommand(clients, "get", "show a client", "client get wiki"), async (name, _flags, command) => {
    print(command, clientView(await read(command, (store) => findItem(store, "client", name))));
  });
  onName(
    subcommand(clients, "del", "delete a client, and end its logins", "client del wiki"),
    async (name, _flags, command) => {
      await change(command, (tx) => removeItem(tx, "client", name));
      say(`Deleted the client ${quote(name)}, and ended its logins.`);
    },
  );
  subcommand(clients, "list", "show every client", "client list --json").action(async (_flags, command: Command) => {
    print(command, (await read(command, listClients)).map(clientView));
  });
}
