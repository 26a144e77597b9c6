import { existsSync, realpathSync, statSync } from "node:fs";
import { setTimeout as delay } from "node:timers/promises";
import { isDeepStrictEqual } from "node:util";
import { digest } from "../../base/digest.ts";
import { messageOf, UserError } from "../../base/errors.ts";
import { decodeText, isSameFile, readFile, stampOf, TransientError } from "../../base/files.ts";
import { groupBy } from "../../base/memo.ts";
import { nextNumber } from "../db/database.ts";
import { EVERYONE, type NewEvent, saveSetting, settingOf, type Transaction } from "../db/store.ts";
import { readItems, takeSnapshot } from "../directory/read.ts";
import { insertItems, ownFields, removeItem, saveItem } from "../directory/write.ts";
import { ApiError, badRequest, storeUnavailable } from "../model/api-error.ts";
import { type Actor, DIRECTORY_KINDS, type DirectoryKind, type ItemChange, type Items } from "../model/model.ts";
import type { Edit } from "./change.ts";
import { replaceFile } from "./durable.ts";
import { MAX_BYTES, THREAD_LENGTH, USE_DATABASE } from "./limits.ts";
import { type Content, readStore } from "./read.ts";
import { changeInThread, readInThread } from "./thread.ts";

/** A file that is being written in place may be valid and yet only half there, so it must be still for this long. */
const REST = 800;
const EMPTY = "users: []\ngroups: []\n";
const FILE: Actor = { name: "file" };
/** Past this many new items of a kind, one event stands for them all. */
const MAX_EVENTS = 1000;

/** The file was saved by someone else while a change to it was being made. */
export class FileChanged extends Error {}

/** The Go programs' file of users and groups. It is read into the database when it changes, and changes are written back. */
export class YamlMirror {
  readonly path: string;
  /** The last good content. */
  content: Content;
  /** Why the file, as last seen, is not that. */
  problem: string | undefined;
  /** Where the database is, as the file is to say once that matters. Undefined if it says so, or cannot be written. */
  unrecorded: { readonly state: string; readonly isDue: boolean } | undefined;
  /** Told when an edit has been taken, or why it was not. */
  onEdit: (problem: string | undefined) => void = () => undefined;
  #text: string;
  /** Of the file as last read, and as last committed to the database. */
  #stamp: string;
  #committedStamp: string | undefined;
  #hasTaken = false;

  constructor(path: string, create: boolean) {
    this.path = path;
    this.#stamp = stampOf(path);
    const text = create && !existsSync(path) ? "" : this.#read();
    this.#text =
      create && text.split("\n").every((line) => /^\s*(?:#|$)/.test(line)) ? `${text}\n${EMPTY}`.trimStart() : text;
    this.content = readStore(path, this.#text);
  }

  get hasChanged(): boolean {
    return stampOf(this.path) !== this.#committedStamp;
  }

  committed(): void {
    this.#committedStamp = this.#stamp;
    if (this.#hasTaken) this.onEdit(undefined);
    this.#hasTaken = false;
  }

  /** Makes the database say what the file does. A file with an error changes nothing. */
  async pull(given: Transaction): Promise<void> {
    await this.#load();
    const hash = digest(this.#text);
    if (this.problem !== undefined || (await settingOf(given, "file")) === hash) return;
    const tx = { ...given, record: (event: NewEvent) => given.record({ ...event, actor: FILE }) };
    const stored = await takeSnapshot(tx);
    for (const kind of DIRECTORY_KINDS) {
      const [old, now]: Map<string, Items[DirectoryKind]>[] = [stored[kind], this.content.tables[kind]];
      for (const name of old!.keys()) if (!now!.has(name)) await removeItem(tx, kind, name);
      const added = [...now!.values()].filter(({ name }) => !old!.has(name));
      if (added.length > MAX_EVENTS) {
        await insertItems(tx, kind, added);
        tx.record({ action: `${kind}.add`, target: `${added.length} ${kind}s`, affects: EVERYONE });
      }
      for (const item of now!.values()) {
        const isSame = old!.has(item.name)
          ? isDeepStrictEqual(ownFields(old!.get(item.name)!), item)
          : added.length > MAX_EVENTS;
        if (!isSame) await saveItem(tx, kind, item);
      }
    }
    await saveSetting(tx, "file", hash);
  }

  /** Writes these items to the file. That comes before the commit: after a crash between the two, `pull` repeats the change. */
  async push(tx: Transaction, touched: readonly (readonly [DirectoryKind, string])[]): Promise<void> {
    const changes: ItemChange[] = [];
    for (const [kind, some] of groupBy(touched, ([each]) => each)) {
      const items = new Map(
        (
          await readItems(
            tx,
            kind,
            some.map(([, name]) => name),
          )
        )
          .filter((item) => !("registered" in item))
          .map((item) => [item.name, ownFields(item)]),
      );
      for (const [, name] of some) {
        if (!isDeepStrictEqual(items.get(name), this.content.tables[kind].get(name))) {
          changes.push([kind, name, items.get(name) ?? null]);
        }
      }
    }
    const isDue = this.unrecorded && (this.unrecorded.isDue || (await nextNumber(tx.db, "revocations", "serial")) > 1);
    const state =
      isDue && this.problem === undefined && this.content.state === undefined ? this.unrecorded!.state : undefined;
    if (changes.length === 0 && state === undefined) return;
    if (this.problem !== undefined) throw storeUnavailable(`the file must be mended first: ${this.problem}`);
    try {
      await this.#write({ changes, state });
      await saveSetting(tx, "file", digest(this.#text));
    } catch (error) {
      if (error instanceof FileChanged || (changes.length > 0 && error instanceof ApiError)) throw error;
      if (changes.length > 0) throw storeUnavailable(messageOf(error));
      // A revocation must not fail for the sake of a note in the file.
      this.unrecorded = undefined;
    }
  }

  async #write(edit: Edit): Promise<void> {
    const change = this.#text.length > THREAD_LENGTH ? changeInThread : (await import("./change.ts")).changeStore;
    const changed = await change(this.path, this.#text, edit);
    if ("past" in changed) throw badRequest(`this would take the store past ${changed.past}: ${USE_DATABASE}`);
    const target = existsSync(this.path) ? realpathSync(this.path) : this.path;
    const onReplaced = (): void =>
      void ([this.#text, this.content, this.#stamp] = [changed.text, changed.content, stampOf(this.path)]);
    const stillWanted = (): boolean => stampOf(this.path) === this.#stamp;
    if (!(await replaceFile(target, changed.text, target, { stillWanted, onReplaced }))) {
      throw new FileChanged(this.path);
    }
  }

  async #load(): Promise<void> {
    let stamp = stampOf(this.path);
    if (stamp === this.#stamp) return;
    for (let last = this.#stamp; stamp !== last && isSameFile(stamp, last); stamp = stampOf(this.path)) {
      last = stamp;
      await delay(
        Math.min(REST, Math.max(0, (statSync(this.path, { throwIfNoEntry: false })?.ctimeMs ?? 0) + REST - Date.now())),
      );
    }
    const before = this.problem;
    try {
      const text = this.#read();
      if (text !== this.#text) {
        this.content = text.length > THREAD_LENGTH ? await readInThread(this.path, text) : readStore(this.path, text);
      }
      [this.#text, this.#stamp, this.problem, this.#hasTaken] = [text, stamp, undefined, true];
    } catch (error) {
      this.problem = messageOf(error);
      // A problem that is not the file's may pass with no change to it.
      const isLasting = error instanceof UserError && !(error instanceof TransientError);
      if (isLasting) this.#stamp = stamp;
      if (isLasting || this.problem !== before) this.onEdit(this.problem);
    }
  }

  #read(): string {
    const bytes = readFile(this.path, MAX_BYTES, `remove entries by hand, and then ${USE_DATABASE}`);
    try {
      return decodeText(bytes);
    } catch (error) {
      throw new UserError(`${this.path}: ${messageOf(error)}`);
    }
  }
}
