import { sql } from "kysely";
import { whenText } from "../account/holdings.ts";
import { makeLink } from "../credentials/links.ts";
import type { Transaction } from "../db/store.ts";
import { addPerson, checkNewPerson } from "../directory/changes.ts";
import { readUsers } from "../directory/read.ts";
import { timeText } from "../directory/views.ts";
import type { User, UserFields } from "../model/model.ts";
import { sentence } from "../sign-in/browsers.ts";
import { actions, blocks, button, detailed, type Field, table } from "./blocks.ts";
import { type Condition, groupChoices, groupsField, holding, namesWhere, pager, searchForm } from "./lists.ts";
import { userChanges } from "./preview.ts";
import { type Outcome, type Screen, type View, WHEN_HINT } from "./screen.ts";
// The list of people, and the form that adds one.

export const LACKS_FACTOR: Condition = (inStride) =>
  sql`machine = 0 and disabled = 0 and name not in (select owner from jwtd_credentials where kind in ('passkey', 'totp') and ${inStride("owner")})`;
const HAS_END: Condition = (inStride) =>
  sql`(expires is not null or name in (select owner from jwtd_memberships m where m.expires is not null and ${inStride("owner")}))`;

export function waysText({ machine, passwordHash, factors }: User): string {
  if (machine) return "Keys only: a machine";
  const ways = [passwordHash && "password", ...factors.map((kind) => (kind === "totp" ? "authenticator app" : kind))]
    .filter(Boolean)
    .join(", ");
  return ways === "" ? "Nothing yet: invited" : sentence(ways).slice(0, -1);
}

export function statusText({ disabled, expires }: User): string {
  return disabled ? "Disabled" : expires ? `Until ${whenText(expires)}` : "Active";
}

export const people: Screen = {
  tab: "People",
  async show(view) {
    const [group, only] = [view.text("group"), view.text("only")];
    const isListed: Condition = (inStride) =>
      sql.join(
        [
          holding(view.text("q"), "folded", "folded_email", "full_name"),
          ...(group
            ? [sql`name in (select owner from jwtd_memberships where group_name = ${group} and ${inStride("owner")})`]
            : []),
          ...(only === "weak" ? [LACKS_FACTOR(inStride)] : only === "ending" ? [HAS_END(inStride)] : []),
        ],
        sql` and `,
      );
    const { names, more } = await namesWhere(view.store, "users", isListed, view.text("after"));
    const users = new Map((await readUsers(view.store, names)).map((user) => [user.name, user]));
    const rows = names
      .flatMap((name) => users.get(name) ?? [])
      .map((user) => [
        detailed({
          ...view.link("/person", user.name),
          details: [[user.fullName, user.email].filter(Boolean).join(", ")],
        }),
        user.groups.join(", "),
        waysText(user),
        statusText(user),
      ]);
    const body = blocks(
      actions(button({ text: "Add a person", href: view.href("/new-person"), style: "" })),
      searchForm(view, "Name or address", "group", "only"),
      table(["Person", "Groups", "Signs in with", "Status"], rows, "No one matches."),
      pager(view, "/people", more, "group", "only"),
    );
    return {
      title: group
        ? `People in ${group}`
        : only === "weak"
          ? "People with no second factor"
          : only === "ending"
            ? "People whose access ends"
            : "People",
      body,
    };
  },
};

export function detailFields({ fullName, email, expires }: Partial<UserFields>): Field[] {
  return [
    { name: "full_name", label: "Full name", values: [fullName] },
    { name: "email", label: "E-mail address", values: [email], hint: "Applications are told that it is verified." },
    {
      name: "expires",
      label: "Access ends",
      values: [expires === undefined ? "" : timeText(expires)],
      hint: WHEN_HINT,
    },
  ];
}

export function detailsIn(view: View): Pick<UserFields, "fullName" | "email" | "expires"> {
  return {
    fullName: view.text("full_name") || undefined,
    email: view.text("email") || undefined,
    expires: view.time("expires"),
  };
}

export async function linkOutcome(tx: Transaction, view: View, name: string, resetsFactors = false): Promise<Outcome> {
  const { link } = await makeLink(tx, name, view.parts.url.name, resetsFactors);
  return {
    secret: {
      text: `Send this link to ${name}, and to no one else. It works once, within three days, and is not shown again.`,
      secret: link,
    },
  };
}

function personIn(view: View): UserFields {
  return {
    name: view.name.trim(),
    groups: view.list("groups"),
    machine: view.given.has("machine") || undefined,
    ...detailsIn(view),
  };
}

export const newPerson: Screen = {
  tab: "People",
  isSensitive: true,
  async show(view) {
    const fields: Field[] = [
      { name: "name", label: "User name", required: true, hint: "Applications know them by it, so it never changes." },
      ...detailFields({}),
      groupsField("groups", "Groups", await groupChoices(view)),
      { name: "machine", label: "A machine: it gets keys, and cannot sign in", type: "checkbox" },
      { name: "reuse", label: "Reuse a former user's name, with their accounts in applications", type: "checkbox" },
    ];
    return { title: "Add a person", body: view.taskForm("add-person", { fields, button: "Continue", asks: true }) };
  },
  tasks: {
    "add-person": {
      async ask(view) {
        const user = personIn(view);
        await checkNewPerson(view.store, user, view.given.has("reuse"));
        const text = user.machine
          ? "You can then give it a key."
          : "You get a link to send them, at which they set a password or a passkey.";
        return {
          title: `Add ${user.name}?`,
          text: user.groups.length > 0 ? text : `${user.name} is in no group, so most routes stay closed. ${text}`,
          more: await userChanges(view, undefined, user),
          button: user.machine ? "Add the machine" : "Add and invite",
        };
      },
      run: (view) =>
        view.change(async (tx) => {
          const user = personIn(view);
          await addPerson(tx, user, view.given.has("reuse"));
          return {
            next: view.href("/person", { name: user.name }),
            ...(!user.machine && (await linkOutcome(tx, view, user.name))),
          };
        }),
      done: "Added.",
    },
  },
};
