interface Store<K, V> {
  get(key: K): V | undefined;
  has(key: K): boolean;
  set(key: K, value: V): unknown;
}

/** The value under this key, which is made and stored if there is none. */
export function memo<K, V>(store: Store<K, V>, key: K, make: () => NoInfer<V>): V {
  const known = store.get(key);
  if (known !== undefined || store.has(key)) return known as V;
  const made = make();
  store.set(key, made);
  return made;
}

export function groupBy<T, K>(items: Iterable<T>, keyOf: (item: T) => K): Map<K, T[]> {
  const groups = new Map<K, T[]>();
  for (const item of items) memo(groups, keyOf(item), () => []).push(item);
  return groups;
}

/** The first item of each kind. */
export function distinctBy<T>(items: Iterable<T>, kindOf: (item: T) => unknown): T[] {
  return [...groupBy(items, kindOf).values()].map(([first]) => first!);
}

/** For what can be worked out again. It starts afresh when it is full, so that a process which reloads for years stays small. */
export class RecentMap<K, V> extends Map<K, V> {
  override set(key: K, value: V): this {
    if (this.size >= 100_000) this.clear();
    return super.set(key, value);
  }
}
