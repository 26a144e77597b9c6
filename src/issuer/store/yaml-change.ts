import { isDeepStrictEqual } from "node:util";
import { UserError } from "../../base/errors.ts";
import { DIRECTORY_KINDS, type DirectoryKind } from "../model.ts";
import { applyChanges, type Change, type Tables } from "./tables.ts";
import { editStore } from "./yaml-edit.ts";
import { fold } from "./yaml-fold.ts";
import { MAX_BYTES } from "./yaml-limits.ts";
import { readStore, TooManyValues } from "./yaml-read.ts";

export type Changed = { readonly text: string; readonly warnings: readonly string[] } | { readonly past: string };

/** A store's text with these changes, which has been read back and found right; or the limit that it would be past. */
export function changeStore(file: string, text: string, changes: readonly Change[]): Changed {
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
  const wanted = Object.fromEntries(
    DIRECTORY_KINDS.map((kind) => [kind, applyChanges(new Map<string, unknown>(tables[kind]), kind, changes)]),
  ) as Tables<DirectoryKind>;
  const edited = editStore(folded, changes, (kind, name) => tables[kind as DirectoryKind].get(name));
  if (edited === undefined) throw byHand;
  const result = unfold(edited);
  if (Buffer.byteLength(result) > MAX_BYTES) return { past: `${MAX_BYTES / 1024 / 1024} MiB` };
  try {
    const after = readStore(file, result);
    const isRight = (kind: DirectoryKind): boolean => isDeepStrictEqual(after.tables[kind], wanted[kind]);
    if (DIRECTORY_KINDS.every(isRight)) return { text: result, warnings: after.warnings };
  } catch (error) {
    if (error instanceof TooManyValues) return { past: TooManyValues.limit };
    throw error instanceof UserError
      ? new UserError(`the changed file could not be read back: ${error.message}`)
      : error;
  }
  throw byHand;
}
