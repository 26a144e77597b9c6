import type { Authenticated } from "../../auth/authenticated.ts";
import { extractToken } from "../../auth/extract.ts";
import { type Log, onOneLine } from "../../base/log.ts";
import { redact } from "../../base/redact.ts";
import { Refusal } from "../../http/refusal.ts";
import { asksForToken, type Decision } from "../../policy/authorize.ts";
import { type Claims, findClaim, subjectOf } from "../../policy/claims.ts";
import { guardAdvice } from "../../policy/guard-advice.ts";
import { writtenRoute } from "../../policy/mcp.ts";
import type { RequestContext } from "../request/context.ts";
import { doubtOnAddress } from "../stages/authorize.ts";

/** W3C Trace Context §3.2. */
const TRACEPARENT = /^[0-9a-f]{2}-[0-9a-f]{32}-[0-9a-f]{16}-[0-9a-f]{2}$/;
/** Anything shorter is no secret, and could be any part of a path. */
const MIN_TOKEN = 16;
const MAX_CLAIM = 8192;
const NEEDS_ESCAPE = /[^ !#-[\]-~]/;

/** Where a client put them, tokens also turn up in a path, and in a refusal that quotes its variables. */
function unsafeField(name: string, text: string | undefined, { token }: RequestContext): string {
  if (text === undefined) return "";
  const rest = token !== undefined && token.length >= MIN_TOKEN ? text.replaceAll(token, "[hidden]") : text;
  return field(name, redact(rest).slice(0, name === "cause" ? undefined : 1024));
}

function field(name: string, text: string | undefined): string {
  if (text === undefined) return "";
  return NEEDS_ESCAPE.test(text) ? `,"${name}":${onOneLine(JSON.stringify(text))}` : `,"${name}":"${text}"`;
}

/** Its kind, and at the table's own issuer the id that `key list` or `token list` shows. */
function credentialText({ credential, decision }: RequestContext): string {
  const { isSession, keyId, claims } = credential as Authenticated;
  const kind = isSession ? "session" : keyId === undefined ? "token" : "key";
  return decision!.issuer!.isOwn ? `${kind}:${keyId ?? String(isSession ? claims.sid : claims.jti)}` : kind;
}

/** What `replay` needs to know of a request that was judged, beyond who made it. */
function replayFields(context: RequestContext, decision: Decision): string {
  const { match, head, runtime } = context;
  const { claims: names } = runtime.loaded.config.written.log;
  let fields = match.override === undefined ? "" : field("override", match.override.slice(0, 32));
  if (match.target.raw !== match.target.path) fields += ',"normalised":true';
  if (doubtOnAddress(context)) fields += ',"relayed":true';
  if (!asksForToken(match)) {
    const carried = extractToken(match.host.tokenLocations, head, match.target.query);
    fields += `,"anonymous":${carried instanceof Refusal && carried.error === "token_missing" && !head.names.includes("authorization")}`;
  }
  return names && decision.claims ? fields + claimsField(names, decision.claims) : fields;
}

/** A claim that the token lacks is null. One that is too long, or holds a token, is left out. */
function claimsField(names: readonly string[], claims: Claims): string {
  const pairs = names.map(
    (name) => `${JSON.stringify(name)}:${JSON.stringify(findClaim(claims, name.split(".")) ?? null)}`,
  );
  return `,"claims":{${onOneLine(pairs.filter((pair) => pair.length <= MAX_CLAIM && redact(pair) === pair).join())}}`;
}

/** One line a request. It never holds the query or a header's free text, where tokens travel. */
export function logRequest(log: Log, context: RequestContext, status: number, milliseconds: number): void {
  if (log.levelVal > log.levels.values.info!) return;
  const { found, decision, head, byIssuer } = context;
  const refusal = context.refusal ?? byIssuer?.refused;
  const route = found?.route;
  const failed = context.barrier ?? decision?.failed;
  const judge = failed && writtenRoute(failed.obligation);
  const traceparent = head.get("traceparent");
  // The id and the host were checked on their way in, and hold nothing to escape.
  let line = `,"id":"${context.id}"${field("client", context.client)}${field("method", head.method.slice(0, 32))}`;
  if (found?.hostName) line += `,"host":"${found.hostName}"${unsafeField("path", found.target?.path, context)}`;
  if (route) line += `${field("route", route.path.source)},"line":${route.line}`;
  if (context.tools?.length) line += unsafeField("tool", context.tools.join(" "), context);
  if (decision?.issuer) line += field("issuer", decision.issuer.name) + field("credential", credentialText(context));
  line += `${field("subject", decision?.claims ? subjectOf(decision.claims) : byIssuer?.subject)},"status":${status},"ms":${Math.round(milliseconds * 10) / 10}`;
  if (decision && route) line += replayFields(context, decision);
  if (refusal) line += field("error", refusal.error) + unsafeField("cause", refusal.cause, context);
  if (judge && judge !== route) {
    line += `${field("guard", judge.path.source)},"guardLine":${judge.line}`;
    line += field("hint", guardAdvice(context.match, failed));
  }
  if (traceparent !== undefined && TRACEPARENT.test(traceparent)) line += field("traceparent", traceparent);
  log.ready(`${line},"msg":"request"`);
}
