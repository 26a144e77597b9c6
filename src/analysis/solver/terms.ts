// A term is text that may hold symbols, each standing for the value of a path's variable. No real path holds their marks.

const SYMBOL = /\x02[^\x03]*\x03/g;

export function symbol(name: string | number, mayBeEmpty = false): string {
  return `\x02${name}${mayBeEmpty ? "?" : ""}\x03`;
}

export function isConstant(term: string): boolean {
  return !term.includes("\x02");
}

export function mayBeEmpty(term: string): boolean {
  return term.replace(/\x02[^\x03]*\?\x03/g, "") === "";
}

/** By symbol. No value holds a symbol that is bound. */
export type Bindings = ReadonlyMap<string, string>;

export function substitute(term: string, bindings: Bindings, otherwise?: string): string {
  if (isConstant(term)) return term;
  const bound = term.replace(SYMBOL, (each) => bindings.get(each) ?? each);
  return otherwise === undefined ? bound : bound.replace(SYMBOL, () => otherwise);
}

/**
 * What follows if two terms are equal: undefined if they cannot be. It says nothing of an equation that is too hard,
 * such as one with two symbols on a side. Text is compared as `plain` makes it.
 */
export function unify(
  left: string,
  right: string,
  bindings: Bindings,
  plain = (text: string): string => text,
): Bindings | undefined {
  let [a, b] = [substitute(left, bindings), substitute(right, bindings)];
  const isText = (char: string | undefined): boolean => char !== undefined && char !== "\x02" && char !== "\x03";
  for (const at of [0, -1]) {
    while (isText(a.at(at)) && isText(b.at(at))) {
      if (plain(a.at(at)!) !== plain(b.at(at)!)) return undefined;
      [a, b] = at === 0 ? [a.slice(1), b.slice(1)] : [a.slice(0, -1), b.slice(0, -1)];
    }
  }
  if (a === b) return bindings;
  if (a === "" || b === "") return mayBeEmpty(a + b) ? bindings : undefined;
  const [name, value] = a.match(SYMBOL)?.[0] === a ? [a, b] : [b, a];
  if (name.match(SYMBOL)?.[0] !== name || value.includes(name)) return bindings;
  const own = new Map([[name, value]]);
  return new Map([...[...bindings].map(([each, term]) => [each, substitute(term, own)] as const), ...own]);
}
