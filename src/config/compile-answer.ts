// Routes whose requests go to no backend: `redirect`, `respond` and `deny`.
import { quote, UserError } from "../base/errors.ts";
import { hasDotSegment, percentEncode } from "../policy/path.ts";
import type { Redirect, Respond } from "../policy/table.ts";
import { type Template, templateText } from "../policy/template.ts";
import type { Scalar } from "../yaml/parse.ts";
import type { Source } from "../yaml/source.ts";
import { DEFAULT_REDIRECT } from "./keys/action.ts";
import { backendKeys } from "./keys/backend.ts";
import type { WrittenRoute } from "./keys/route.ts";
import { bindTemplate } from "./keys/template-syntax.ts";

const FOR_BACKENDS = new Set([
  ...Object.keys(backendKeys),
  "stripPrefix",
  "keepPath",
  "setHeaders",
  "rewriteRedirects",
  "mcp",
]);
const BESIDE_DENY = new Set([
  "deny",
  "path",
  "exact",
  "methods",
  "lookalikes",
  "allowEncodedSlash",
  "responseHeaders",
  "ignore",
]);

export function needsBackend({ deny, keys }: WrittenRoute): boolean {
  return !isDenied({ deny, keys }) && !keys.redirect && !keys.respond;
}

/** A `deny` that could not be read has been reported, and needs no second error about a rule or a backend. */
export function isDenied({ deny, keys }: Pick<WrittenRoute, "deny" | "keys">): boolean {
  return keys.deny !== undefined && deny !== false;
}

/** The proxy's own answer, if the route has one. */
export function compileAnswer(
  route: WrittenRoute,
  names: readonly string[] | undefined,
  source: Source,
): Redirect | Respond | undefined {
  refuseIdleKeys(route, source);
  if (route.redirect) return compileRedirect(route.redirect, names, source);
  if (route.respond === undefined) return undefined;
  const { status, type, body } = route.respond;
  if (body?.value && (status === 204 || status === 205)) {
    source.error(body, `an answer with the status ${status} has no body: remove it, or write "status: 200"`);
  }
  return { kind: "respond", status, type, body: body?.value ?? "" };
}

function refuseIdleKeys(route: WrittenRoute, source: Source): void {
  const { redirect, respond } = route.keys;
  const answer = redirect ?? respond;
  for (const key of Object.values<Scalar>(route.keys)) {
    if (isDenied(route)) {
      if (route.deny === undefined || BESIDE_DENY.has(key.text)) continue;
      source.error(key, `"deny: true" refuses everyone and stands alone: remove it, or "${key.text}"`);
    } else if (redirect && key === respond) {
      source.error(key, 'a route has "redirect" or "respond", not both: remove one');
    } else if (answer && FOR_BACKENDS.has(key.text)) {
      source.error(key, `a route with "${answer.text}" has no backend: remove "${key.text}"`);
    }
  }
}

function compileRedirect(
  written: NonNullable<WrittenRoute["redirect"]>,
  names: readonly string[] | undefined,
  source: Source,
): Redirect | undefined {
  const [to, status] = "keys" in written ? [written.to, written.status] : [written, DEFAULT_REDIRECT];
  if (to === undefined) return undefined;
  const template = bindTemplate(to, names, source);
  for (const name of names ?? []) {
    if (to.text.split(/[/?#]/).includes(`:${name}`)) {
      source.error(to, `${quote(to.text)} would be plain text: write <${name}> for the variable's value`);
    }
  }
  const location = source.attempt(to, () => parseLocation(template), `redirect ${quote(to.text)}: `);
  return location && { kind: "redirect", status, ...location };
}

/** Variables stand only after the origin, so no request has a say in it. */
function parseLocation(template: Template): Omit<Redirect, "kind" | "status"> {
  if (template.some((part) => typeof part === "string" && /[\0- \x7f\\<>"]/.test(part))) {
    throw new UserError(
      "it holds a space, a control character, a backslash, a quote or a stray bracket: percent-encode it",
    );
  }
  const [, authority, path = "", query = "", fragment = ""] =
    /^(https?:\/\/[^/?#]*)?([^?#]*)([^#]*)(.*)$/is.exec(templateText(template)) ?? [];
  if (authority === undefined && !/^\/(?!\/)/.test(path)) {
    throw new UserError("write a path such as /new, or a URL such as https://example.com/new");
  }
  if (hasDotSegment(path.replace(/%2e/gi, "."))) throw new UserError("write the path without dot segments");
  return {
    origin: authority && originOf(authority),
    path: partsOf(path),
    query: partsOf(query),
    fragment: partsOf(fragment),
  };
}

function originOf(authority: string): string {
  if (authority.includes("<")) throw new UserError("a variable cannot stand in the host: put a slash before it");
  if (authority.includes("@")) throw new UserError("it cannot hold a user name or password: remove it");
  if (!URL.canParse(authority) || authority.includes("*")) throw new UserError("it names no valid host");
  return new URL(authority).origin;
}

function partsOf(text: string): Template {
  return text
    .split(/<([^>]+)>/)
    .map((piece, at) => (at % 2 === 1 ? { name: piece } : piece.replace(/[^\0-\x7f]+/g, percentEncode)));
}
