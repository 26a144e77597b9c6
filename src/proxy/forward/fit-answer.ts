import { httpUrlOf } from "../../policy/backend.ts";
import { fixedHostOf } from "../../policy/outgoing.ts";
import { type Backend, strippedBy } from "../../policy/table.ts";
import type { RequestContext } from "../request/context.ts";
import { replaceHeaders } from "../request/fixed-headers.ts";
import { rewriteRedirects } from "../filters/rewrite-redirects.ts";

/** A backend's headers, after the route's `rewriteRedirects` and `responseHeaders`. */
export function fitAnswer(headers: string[], context: RequestContext, backend: Backend): string[] {
  const { route, target } = context.match;
  const { filters } = route;
  const mapped = filters.rewriteRedirects
    ? rewriteRedirects(headers, {
        backend: httpUrlOf(backend),
        basePath: backend.basePath,
        sentHost: fixedHostOf(filters.setHeaders) ?? context.head.authority,
        origin: context.origin,
        prefix: target.path.split("/", strippedBy(route) + 1).join("/"),
      })
    : headers;
  return filters.responseHeaders ? replaceHeaders(mapped, filters.responseHeaders) : mapped;
}
