import { fold, type View } from "./path.ts";
import type { PathPattern } from "./path-pattern.ts";

interface Indexed {
  readonly order: number;
  readonly path: PathPattern;
}

class Branch<T> {
  readonly literals = new Map<string, Branch<T>>();
  variable: Branch<T> | undefined;
  /** Routes whose known text ends here, by how the next segment must start. */
  readonly starts = new Map<string, T[]>();
  readonly startLengths: number[] = [];
}

/** A tree of path segments that narrows a host's routes to the few which could match or guard a path. */
export class RouteIndex<T extends Indexed> {
  readonly #root = new Branch<T>();

  constructor(routes: readonly T[]) {
    for (const route of routes) this.#add(route);
  }

  /** In file order. */
  candidates(readings: readonly View[]): T[] {
    const found: T[] = [];
    for (const { folded } of readings) collect(this.#root, folded, 1, found);
    if (found.length < 2) return found;
    return (readings.length > 1 ? [...new Set(found)] : found).sort((a, b) => a.order - b.order);
  }

  #add(route: T): void {
    let known = "";
    for (const part of route.path.stem) {
      if (typeof part === "string") known += fold(part);
      else if (part.pattern === undefined) known += "\0";
      else break;
    }
    const segments = known.slice(1).split("/");
    const start = segments.pop()!.split("\0")[0]!;
    let branch = this.#root;
    for (const segment of segments) {
      if (segment.includes("\0")) branch = branch.variable ??= new Branch();
      else branch = branch.literals.get(segment) ?? branch.literals.set(segment, new Branch()).get(segment)!;
    }
    if (!branch.starts.has(start)) branch.starts.set(start, []);
    if (!branch.startLengths.includes(start.length)) branch.startLengths.push(start.length);
    branch.starts.get(start)!.push(route);
  }
}

function collect<T>(branch: Branch<T>, path: string, at: number, found: T[]): void {
  const slash = path.indexOf("/", at);
  const end = slash < 0 ? path.length : slash;
  for (const length of branch.startLengths) {
    const routes = at + length <= end ? branch.starts.get(path.slice(at, at + length)) : undefined;
    if (routes) for (const route of routes) found.push(route);
  }
  if (slash < 0) return;
  const literal = branch.literals.get(path.slice(at, end));
  if (literal) collect(literal, path, end + 1, found);
  if (branch.variable) collect(branch.variable, path, end + 1, found);
}
