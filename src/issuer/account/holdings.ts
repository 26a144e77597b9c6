// A person's browsers, applications and keys, as rows with a button. Their own page and the console both show them.
import { groupBy } from "../../base/memo.ts";
import { template } from "../../http/page.ts";
import { type Labels, textsOf } from "../../policy/claims.ts";
import { SESSION_CLIENT, TERMINAL_CLIENT } from "../../policy/own-issuer.ts";
import { credentialsOf } from "../credentials/factors.ts";
import type { Reader, Transaction } from "../db/store.ts";
import { readItems } from "../directory/read.ts";
import { timeText } from "../directory/views.ts";
import { badRequest } from "../model/api-error.ts";
import { CLIENT_PREFIX } from "../model/clients.ts";
import type { Grant } from "../model/model.ts";
import { pairsOf } from "../model/rights.ts";
import { CSRF_FIELD } from "../sign-in/browsers.ts";
import { listSignIns } from "../sign-in/records.ts";
import { listGrants, readGrant } from "../tokens/grants.ts";
import { endGrant, endSignIn } from "../tokens/revoke.ts";

export interface HeldRow {
  readonly what: string;
  readonly details: readonly string[];
  readonly task: string;
  readonly item: string;
  readonly button: string;
}

export const heldTable = template<{ csrf: string; rows: readonly HeldRow[]; empty: string }>(`
<% if (it.rows.length === 0) { %><p class="soft"><%= it.empty %></p><% } else { %><table><tbody>
<% for (const row of it.rows) { %><tr>
<td><bdi><%= row.what %></bdi><% for (const detail of row.details) { %><small><%= detail %></small><% } %></td>
<td><% if (row.button) { %><form method="post">${CSRF_FIELD}<input type="hidden" name="item" value="<%= row.item %>"><button type="submit" name="task" value="<%= row.task %>" class="secondary" aria-label="<%= row.button %>: <%= row.what %>"><%= row.button %></button></form><% } %></td>
</tr><% } %>
</tbody></table><% } %>`);

export function whenText(time: number): string {
  return `${timeText(time).slice(0, 16).replace("T", " ")} UTC`;
}

export function labelsText(labels: Labels = {}): string {
  return pairsOf(labels)
    .map((pair) => pair.join("="))
    .join(", ");
}

export function keyRow({ id, key, claims, expires, used }: Grant): HeldRow {
  const { groups = [], labels } = key!.limits ?? {};
  const limits = [...groups.map((name) => `group ${name}`), labelsText(labels)].filter(Boolean).join(", ");
  const reach = `${String(claims.aud)}${key!.limits ? `, only with ${limits || "no rights"}` : ""}`;
  const times = `${used ? `Last used ${whenText(used)}` : "Never used"}. Ends ${whenText(expires)}`;
  return {
    what: key!.name ?? "A key with no name",
    details: [reach, times],
    task: "end-grant",
    item: id,
    button: "Revoke",
  };
}

/** `current` is the sign-in of the browser that is looking. */
export async function holdingsOf(
  reader: Reader,
  user: string,
  current?: string,
): Promise<Record<"factors" | "browsers" | "applications" | "keys", HeldRow[]>> {
  const credentials = await credentialsOf(reader, user, "passkey", "totp", "recovery");
  const left = credentials.filter(({ kind }) => kind === "recovery").length;
  const factors = credentials
    .filter(({ kind }) => kind !== "recovery")
    .map(({ id, kind, label, secret, created, used }) => ({
      what: kind === "passkey" ? `Passkey from ${label}` : "Authenticator app",
      details: [
        secret
          ? `Added ${whenText(created)}${used ? `. Last used ${whenText(used)}` : ""}`
          : "It no longer works: set it up again",
        ...(kind === "totp" ? [`${left} recovery codes left`] : []),
      ],
      task: "remove-factor",
      item: id,
      button: "Remove",
    }));
  const browsers = (await listSignIns(reader, user)).reverse().map(({ id, browser, address, seen }) => ({
    what: browser + (id === current ? " (this browser)" : ""),
    details: [`Last seen ${whenText(seen)}${address && `. Signed in from ${address}`}`],
    task: "end-sign-in",
    item: id,
    button: "End",
  }));

  const logins = (await listGrants(reader, "login", user, 2000)).filter(({ client }) => client !== SESSION_CLIENT);
  const byClient = groupBy(logins.reverse(), ({ client = "" }) => client);
  const clients = new Map((await readItems(reader, "client", byClient.keys())).map((client) => [client.name, client]));
  const applications = [...byClient].map(([name, all]) => {
    const { registered, redirects = [] } = clients.get(name) ?? {};
    const what = registered
      ? `“${registered.title ?? "No name"}”, as it calls itself`
      : name === TERMINAL_CLIENT
        ? "A terminal"
        : name || "A program with your password";
    const places = [...new Set(all.map(({ claims }) => textsOf(claims.aud ?? claims.service).join(", ")))].filter(
      (each) => each && !each.startsWith(CLIENT_PREFIX),
    );
    const last = Math.max(...all.map(({ used, created }) => used ?? created));
    const details = [
      places.slice(0, 5).join(", "),
      registered && `It answers at ${redirects[0]}`,
      `Last used ${whenText(last)}`,
    ];
    return {
      what,
      details: details.filter((each): each is string => Boolean(each)),
      task: "end-application",
      item: name,
      button: "End",
    };
  });
  return { factors, browsers, applications, keys: (await listGrants(reader, "key", user)).reverse().map(keyRow) };
}

/** Does what a row's button asks. What has ended already is no error. It resolves to false for any other task. */
export async function endHolding(tx: Transaction, user: string, form: URLSearchParams): Promise<boolean> {
  const [task, item] = [form.get("task"), form.get("item") ?? ""];
  if (task === "end-sign-in") await endSignIn(tx, user, item);
  else if (task === "end-application") {
    for (const login of await listGrants(tx, "login", user)) {
      if ((login.client ?? "") === item) await endGrant(tx, login);
    }
  } else if (task === "end-grant") {
    const grant = await readGrant(tx, item);
    if (grant && grant.user !== user) throw badRequest("you have no such login or key");
    if (grant) await endGrant(tx, grant);
  } else return false;
  return true;
}
