import { isDeepStrictEqual } from "node:util";
import { UserError } from "../../base/errors.ts";
import { DIRECTORY_KINDS, type DirectoryKind, type ItemChange } from "../model/model.ts";
import { editStore } from "./edit.ts";
import { fold } from "./fold.ts";
import { MAX_BYTES } from "./limits.ts";
import { type Content, readStore, TooManyValues } from "./read.ts";

export interface Edit {
  readonly changes: readonly ItemChange[];
  /** Where the file is to say that its state is. */
  readonly state?: string | undefined;
}

export type Changed = { readonly text: string; readonly content: Content } | { readonly past: string };

/** A store's text with these changes, which has been read back and found right; or the limit that it would be past. */
export function changeStore(file: string, text: string, { changes, state }: Edit): Changed {
  const { tables, offsets } = readStore(file, text);
  const changed = new Set(changes.map(([kind, name]) => `${kind} ${name}`));
  const { folded, unfold } = fold(
    text,
    DIRECTORY_KINDS.map((kind) =>
      [...tables[kind].keys()].map((name, at) => ({
        offset: offsets[kind][at]!,
        isChanged: changed.has(`${kind} ${name}`),
      })),
    ),
  );
  const byHand = new UserError(
    `${file} shares this entry's values through an anchor or alias: make the change by hand`,
  );
  const wanted = (kind: DirectoryKind): Map<string, unknown> => {
    const items = new Map<string, unknown>(tables[kind]);
    for (const [, name, item] of changes.filter(([each]) => each === kind)) {
      if (item === null) items.delete(name);
      else items.set(name, item);
    }
    return items;
  };
  const edited = editStore(folded, changes, state, (kind, name) => tables[kind].get(name));
  if (edited === undefined) throw byHand;
  const result = unfold(edited);
  if (Buffer.byteLength(result) > MAX_BYTES) return { past: `${MAX_BYTES / 1024 / 1024} MiB` };
  try {
    const after = readStore(file, result);
    const isRight = (kind: DirectoryKind): boolean => isDeepStrictEqual(after.tables[kind], wanted(kind));
    if (DIRECTORY_KINDS.every(isRight)) return { text: result, content: after };
  } catch (error) {
    if (error instanceof TooManyValues) return { past: TooManyValues.limit };
    throw error instanceof UserError
      ? new UserError(`the changed file could not be read back: ${error.message}`)
      : error;
  }
  throw byHand;
}
