// What an admin does on a person's page.
import { endHolding, holdingsOf, whenText } from "../account/holdings.ts";
import { removeFactor, setPassword } from "../credentials/factors.ts";
import { hashNewPassword } from "../credentials/passwords.ts";
import type { Reader } from "../db/store.ts";
import { checkGroups, deleteItem, putItem, setDisabled, withGroups, withMembership } from "../directory/changes.ts";
import { findUser } from "../directory/read.ts";
import { badRequest } from "../model/api-error.ts";
import type { UserFields } from "../model/model.ts";
import { addKey, limitsIn } from "../tokens/api-keys.ts";
import { revokeUser } from "../tokens/revoke.ts";
import { detailsIn, linkOutcome } from "./people.ts";
import { userChanges } from "./preview.ts";
import type { Question, Task, View } from "./screen.ts";

function asking(question: (name: string) => Question): Task["ask"] {
  return async (view) => question((await findUser(view.store, view.name)).name);
}

/** A change of groups, which first shows what it opens and closes. */
function regrouping(
  edit: (user: UserFields, view: View) => UserFields,
  question: (view: View) => Omit<Question, "more">,
  done: string,
): Task {
  const edited = async (reader: Reader, view: View): Promise<[UserFields, UserFields]> => {
    const old = await view.unchanged(reader, "user");
    const user = edit(old, view);
    await checkGroups(
      reader,
      user.groups.filter((group) => !old.groups.includes(group)),
    );
    return [old, user];
  };
  return {
    ask: async (view) => ({ more: await userChanges(view, ...(await edited(view.store, view))), ...question(view) }),
    run: (view) => view.change(async (tx) => putItem(tx, "user", (await edited(tx, view))[1])),
    done,
  };
}

/** Ends one of the browsers, applications or keys that the page lists. */
export const endingHolding: Task = {
  async ask(view) {
    const rows = Object.values(await holdingsOf(view.store, view.name, view.signIn)).flat();
    const row = rows.find(({ task, item }) => task === view.text("task") && item === view.text("item"));
    if (row === undefined) throw badRequest("that has already ended");
    return {
      title: `${row.button} this for ${view.name}?`,
      text: `${[row.what, ...row.details].join(". ")}.`,
      button: row.button,
      isFinal: true,
    };
  },
  run: (view) => view.change((tx) => endHolding(tx, view.name, view.given)).then(() => undefined),
  done: "It has ended, and can no longer be used.",
};

export const PERSON_TASKS: Readonly<Record<string, Task>> = {
  join: regrouping(
    (user, view) => withMembership(user, view.text("group"), view.time("until")),
    (view) => ({
      title: `Add ${view.name} to ${view.text("group")}?`,
      text: view.text("until") ? `It ends by itself on ${whenText(view.time("until")!)}.` : "It has no end.",
      button: "Add to group",
    }),
    "They are in the group, and it holds already.",
  ),
  leave: regrouping(
    (user, view) =>
      withGroups(
        user,
        user.groups.filter((group) => group !== view.text("group")),
      ),
    (view) => ({
      title: `Remove ${view.name} from ${view.text("group")}?`,
      text: "It holds at once, also for pages that they have open.",
      button: "Remove from group",
    }),
    "They have left the group.",
  ),
  details: {
    run: (view) =>
      view.change(async (tx) => putItem(tx, "user", { ...(await view.unchanged(tx, "user")), ...detailsIn(view) })),
    done: "Saved.",
  },
  invite: {
    ask: asking((name) => ({
      title: `Make a link for ${name}?`,
      text: "At the link they set a new password or a passkey. It asks for their second factor, if they have one. An earlier link stops working.",
      button: "Make the link",
    })),
    isSensitive: true,
    run: (view) => view.change((tx) => linkOutcome(tx, view, view.name)),
    done: "The link is made.",
  },
  reset: {
    ask: asking((name) => ({
      title: `Reset the second factors of ${name}?`,
      text: "Their passkeys, authenticator app and sign-ins end, and you get a link to send them. Until it is used, any password that they have signs in alone. Make sure that it is really they who ask.",
      button: "Reset",
      isFinal: true,
    })),
    isSensitive: true,
    run: (view) => view.change((tx) => linkOutcome(tx, view, view.name, true)),
    done: "Their second factors are removed.",
  },
  password: {
    isSensitive: true,
    async run(view) {
      const hash = await hashNewPassword(view.store, view.given.get("password") ?? "");
      await view.change((tx) => setPassword(tx, view.name, hash, { keys: view.given.has("keep_keys") }));
    },
    done: "The password is set, and their sign-ins have ended.",
  },
  "add-key": {
    isSensitive: true,
    run: (view) =>
      view.change(async (tx) => {
        const lifetime = (view.time("expires") ?? tx.now) - view.store.now;
        const asked = {
          user: view.name,
          service: view.text("service"),
          name: view.text("label") || undefined,
          lifetime,
        };
        const { key } = await addKey(
          tx,
          { ...asked, ...limitsIn(view.text("limits"), await findUser(tx, view.name)) },
          view.table,
        );
        return { secret: { text: `This key acts as ${view.name}. Copy it now: it is not shown again.`, secret: key } };
      }),
    done: "The key is made.",
  },
  "end-sign-in": endingHolding,
  "end-application": endingHolding,
  "end-grant": endingHolding,
  "remove-factor": {
    ...endingHolding,
    isSensitive: true,
    run: (view) => view.change((tx) => removeFactor(tx, view.name, view.text("item"))),
    done: "It is removed.",
  },
  revoke: {
    ask: asking((name) => ({
      title: `End all that ${name} has?`,
      text: "Their browsers are signed out, and their applications' logins and their keys end. They can sign in again.",
      button: "End it all",
      isFinal: true,
    })),
    run: (view) => view.change((tx) => revokeUser(tx, view.name)),
    done: "Their sign-ins, logins and keys have ended.",
  },
  disable: {
    ask: asking((name) => ({
      title: `Disable ${name}?`,
      text: "They can no longer sign in, and their browsers, logins and keys end at once. Enabling them brings none of those back.",
      button: "Disable",
      isFinal: true,
    })),
    run: (view) => view.change((tx) => setDisabled(tx, view.name, true)),
    done: "They are disabled.",
  },
  enable: {
    async ask(view) {
      const user = await findUser(view.store, view.name);
      return {
        title: `Enable ${user.name}?`,
        text: "They can sign in again.",
        more: await userChanges(view, undefined, user),
        button: "Enable",
      };
    },
    run: (view) => view.change((tx) => setDisabled(tx, view.name, false)),
    done: "They are enabled.",
  },
  delete: {
    ask: asking((name) => ({
      title: `Delete ${name}?`,
      text: "Their groups, passkeys and keys are gone for good. The audit trail keeps what they did.",
      button: "Delete",
      isFinal: true,
    })),
    run: (view) => view.change((tx) => deleteItem(tx, "user", view.name)).then(() => ({ next: view.href("/people") })),
    done: "Deleted.",
  },
};
