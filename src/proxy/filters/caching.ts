// A cache does not ask the proxy who may see an answer. So on a protected route, no cache may keep one for others.
import { fieldValue, rewrite } from "../../http/fields.ts";
import { isAmbient } from "../../policy/table.ts";
import type { RequestContext } from "../request/context.ts";

/** CDNs and nginx obey these in place of `Cache-Control`. */
const FOR_SHARED_CACHES = /-cache-control$|^(?:surrogate-control|edge-control|x-accel-expires)$/;
const SHARING = /^(?:public$|s-maxage\b)/i;
/** What a page needs in order to work, and which says nothing of whoever loaded it. */
const ASSET_TYPE =
  /^(?:font\/|text\/css|(?:text|application)\/(?:x-)?(?:javascript|ecmascript|font|wasm|vnd\.ms-fontobject))/i;
const ASSET_DESTINATION = /^(?:script|style|font|(?:shared|service)?worker)$/;
const MEDIA_DESTINATION = /^(?:image|audio|video|track)$/;

/** An answer's headers, with what keeps it from those whom its route refuses. The table's `responseHeaders` are among them. */
export function withCacheRules(headers: string[], context: RequestContext): string[] {
  const { obligations, host, route } = context.match;
  if (obligations.length === 0 && host.clientCa === undefined) return headers;
  const isTables = (name: string): boolean =>
    route.filters.responseHeaders?.some(({ key, value }) => key === name && value !== undefined) ?? false;
  const stated: string[] = [];
  const others = rewrite(headers, (name, value) => {
    if (name === "cache-control") return void stated.push(...directivesOf(value));
    return FOR_SHARED_CACHES.test(name) && !isTables(name) ? undefined : value;
  });
  if (isTables("cache-control") && stated.some((each) => SHARING.test(each))) return headers;
  const limit = isTables("cache-control") ? undefined : browserLimit(headers, context);
  // `private="set-cookie"` keeps back only the fields that it names.
  const kept = stated.filter((each) => !SHARING.test(each) && !/^private\b/i.test(each));
  const directives = limit ? [limit, ...kept.filter((each) => /^no-(?:store|transform)$/i.test(each))] : kept;
  others.push("Cache-Control", ["private", ...new Set(directives)].join(", "));
  return others;
}

function directivesOf(value: string): string[] {
  return (value.match(/(?:[^,"]|"[^"]*")+/g) ?? []).map((each) => each.trim()).filter((each) => each !== "");
}

/** The next person at a browser must not find there what a session or a cookie opened. Back ignores `no-cache`. */
function browserLimit(headers: readonly string[], { location, head }: RequestContext): string | undefined {
  if (location === undefined || !isAmbient(location)) return undefined;
  const type = fieldValue(headers, "content-type") ?? "";
  const destination = head.get("sec-fetch-dest") ?? "";
  // A 304 has no type, and many servers know none for a font.
  const isAsset = /^$|octet-stream/i.test(type) ? ASSET_DESTINATION.test(destination) : ASSET_TYPE.test(type);
  if (isAsset) return undefined;
  return MEDIA_DESTINATION.test(destination) ? "no-cache" : "no-store";
}
