import { existsSync, realpathSync } from "node:fs";
import { resolve } from "node:path";
import { decodeLossy, Files } from "../../base/files.ts";
import type { Config } from "../../config/config.ts";
import { loadConfig } from "../../config/load.ts";
import { isPostgresUrl, storeName } from "../../policy/own-issuer.ts";
import { throwErrors } from "../../yaml/source.ts";

/** A table that runs its own issuer, with the variables of its store read. Other mistakes in it do not stand in the way. */
export function tableWithStore(file: string): Config | undefined {
  const files = new Files();
  const { config, problems } = loadConfig(file, files, process.env);
  const { written, store } = config?.own ?? {};
  if (store !== undefined && config!.own!.host && (written!.storeSecret !== undefined || !written!.keys.storeSecret)) {
    return config;
  }
  const text = files.contents.get(file);
  if (text === undefined || !/^[^#\n]*\bstore["']?\s*:/m.test(decodeLossy(text))) return undefined;
  throwErrors(problems);
  return undefined;
}

/** Whether two names lead to one store. */
export function isSameStore(a: string, b: string): boolean {
  if (isPostgresUrl(a) || isPostgresUrl(b)) return storeName(a) === storeName(b);
  return resolve(a) === resolve(b) || (existsSync(a) && existsSync(b) && realpathSync(a) === realpathSync(b));
}
