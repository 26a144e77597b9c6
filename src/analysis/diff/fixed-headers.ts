// Fixed text can be a right in itself: the backend's own key, `X-Role: admin`, or the `Host` of a protected site.
import { forwards, type Table, takesMethod } from "../../policy/table.ts";
import { admitsClientsOf, mappingsOf, rewriteOf } from "../solver/backend-paths.ts";
import { alone, implies } from "../solver/callers.ts";
import { coversPath, nameFor } from "../solver/requests.ts";
import type { RouteOn } from "./headers.ts";

/** Finds fixed headers that a backend now gets with tokens that could not have them sent before. */
export class FixedHeaders {
  readonly #before: Table;
  readonly #after: Table;
  readonly #senders = new Map<string, RouteOn[]>();

  constructor(before: Table, after: Table) {
    this.#before = before;
    this.#after = after;
    for (const host of before.hosts.values()) {
      for (const route of host.routes.filter(forwards)) {
        for (const sent of sentBy({ host, route }).keys()) {
          (this.#senders.get(sent) ?? this.#senders.set(sent, []).get(sent)!).push({ host, route });
        }
      }
    }
  }

  /** For the requests to the host `name` that went by `old`, and now go by `now`. */
  doubts(where: string, name: string, old: RouteOn, now: RouteOn): string[] {
    const had = sentBy(old);
    return [...sentBy(now)].flatMap(([sent, header]) => {
      const senders = this.#senders.get(sent);
      if (header === undefined || had.has(sent)) return [];
      if (senders === undefined) {
        return [`${where}${now.route.path.source} now sends a value in ${header} that its backend never got`];
      }
      const own = alone(this.#after, name, now.route);
      const isKnown = senders
        .filter((sender) => admitsClientsOf(sender.host, now.host) && reachesAllOf(sender, now))
        .some(({ host, route }) =>
          implies(own, alone(this.#before, host === old.host ? name : nameFor(host.name, [this.#before]), route)),
        );
      // The value is left out, as it may be a secret.
      return !isKnown
        ? [
            `${where}${now.route.path.source} now sends the ${header} that the backend got only from stricter or narrower routes`,
          ]
        : [];
    });
  }
}

/** Whether the one route sent the backend every method and path that the other sends it. */
function reachesAllOf(old: RouteOn, now: RouteOn): boolean {
  const [before, after] = [old, now].map(({ host, route }) => mappingsOf(host, route).map(rewriteOf).join());
  const hasMethods = now.route.methods
    ? [...now.route.methods].every((method) => takesMethod(old.route, method))
    : !old.route.methods;
  return hasMethods && before === after && coversPath(old.route.path, now.route.path);
}

/** Each server and fixed value, with the header's name if the route sets it. A request's own `Host` has none. */
function sentBy({ host, route }: RouteOn): Map<string, string | undefined> {
  const { setHeaders } = route.filters;
  const headers: [string, string, string | undefined][] = setHeaders.flatMap(({ key, name, value }) =>
    value?.every((part) => typeof part === "string") ? [[key, value.join(""), name]] : [],
  );
  if (!setHeaders.some(({ key }) => key === "host")) headers.push(["host", host.name, undefined]);
  const servers = mappingsOf(host, route).map(({ server }) => server);
  return new Map(
    // A table for forward-auth names no backend.
    (servers.length > 0 ? servers : [""]).flatMap((server) =>
      headers.map(([key, text, name]) => [`${server} ${key} ${key === "host" ? text.toLowerCase() : text}`, name]),
    ),
  );
}
