import { meet, type Outline } from "./request/outline.ts";

interface Entry<T> {
  readonly outline: Outline;
  readonly item: T;
}

/** A tree of segments that finds the outlines which share paths with a given one, without trying each. */
export class OutlineIndex<T> {
  readonly #depth: number;
  readonly #here: Entry<T>[] = [];
  readonly #below: Entry<T>[] = [];
  readonly #fixed = new Map<string, OutlineIndex<T>>();
  /** By the text before the segment's variable. */
  readonly #open = new Map<string, OutlineIndex<T>>();
  /** All the children as one, made when a variable is first looked up here. */
  #merged: OutlineIndex<T> | undefined;

  constructor(depth = 0) {
    this.#depth = depth;
  }

  add(outline: Outline, item: T): void {
    const segment = outline.segments[this.#depth];
    (segment ? this.#below : this.#here).push({ outline, item });
    if (segment === undefined) return;
    const children = segment.open ? this.#open : this.#fixed;
    if (!children.has(segment.text)) children.set(segment.text, new OutlineIndex(this.#depth + 1));
    children.get(segment.text)!.add(outline, item);
    this.#merged?.add(outline, item);
  }

  /** In no particular order. */
  meeting(outline: Outline): T[] {
    const segment = outline.segments[this.#depth];
    const entries = segment || outline.exact ? this.#here : [...this.#here, ...this.#below];
    const own = entries.filter((entry) => meet(entry.outline, outline)).map(({ item }) => item);
    if (segment === undefined || this.#below.length === 0) return own;
    const { text, open } = segment;
    const children = open
      ? [this.#mergedChildren()]
      : [this.#fixed.get(text), ...Array.from({ length: text.length }, (_, end) => this.#open.get(text.slice(0, end)))];
    return [...own, ...children.flatMap((child) => child?.meeting(outline) ?? [])];
  }

  #mergedChildren(): OutlineIndex<T> {
    if (this.#merged === undefined) {
      this.#merged = new OutlineIndex(this.#depth + 1);
      for (const { outline, item } of this.#below) this.#merged.add(outline, item);
    }
    return this.#merged;
  }
}

/** Narrows a list to the items whose outlines share paths with a given one. They keep their order. */
export function byOutline<T>(items: readonly T[], outlineOf: (item: T) => Outline): (outline: Outline) => T[] {
  const index = new OutlineIndex<number>();
  for (const [at, item] of items.entries()) index.add(outlineOf(item), at);
  return (outline) =>
    index
      .meeting(outline)
      .sort((a, b) => a - b)
      .map((at) => items[at]!);
}
