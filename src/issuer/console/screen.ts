import type { TableView } from "../../auth/session/own-issuer.ts";
import { digest } from "../../base/digest.ts";
import { catching, quote } from "../../base/errors.ts";
import { parseWhen } from "../../base/when.ts";
import type { Html, Link } from "../../http/page.ts";
import type { Reader, Store, Transaction } from "../db/store.ts";
import { isAdmin, keepingAdmin } from "../directory/admins.ts";
import { findItem } from "../directory/read.ts";
import { auditView } from "../directory/views.ts";
import { actorOf, type Call } from "../http/call.ts";
import { withQuery } from "../http/params.ts";
import { ApiError, badRequest } from "../model/api-error.ts";
import type { DirectoryKind, Items } from "../model/model.ts";
import { formToken } from "../sign-in/browsers.ts";
import type { Parts } from "../sign-in/parts.ts";
import { type SignedIn, stillSignedIn } from "../sign-in/records.ts";
import { type Form, form, button } from "./blocks.ts";
// One page of the console: what it shows, and the tasks that its forms and buttons stand for.

export interface Screen {
  /** The tab that it is under. */
  readonly tab: string;
  /** It is one sensitive task's form, so the sign-in comes before the typing. */
  readonly isSensitive?: true;
  show(view: View): Promise<{ title: string; body: Html }>;
  readonly tasks?: Readonly<Record<string, Task>>;
}

export interface Task {
  /** What the admin is shown first. A task without it is done at once. */
  ask?(view: View): Promise<Question>;
  /** It gives someone a way in, so it needs a sign-in of the last 15 minutes. */
  readonly isSensitive?: true;
  run(view: View): Promise<Outcome | void>;
  readonly done: string;
}

export interface Question {
  readonly title: string;
  readonly text: string;
  readonly more?: Html;
  readonly button: string;
  readonly isFinal?: boolean;
}

export interface Outcome {
  /** Where to go, if not back to the same page. */
  readonly next?: string;
  /** It is shown once. */
  readonly secret?: { readonly text: string; readonly secret: string };
}

/** What a screen works with, for one request. */
export class View {
  readonly parts: Parts;
  readonly store: Store;
  readonly table: TableView;
  /** The query, or the form that was posted. */
  readonly given: URLSearchParams;
  readonly #call: Call;
  readonly #admin: SignedIn;

  constructor(parts: Parts, call: Call, admin: SignedIn, given: URLSearchParams) {
    [this.parts, this.store, this.table, this.given] = [parts, parts.store, parts.table()!, given];
    [this.#call, this.#admin] = [call, admin];
  }

  /** The person, group or application that the page is about. */
  get name(): string {
    return this.text("name");
  }

  get csrf(): string {
    return formToken(this.#admin.signIn.formSecret);
  }

  get signIn(): string {
    return this.#admin.signIn.id;
  }

  /** A name is taken as it is. What someone typed loses the spaces at its ends. */
  text(field: string): string {
    const text = this.given.get(field) ?? "";
    if (text.includes("\0")) throw badRequest("a field holds a control character");
    return ["name", "group", "item", "after"].includes(field) ? text : text.trim();
  }

  /** Of checkboxes, or of a field with one item a line. */
  list(field: string): string[] {
    return [
      ...new Set(
        this.given
          .getAll(field)
          .flatMap((text) => text.split(/\r?\n/))
          .map((line) => line.trim())
          .filter(Boolean),
      ),
    ];
  }

  /** Undefined for an empty field. */
  time(field: string): number | undefined {
    const text = this.text(field);
    return text === ""
      ? undefined
      : catching(
          () => parseWhen(text, this.store.now),
          (message) => {
            throw badRequest(message);
          },
        );
  }

  href(page: string, query: Readonly<Record<string, string | undefined>> = {}): string {
    return withQuery(`${this.parts.url.path}/admin${page}`, query).replace(/\?$/, "");
  }

  link(page: string, name: string): Link {
    return { href: this.href(page, { name }), text: name };
  }

  /** A button for a task that asks first. */
  taskButton(text: string, query: Readonly<Record<string, string>>, about = ""): Html {
    return button({
      text,
      label: about ? `${text}: ${about}` : text,
      href: withQuery(this.#call.path, { name: this.name || undefined, ...query }),
    });
  }

  /** After a mistake in it, it holds what was typed. */
  taskForm(
    task: string,
    content: Omit<Form, "id" | "csrf"> & { readonly asks?: true; readonly version?: string },
  ): Html {
    const { asks, version, fields = [] } = content;
    const typed =
      this.given.get("task") === task
        ? fields.map((field) => ({ ...field, values: this.given.getAll(field.name) }))
        : fields;
    const hidden = Object.entries({
      task,
      version,
      name: fields.some(({ name }) => name === "name") ? undefined : this.name,
    });
    return form({
      ...content,
      id: task,
      fields: typed,
      csrf: asks ? undefined : this.csrf,
      hidden: hidden.filter((each): each is [string, string] => Boolean(each[1])),
    });
  }

  /** In one transaction, in which the caller must still be an admin. */
  change<T>(work: (tx: Transaction) => Promise<T>): Promise<T> {
    return this.store.change(actorOf(this.#call), async (tx) => {
      if (!(await isAdmin(tx, await stillSignedIn(tx, this.#admin)))) {
        throw new ApiError("forbidden", "you are no longer an admin");
      }
      return keepingAdmin(tx, () => work(tx));
    });
  }

  /** The page's item, if it is still as the form showed it. */
  async unchanged<K extends DirectoryKind>(reader: Reader, kind: K): Promise<Items[K]> {
    const item = await findItem(reader, kind, this.name);
    if (versionOf(kind, item) === this.given.get("version")) return item;
    throw new ApiError(
      "conflict",
      `${quote(this.name)} was changed after you opened this page, so nothing was saved. See what holds now, and try again`,
    );
  }
}

export function versionOf(kind: DirectoryKind, item: Items[DirectoryKind]): string {
  return digest(JSON.stringify(auditView(kind, item))).slice(0, 16);
}

export const WHEN_HINT = "7d, 2030-01-31, or empty for good";
