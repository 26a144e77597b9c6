// What a route does besides deciding and forwarding, for `routes` and `explain`.
import { backendsOf, type Host, type Route } from "../policy/table.ts";

/** Each field is absent unless the table sets it. */
export interface Handling {
  /** `per` is in seconds. A host's limit is one count for all its routes that have none. */
  readonly rateLimit?: {
    readonly requests: number;
    readonly per: number;
    readonly by: string;
    readonly of: "host" | "route";
  };
  /** Null removes a header. */
  readonly responseHeaders?: Readonly<Record<string, string | null>>;
  readonly rewriteRedirects?: true;
  readonly compress?: true;
}

/** Without a route, what holds for the host's refusal. */
export function handlingOf(host: Host, route: Route | undefined): Handling {
  const limit = route && (route.filters.rateLimit ?? host.rateLimit);
  const headers = (route?.filters ?? host).responseHeaders;
  const of = limit === host.rateLimit ? "host" : "route";
  return {
    ...(limit && {
      rateLimit: { requests: limit.requests, per: limit.per / 1000, by: limit.by?.join(".") ?? "ip", of },
    }),
    ...(headers && { responseHeaders: Object.fromEntries(headers.map(({ name, value }) => [name, value ?? null])) }),
    ...(route?.filters.rewriteRedirects && backendsOf(route).length > 0 && { rewriteRedirects: true }),
    ...(route?.filters.compress && backendsOf(route).length > 0 && { compress: true }),
  };
}

export function limitLines({ rateLimit }: Handling): string[] {
  if (rateLimit === undefined) return [];
  const { requests, per, by, of } = rateLimit;
  return [`${requests} in ${per}s by ${by}${of === "host" ? ", shared on the host" : ""}`];
}

export function responseLines({ responseHeaders = {}, rewriteRedirects, compress }: Handling): string[] {
  return [
    ...Object.entries(responseHeaders).map(([name, value]) => (value === null ? `no ${name}` : `${name}: ${value}`)),
    ...(rewriteRedirects ? ["Location and cookies are mapped back to this host (rewriteRedirects)"] : []),
    ...(compress ? ["text is compressed (compress)"] : []),
  ];
}

/** Short enough for a table's cell. */
export function handlingNotes(handling: Handling): string[] {
  return [
    ...limitLines(handling),
    ...(handling.responseHeaders ? ["responseHeaders"] : []),
    ...(handling.rewriteRedirects ? ["rewriteRedirects"] : []),
  ];
}
