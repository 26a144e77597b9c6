import type { Decision } from "../policy/authorize.ts";
import { guardAdvice } from "../policy/guard-advice.ts";
import { tableHeaders } from "../policy/identity.ts";
import { type Match, matchRequest, type Miss } from "../policy/match.ts";
import { UserError, quote } from "../base/errors.ts";
import { outgoingTarget } from "../policy/outgoing.ts";
import { redirectLocation } from "../policy/redirect.ts";
import { Refusal } from "../http/refusal.ts";
import type { Assessment } from "../policy/rule.ts";
import { backendsOf, type Route, type Table } from "../policy/table.ts";
import { hintsFor } from "./explain-hints.ts";
import { loginField } from "./logins.ts";
import { type Caller, simulate } from "./request/simulate.ts";
import { urlAt } from "../policy/backend.ts";
import { type Handling, handlingOf } from "./handling.ts";
import { writtenRoute } from "../policy/mcp.ts";
import { metadataOf } from "../policy/mcp-metadata.ts";

interface RouteName {
  readonly path: string;
  readonly line: number;
}

/** A decision with its reasons, as plain data. */
export interface Explanation extends Handling {
  readonly decision: "allow" | "deny";
  readonly status: number;
  readonly error: string | null;
  readonly message: string | null;
  readonly request: { readonly method: string; readonly host?: string; readonly path?: string };
  readonly route: RouteName | null;
  readonly variables: Readonly<Record<string, string>>;
  /** The winning route's rule, and each guard's. */
  readonly checks: readonly {
    readonly route: RouteName;
    readonly guard: boolean;
    /** Present if this is the rule for the tool that is called. */
    readonly tool?: string;
    /** Each is absent unless the route has that key. Where one of them refuses, the token is not looked at. */
    readonly deny?: true;
    readonly allowFrom?: { readonly networks: readonly string[]; readonly met: boolean };
    readonly issuer: string | undefined;
    readonly refusal: string | undefined;
    readonly assessment: Assessment | undefined;
  }[];
  /** Where the token does hold a value that a rule missed, and how to narrow a guard that refused. Absent if none. */
  readonly hints?: readonly string[];
  /** Where people sign in for this route, if they can. */
  readonly login?: readonly string[];
  /** The proxy's own answer to an allowed request, in place of a backend's. A location on the same host is a path. */
  readonly answer?: { readonly location: string } | { readonly type: string; readonly body: string };
  /** Each backend's URL, and the headers that the table sets or, with null, removes. */
  readonly backend: {
    readonly urls: readonly string[];
    readonly headers: Readonly<Record<string, string | null>>;
    /** The claims of the assertion that it gets, if any, beside `sub`. */
    readonly assertion?: readonly string[];
    /** Absent unless the route or a guard sets it. */
    readonly forwardToken?: boolean;
  } | null;
}

/** Matches a URL as it is written: `new URL` would normalise its path by other rules than the server's. */
export function matchUrl(table: Table, method: string, url: string): Match | Miss {
  const [, authority, target] = /^(?:(?:https?|wss?):\/\/)?([^/?#]+)(.*)$/is.exec(url) ?? [];
  if (authority === undefined || authority.endsWith(":")) {
    throw new UserError(`${quote(url)} is no URL such as https://shop.example.com/orders`);
  }
  return matchRequest(table, method, authority, Buffer.from(target!.replace(/^(?!\/)/, "/")).toString("latin1"));
}

export function explain(table: Table, method: string, url: string, token: Caller): Explanation {
  const found = matchUrl(table, method, url);
  return explanationOf(method, found, found.refusal ? undefined : simulate(table, found, token));
}

export function explanationOf(method: string, found: Match | Miss, decision: Decision | undefined): Explanation {
  const own = found.route && decision && !decision.refusal ? answerOf(found) : metadataAnswer(method, found);
  const [answered, refusal] =
    own instanceof Refusal ? [undefined, own] : [own, own ? undefined : (found.refusal ?? decision?.refusal)];
  const nameOf = ({ path, line }: Route): RouteName => ({ path: path.source, line });
  const checks = (decision?.checks ?? []).map(({ obligation, issuer, assessment, refusal: fault }) => {
    const { route, call } = obligation;
    const { deny, allowFrom } = route.access;
    const networks = allowFrom?.map(({ text }) => text);
    return {
      route: nameOf(route),
      guard: writtenRoute(obligation) !== found.route,
      ...(call && { tool: call.tool }),
      ...(deny && { deny }),
      ...(networks && { allowFrom: { networks, met: fault?.error !== "address_refused" } }),
      issuer: issuer?.name,
      refusal: fault?.cause,
      assessment,
    };
  });
  const hints = hintsFor(
    checks.flatMap(({ assessment }) => assessment ?? []),
    decision?.claims ?? {},
  );
  const advice = found.route && decision?.failed && guardAdvice(found, decision.failed);
  if (advice) hints.push(advice);
  return {
    decision: refusal ? "deny" : "allow",
    status: refusal?.status ?? answered?.status ?? 200,
    error: refusal?.error ?? null,
    message: refusal?.cause ?? null,
    request: { method, host: found.hostName, path: found.target?.path },
    route: found.route ? nameOf(found.route) : null,
    variables: Object.fromEntries(found.route ? found.variables : []),
    checks,
    ...(hints.length > 0 && { hints }),
    ...(found.route && loginField(found.host, found.route)),
    ...(found.host && handlingOf(found.host, found.route)),
    ...(answered && { answer: answered.answer }),
    backend: found.route && decision && !refusal && !answered ? backendOf(found, decision) : null,
  };
}

function metadataAnswer(method: string, found: Match | Miss): Pick<Explanation, "status" | "answer"> | undefined {
  if (!found.refusal || !found.metadata || (method !== "GET" && method !== "HEAD")) return undefined;
  const body = JSON.stringify(metadataOf(found.metadata, { hostName: found.hostName! }));
  return { status: 200, answer: { type: "application/json", body } };
}

function answerOf(match: Match): Pick<Explanation, "status" | "answer"> | Refusal | undefined {
  const { action } = match.route;
  if (action.kind === "forward") return undefined;
  if (action.kind === "respond") return { status: action.status, answer: { type: action.type, body: action.body } };
  const location = redirectLocation(match, action, "");
  return location instanceof Refusal ? location : { status: action.status, answer: { location } };
}

function backendOf(match: Match, decision: Decision): Explanation["backend"] {
  const forwardToken = match.withholdsToken || match.route.isBystander ? false : match.route.filters.forwardToken;
  return {
    urls: backendsOf(match.route).map((backend) => urlAt(backend, outgoingTarget(match, backend))),
    headers: Object.fromEntries(tableHeaders(match, decision).map(([name, value]) => [name, value ?? null])),
    ...(decision.claims && match.host.assertion && { assertion: match.host.assertion.claims }),
    ...(forwardToken !== undefined && { forwardToken }),
  };
}
