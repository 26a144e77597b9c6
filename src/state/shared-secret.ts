import type { SharedState } from "./shared-state.ts";

/** The value under this key, which the first worker to need it makes for all. */
export async function readOrMake(
  state: SharedState,
  key: string,
  make: () => string,
  lifetime?: number,
): Promise<string> {
  const save = (value: string): Promise<string> => state.set(key, value, lifetime).then(() => value);
  return (await state.get(key)) ?? state.lock(key, async () => (await state.get(key)) ?? save(make()));
}
