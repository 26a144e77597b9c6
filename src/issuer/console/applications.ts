import { sql } from "kysely";
import { newClientSecret } from "../credentials/passwords.ts";
import { checkGroups } from "../directory/changes.ts";
import { addClient, rotateSecret, updateClient } from "../directory/clients.ts";
import { findItem, readItems } from "../directory/read.ts";
import { removeItem } from "../directory/write.ts";
import type { Client } from "../model/model.ts";
import { actions, blocks, button, detailed, type Field, paragraph, table } from "./blocks.ts";
import { groupChoices, groupsField, holding, namesWhere, pager, searchForm } from "./lists.ts";
import { type Outcome, type Screen, versionOf, type View } from "./screen.ts";
// The OAuth clients: applications that sign people in here by themselves.

async function clientFields(view: View, client?: Client): Promise<Field[]> {
  const options = await groupChoices(view);
  return [
    {
      name: "redirects",
      label: "Redirect URLs",
      type: "lines",
      values: client?.redirects ?? [],
      hint: "One a line. The application's own settings name them.",
    },
    groupsField("allow", "Who may sign in (with none: whoever has a right on its host)", options, client?.allow),
    {
      name: "resources",
      label: "Other URLs that it may get people's tokens for",
      type: "lines",
      values: client?.resources ?? [],
    },
    groupsField("groups", "The groups of its own tokens, if it also acts by itself", options, client?.groups),
    { name: "device", label: "It may use the device flow", type: "checkbox", values: [client?.device && "on"] },
  ];
}

function clientIn(view: View): Omit<Client, "name"> {
  const [redirects, resources, groups, allow] = ["redirects", "resources", "groups", "allow"].map((field) =>
    view.list(field),
  ) as [string[], string[], string[], string[]];
  return {
    redirects,
    resources,
    groups,
    allow: allow.length > 0 ? allow : undefined,
    device: view.given.has("device") || undefined,
  };
}

function secretOutcome(view: View, secret: string | undefined): Outcome {
  const text = `Give the application the issuer ${view.parts.url.name}, the client id ${view.name.trim()} and this secret. It is not shown again.`;
  return { next: view.href("/application", { name: view.name.trim() }), ...(secret && { secret: { text, secret } }) };
}

export const applications: Screen = {
  tab: "Applications",
  async show(view) {
    const live = sql`(expires is null or expires > ${view.store.now}) and ${holding(view.text("q"), "name", "data")}`;
    const { names, more } = await namesWhere(view.store, "clients", live, view.text("after"));
    const rows = (await readItems(view.store, "client", names))
      .sort((a, b) => names.indexOf(a.name) - names.indexOf(b.name))
      .map(({ name, registered, redirects, allow }) => [
        detailed({
          ...view.link("/application", name),
          details: registered ? [`It registered itself as “${registered.title ?? ""}”`] : [],
        }),
        redirects[0] ?? "",
        allow?.join(", ") ?? (registered ? "As the table says" : "By a right on its host"),
      ]);
    const body = blocks(
      paragraph(
        "These sign people in by OpenID Connect or OAuth. An application behind the proxy's own sign-in needs no entry.",
        "soft",
      ),
      searchForm(view, "Name or URL"),
      table(
        ["Application", "Returns to", "Who may sign in"],
        rows,
        view.text("q") ? "No application matches." : "There are none yet.",
      ),
      pager(view, "/applications", more),
      actions(button({ text: "Add an application", href: view.href("/new-application"), style: "" })),
    );
    return { title: "Applications", body };
  },
};

export const newApplication: Screen = {
  tab: "Applications",
  isSensitive: true,
  async show(view) {
    const fields: Field[] = [
      { name: "name", label: "Client id", required: true, hint: "Such as gitea." },
      ...(await clientFields(view)),
      { name: "public", label: "It can keep no secret, as a phone app or a command cannot", type: "checkbox" },
    ];
    return { title: "Add an application", body: view.taskForm("add-client", { fields, button: "Add" }) };
  },
  tasks: {
    "add-client": {
      async run(view) {
        const { secret, secretHash } = view.given.has("public")
          ? { secret: undefined, secretHash: undefined }
          : await newClientSecret(undefined);
        await view.change((tx) =>
          checkGroups(tx, view.list("groups")).then(() =>
            addClient(tx, { name: view.name.trim(), secretHash, ...clientIn(view) }),
          ),
        );
        return secretOutcome(view, secret);
      },
      done: "Added.",
    },
  },
};

export const application: Screen = {
  tab: "Applications",
  async show(view) {
    const client = await findItem(view.store, "client", view.name);
    const { name, registered, redirects, secretHash } = client;
    const body = blocks(
      paragraph(
        `Issuer: ${view.parts.url.name} · Client id: ${name} · ${secretHash ? "It has a secret" : "It has no secret"}`,
        "soft",
      ),
      registered
        ? paragraph(
            `It registered itself as “${registered.title ?? ""}”, which nobody has checked. It returns to ${redirects.join(", ")}.`,
          )
        : view.taskForm("save", {
            fields: await clientFields(view, client),
            button: "Save",
            version: versionOf("client", client),
          }),
      actions(
        Boolean(secretHash) && !registered && view.taskButton("Make a new secret", { task: "rotate" }),
        view.taskButton("Delete", { task: "delete" }, name),
      ),
    );
    return { title: name, body };
  },
  tasks: {
    save: {
      run: (view) =>
        view.change(async (tx) => {
          const [old, fields] = [await view.unchanged(tx, "client"), clientIn(view)];
          await checkGroups(
            tx,
            fields.groups.filter((group) => !old.groups.includes(group)),
          );
          // An empty list, which a deleted group leaves, lets no one in. It must not turn into none by itself.
          await updateClient(tx, old.name, (client) => ({
            ...client,
            ...fields,
            ...(old.allow?.length === 0 && { allow: fields.allow ?? [] }),
          }));
        }),
      done: "Saved.",
    },
    rotate: {
      ask: async ({ name }) => ({
        title: `Make a new secret for ${name}?`,
        text: "No one can sign in to it until it has the new one.",
        button: "Make a new secret",
        isFinal: true,
      }),
      isSensitive: true,
      async run(view) {
        const { secret, secretHash } = await newClientSecret(undefined);
        await view.change((tx) => rotateSecret(tx, view.name, secretHash));
        return secretOutcome(view, secret);
      },
      done: "The old secret no longer works.",
    },
    delete: {
      ask: async ({ name }) => ({
        title: `Delete ${name}?`,
        text: "Its logins end, and no one can sign in to it any more.",
        button: "Delete",
        isFinal: true,
      }),
      run: (view) =>
        view.change((tx) => removeItem(tx, "client", view.name)).then(() => ({ next: view.href("/applications") })),
      done: "Deleted.",
    },
  },
};
