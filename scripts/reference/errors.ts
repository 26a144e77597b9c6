// docs/errors.md. The codes and statuses come from the code, and each needs its cause here.
import { grpcStatus } from "../../src/http/grpc.ts";
import { type ErrorCode, Refusal, STATUS_OF } from "../../src/http/refusal.ts";
import { constantOf } from "./constants.ts";

type Causes = Readonly<Record<string, string>>;

const PROXY: Readonly<Record<ErrorCode, string>> = {
  bad_request:
    "malformed HTTP, plain HTTP to a TLS port, an unknown method, a [refused path](route-table.md#paths), two `Host` or `Authorization` headers, or a body that an [MCP route](mcp.md) refuses",
  login_failed:
    "a [sign-in](login.md#when-it-does-not-work) is too old or began in another browser, or the provider's answer is not valid",
  header_mismatch:
    "`Mcp-Method` or `Mcp-Name` disagrees with the body. The log has this code, and the client gets the JSON-RPC error -32020",
  token_missing: "the route needs a token, a session or an API key",
  token_invalid:
    "the token is no JWT, is from no accepted issuer or key, has no `exp`, is bound to a key or is of another `typ`; or the API key is unknown, expired or revoked",
  token_expired: "past `exp` or `maxAge`, beyond the leeway; or the session has ended",
  token_not_yet_valid: "before `nbf`, beyond the leeway",
  wrong_audience:
    "the token does not name this host, or the table's `audience`. Also a session, on a route with its own `audience`",
  token_revoked: "the issuer took the token back",
  insufficient_scope: "the caller lacks what the message names",
  denied: "the route, or one that guards the path, has [`deny`](route-table.md#closed-paths-and-addresses)",
  address_refused: "the client is in no network that `allowFrom` lists, on the route or on one that guards the path",
  origin_refused:
    "a preflight from an origin that `cors` does not list, a [cookie or Basic password from another site](issuers.md#requests-from-other-sites), a forward-auth caller that is not trusted, or a foreign origin on an MCP route",
  login_refused: "the provider did not sign the person in",
  not_enforceable: "the route asks for what [forward-auth](forward-auth.md) cannot do",
  unknown_host: "the table has no such host",
  no_route: "the host has no route for the path",
  unknown_mcp_session: "the `Mcp-Session-Id` was not given to this caller",
  method_not_allowed: "routes cover the path, for the methods in `Allow`",
  request_timeout: "the headers took too long, or the body stopped arriving",
  body_too_large: "past the route's `maxBody`, or [an MCP route's limit](limits.md#mcp)",
  path_too_long: "past [its limit](limits.md#connections-and-requests)",
  misdirected_request: "the host needs a client certificate on a connection of its own",
  rate_limited: "past the route's or the host's `rateLimit`; see `Retry-After`",
  headers_too_large: "past [its limit](limits.md#connections-and-requests)",
  internal_error: "a fault in jwtd; the log has the stack",
  backend_unreachable: "no connection or no valid answer; the log has the address and the reason",
  keys_unavailable: "[an issuer's keys](issuers.md#fetching-keys), or those of `assertion`, cannot be read",
  revocations_unavailable: "an issuer's [feed](issuers.md#revocation) or store has not answered for `maxStale`",
  introspection_unavailable:
    "the provider cannot be asked about an [opaque token](issuers.md#opaque-tokens), or too many are being looked up",
  login_unavailable:
    "the provider is down, limits its rate or refuses the proxy's client, or a clock is off; no session ends by it",
  sessions_unavailable: "the [state folder or Redis](login.md#sessions), or the store, cannot be reached",
  no_healthy_backend: "the route has no backend, or every one fails its health check",
  backend_busy: "the backend has [all the requests that it may](route-table.md#busy-backends); see `Retry-After`",
  proxy_busy: "the proxy holds [all the MCP bodies that it may](limits.md#mcp); see `Retry-After`",
  backend_timeout: "no response headers within `timeout`",
};

const ISSUER: Causes = {
  bad_request: "a bad body or form, or a change that is not allowed",
  already_exists: "the name or address is taken",
  token_invalid: "`/api/v1/verify` refuses the token",
  login_refused: "a wrong user, password, code or right, which the log tells apart",
  cross_site: "the form came from another site, its cookie is gone, or a script asked for a page",
  forbidden: "this person may not do that, as in the console for someone who is no admin",
  conflict: "someone else changed it since the page was shown",
  not_found: "no such user, group, schema, client, key or login",
  rate_limited: "too many [guesses](limits.md#guesses), keys or recent tokens",
  store_unavailable: "the log says why",
  overloaded: "too many calls are [waiting](limits.md#the-issuer-and-its-store); see `Retry-After`",
};

const OAUTH: Causes = {
  invalid_request: "a parameter is missing, repeated or malformed, or a public client sent no PKCE with S256",
  invalid_client: "an unknown client, a wrong or missing secret, or a public client at `/oauth/introspect`",
  invalid_grant:
    "a code or refresh token that is unknown, expired, spent, revoked or another client's; a wrong verifier",
  invalid_scope: "the user holds none of the labels that were asked for",
  invalid_target: "a `resource` that is malformed, missing or not allowed for this client or login",
  invalid_token: "at `/oauth/userinfo`, anything but a person's valid access token",
  unauthorized_client: "a flow that this client may not use, or revoking another client's token",
  unsupported_grant_type: "a grant that the issuer does not have",
  unsupported_response_type: "anything but `code`",
  access_denied: "the user may not use this client or service, or pressed Deny",
  interaction_required:
    "an MCP client refreshed just after it was refused for want of a scope, and must ask the person",
  login_required: "`prompt=none`, where the person must sign in",
  authorization_pending: "the device flow: the person has not answered yet",
  slow_down: "the device flow: the client asks too often",
  expired_token: "the device flow: the code has expired",
  consent_required: "`prompt=none`, where the person must consent",
  request_not_supported: "the parameter `request`",
  request_uri_not_supported: "the parameter `request_uri`",
  invalid_redirect_uri: "a registration with no redirect URL that is allowed",
  invalid_client_metadata: "a registration that is refused for another reason",
};

const GRPC: Causes = {
  3: "INVALID_ARGUMENT",
  4: "DEADLINE_EXCEEDED",
  7: "PERMISSION_DENIED",
  8: "RESOURCE_EXHAUSTED",
  12: "UNIMPLEMENTED",
  13: "INTERNAL",
  14: "UNAVAILABLE",
  16: "UNAUTHENTICATED",
};

function table(module: string, causes: Causes): string {
  const statuses = constantOf(module, "STATUS_OF") as Record<string, number>;
  const odd = Object.keys({ ...statuses, ...causes }).filter((code) => !(code in statuses && code in causes));
  if (odd.length > 0) throw new Error(`scripts/reference/errors.ts and src/${module}.ts differ in ${odd.join(", ")}`);
  const rows = Object.entries(statuses)
    .sort(([, a], [, b]) => a - b)
    .map(([code, status]) => `| ${status} | \`${code}\` | ${causes[code]} |`);
  return ["| status | `error` | cause |", "| - | - | - |", ...rows].join("\n");
}

function grpcTable(): string {
  const statuses = new Map<string, Set<number>>();
  for (const [code, status] of Object.entries(STATUS_OF)) {
    const name = GRPC[grpcStatus(new Refusal(code as ErrorCode, ""))[1]!]!;
    statuses.set(name, (statuses.get(name) ?? new Set<number>()).add(status));
  }
  const rows = [...statuses].map(([name, each]) => `| ${[...each].join(", ")} | \`${name}\` |`);
  return ["| status | `grpc-status` |", "| - | - |", ...rows].join("\n");
}

export function errorsPage(): string {
  return `# Errors

<!-- Written by \`npm run schema\` from scripts/reference/errors.ts and the codes in src. -->

## Refusals

A refusal is JSON, \`{"error": CODE, "message": TEXT}\`. Codes are stable, and messages are for people. A 401 carries
\`WWW-Authenticate\` as in RFC 6750, or a Basic challenge on a host that takes [\`basic\`](issuers.md#where-the-token-is). On a host
with \`login\`, a browser gets a page instead. [The log](monitoring.md#the-log) has the cause, under the answer's \`X-Request-Id\`.

${table("http/refusal", PROXY)}

If a backend fails after its answer has begun, the client's connection or stream is broken off, so that a short body
never looks whole. The exception is an \`h2c\` answer that is not gRPC, states no length and is reset with \`NO_ERROR\`, which Node
cannot tell from its end.

### gRPC

A refused gRPC call gets the code and message in \`grpc-message\`, and this \`grpc-status\`:

${grpcTable()}

## The issuer's errors

[The calls of \`jwtd\`](issuer.md) answer in the same form, and the issuer's pages log these codes. A missing or refused admin token,
an unknown path, a wrong method and too large a body get the proxy's codes.

${table("issuer/model/api-error", ISSUER)}

## OAuth errors

The [OAuth endpoints](oauth.md#endpoints) answer \`{"error": CODE, "error_description": TEXT}\`. \`/oauth/authorize\` sends the same
to the redirect URL, or shows a page if the client or that URL is wrong. Past a limit, or while the store is down, the code is
\`temporarily_unavailable\`, with 429 or 503.

${table("issuer/http/oauth-error", OAUTH)}
`;
}
