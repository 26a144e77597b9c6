import { Option } from "commander";
import {
  print,
  groupNames,
  onName,
  say,
  subcommand,
  warn,
  warnOfUnknownGroups,
  withForce,
} from "../common/commands.ts";
import type { Command } from "commander";
import { quote, UserError } from "../../base/errors.ts";
import { setPassword } from "../../issuer/credentials/factors.ts";
import { makeLink } from "../../issuer/credentials/links.ts";
import { needDatabase, type Transaction } from "../../issuer/db/store.ts";
import {
  addPerson,
  checkGroups,
  setDisabled,
  unknownGroups,
  updateItem,
  withGroups,
} from "../../issuer/directory/changes.ts";
import { findUser } from "../../issuer/directory/read.ts";
import { timeText, userView } from "../../issuer/directory/views.ts";
import type { UserFields } from "../../issuer/model/model.ts";
import * as flag from "../common/flags.ts";
import { addItemCommands } from "./items.ts";
import { askPassword, givenPassword, newPasswordHash, type PasswordFlags, withPasswordFlags } from "./password.ts";
import { change, issuerUrlOf, type StorePlace } from "../common/with-store.ts";

interface Flags extends PasswordFlags {
  readonly groups?: string[];
  readonly email?: string;
  readonly fullName?: string;
  readonly expires?: number | "never";
  readonly invite?: boolean;
  readonly machine?: true;
  readonly reuse?: boolean;
  readonly keepKeys?: boolean;
}

export function addUserCommands(program: Command): void {
  const example = "user add ann --groups members --email ann@example.com --invite";
  const users = subcommand(program, "user", "manage users", example).alias("users");
  const editing = (name: string, description: string, usage: string): Command =>
    withPasswordFlags(subcommand(users, name, description, usage))
      .option("-g, --groups <a,b>", "all of the user's groups", groupNames)
      .option("--email <address>", "their address, by which they can also sign in")
      .option("--full-name <text>", "their name, as applications show it")
      .option("--expires <when>", 'when they are disabled: a duration such as 7d, a date, or "never"', (text) =>
        text === "never" ? text : flag.when(text),
      );

  const add = editing("add", "add a user", example)
    .addOption(
      new Option("--invite", "print a link at which they set a password or a passkey").conflicts([
        "password",
        "passwordStdin",
      ]),
    )
    .addOption(
      new Option("--machine", "it has groups and keys, and cannot sign in").conflicts([
        "invite",
        "password",
        "passwordStdin",
      ]),
    )
    .option("--reuse", "even if someone has signed in under this name before");
  onName(add, addUser);

  const update = editing(
    "update",
    "change a user; with no flag, their password",
    "user update ann --groups members,admin",
  );
  onName(withForce(update).option("--keep-keys", "a new password does not end their API keys"), updateUser);

  const invite = subcommand(
    users,
    "invite",
    "print a link at which a user sets a password or a passkey",
    "user invite ann",
  );
  onName<{ resetFactors?: boolean }>(
    invite.option("--reset-factors", "also remove their passkeys and authenticator app"),
    async (name, { resetFactors }) => {
      // The link is an admin's way back in, so the rule of the last admin must not stand before it.
      invite.setOptionValue("force", true);
      const link = await change(invite, (tx, place) => linkFor(tx, place, name, resetFactors));
      if (resetFactors) {
        say(
          `Removed the second factors of ${quote(name)}.`,
          "Until the link is used, any password that they have signs in alone.",
        );
      }
      showLink(invite, name, link);
    },
  );

  const disable = subcommand(
    users,
    "disable",
    "keep a user out, and end their sign-ins, logins and keys",
    "user disable ann",
  );
  onName(withForce(disable), async (name) => {
    await change(disable, (tx) => setDisabled(tx, name, true));
    say(`Disabled ${quote(name)}, and ended their sign-ins, logins and keys.`);
  });
  const enable = subcommand(users, "enable", "let a disabled user sign in again", "user enable ann");
  onName(enable, async (name) => {
    await change(enable, (tx) => setDisabled(tx, name, false));
    say(`${quote(name)} can sign in again.`);
  });

  addItemCommands(users, "user", "ann", userView);
}

type Link = Awaited<ReturnType<typeof makeLink>>;

export async function linkFor(
  tx: Transaction,
  place: StorePlace,
  name: string,
  resetsFactors?: boolean,
): Promise<Link> {
  needDatabase(tx, "invitations");
  const issuer = await issuerUrlOf(tx, place);
  if (issuer === undefined) {
    throw new UserError(
      "a link needs the issuer's URL: run this in the folder of the table that has this store, or start its server once",
    );
  }
  return makeLink(tx, name, issuer, resetsFactors);
}

function showLink(command: Command, name: string, link: Link): void {
  print(command, { name, ...link });
  say(`Send the link to ${quote(name)}, and to no one else. It works once, within three days.`);
}

/** The flags' values as a user has them. An empty one removes it. */
function fieldsOf({ email, fullName, expires }: Flags): Partial<UserFields> {
  return {
    ...(email !== undefined && { email: email.trim() || undefined }),
    ...(fullName !== undefined && { fullName: fullName.trim() || undefined }),
    ...(expires !== undefined && { expires: expires === "never" ? undefined : expires }),
  };
}

async function addUser(name: string, flags: Flags, command: Command): Promise<void> {
  const { groups = [], invite, machine, reuse, expires } = flags;
  const passwordHash =
    invite || machine
      ? undefined
      : await newPasswordHash(command, (await givenPassword(flags)) ?? (await askPassword(command, true)));
  const work = async (
    tx: Transaction,
    place: StorePlace,
  ): Promise<{ link: Link | undefined; unknown: string[]; isYaml: boolean }> => {
    await addPerson(tx, { name, passwordHash, groups, machine, ...fieldsOf(flags) }, reuse);
    return {
      link: invite ? await linkFor(tx, place, name) : undefined,
      unknown: await unknownGroups(tx, groups),
      isYaml: tx.isYaml,
    };
  };
  const { link, unknown, isYaml } = await change(command, work, "yaml");
  say(
    `Added ${quote(name)}${typeof expires === "number" ? `, until ${timeText(expires)}` : ""}.`,
    machine && 'Next, give it a key with "jwtd-ctl key add".',
  );
  warnOfUnknownGroups(unknown);
  if (groups.length === 0 && !isYaml) {
    warn(`${quote(name)} is in no group, so most routes stay closed to them: see "jwtd-ctl group add-member"`);
  }
  if (link) showLink(command, name, link);
}

async function updateUser(name: string, flags: Flags, command: Command): Promise<void> {
  const [{ groups, keepKeys, expires }, fields] = [flags, fieldsOf(flags)];
  const password =
    (await givenPassword(flags)) ??
    (groups || Object.keys(fields).length > 0 ? undefined : await askPassword(command, true));
  const passwordHash = password === undefined ? undefined : await newPasswordHash(command, password);
  await change(command, async (tx) => {
    const old = await findUser(tx, name);
    await checkGroups(tx, groups?.filter((group) => !old.groups.includes(group)) ?? []);
    await updateItem(tx, "user", name, (user) => withGroups({ ...user, ...fields }, groups ?? user.groups));
    if (passwordHash) await setPassword(tx, name, passwordHash, { keys: keepKeys });
  });
  say(
    `Changed ${quote(name)}.`,
    groups && `Their groups are now: ${groups.join(", ") || "none"}.`,
    typeof expires === "number" && `They will be disabled at ${timeText(expires)}.`,
    passwordHash && `The new password has ended their sign-ins and logins${keepKeys ? "" : ", and their keys"}.`,
  );
}
