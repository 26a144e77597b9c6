import { randomUUID } from "node:crypto";
import { renameSync } from "node:fs";
import { type FileHandle, open, readdir, rm, stat, writeFile } from "node:fs/promises";
import { basename, dirname, join } from "node:path";

interface Hooks {
  /** Asked at the last moment; if it says no, nothing changes and the result is false. */
  readonly stillWanted?: () => boolean;
  /** Called before anything else in this process can see the new file. */
  readonly onReplaced?: () => void;
}

/**
 * Replaces a file all at once, private to the owner of `like`, and resolves when that is on disk. The caller holds the
 * lock.
 */
export async function replaceFile(
  path: string,
  text: string | Iterable<string>,
  like: string,
  { stillWanted = () => true, onReplaced }: Hooks = {},
): Promise<boolean> {
  const folder = dirname(path);
  const prefix = `.${basename(path)}.tmp-`;
  for (const name of await readdir(folder)) if (name.startsWith(prefix)) await rm(join(folder, name), { force: true });
  const temporary = join(folder, prefix + randomUUID());
  try {
    await withFile(temporary, "wx", async (file) => {
      await writeFile(file, text);
      // An edit by root must not lock the issuer out.
      const owner = process.getuid?.() === 0 ? await stat(like).catch(() => undefined) : undefined;
      if (owner) await file.chown(owner.uid, owner.gid);
      await file.sync();
    });
    if (!stillWanted()) return false;
    renameSync(temporary, path);
    onReplaced?.();
  } finally {
    await rm(temporary, { force: true });
  }
  if (process.platform !== "win32") await withFile(folder, "r", (handle) => handle.sync());
  return true;
}

export async function withFile(path: string, flags: string, work: (file: FileHandle) => Promise<void>): Promise<void> {
  const file = await open(path, flags, 0o600);
  try {
    await work(file);
  } finally {
    await file.close();
  }
}
