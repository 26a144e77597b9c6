import { FileStore } from "./file-store.ts";
import type { Store, StoreOptions } from "./store.ts";

export function openStore(location: string, options: StoreOptions = {}): Promise<Store> {
  return Promise.resolve(new FileStore(location, options));
}
