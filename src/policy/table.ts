import type { Access } from "./access.ts";
import type { Marks } from "./claim-paths.ts";
import type { EmailPolicy } from "./email.ts";
import type { PathPattern } from "./path-pattern.ts";
import type { RouteIndex } from "./route-index.ts";
import type { Rule } from "./rule.ts";
import type { Template } from "./template.ts";

/** The route table, compiled. Nothing changes it: a reload builds another. Times are in milliseconds. */
export interface Table {
  /** By name or `*.domain`, in file order. */
  readonly hosts: ReadonlyMap<string, Host>;
  readonly issuers: readonly Issuer[];
  /** The issuer with a `store`, which the proxy runs itself. */
  readonly own: Issuer | undefined;
  readonly leeway: number;
}

export interface Host {
  readonly name: string;
  readonly line: number;
  readonly column: number;
  /** The warnings that are silenced here. */
  readonly ignore: readonly string[];
  readonly routes: readonly Route[];
  readonly index: RouteIndex<Route>;
  readonly cors: Cors | undefined;
  /** For the answers to requests that found no route. */
  readonly responseHeaders: readonly ResponseHeader[] | undefined;
  /** One count for the routes that have none of their own. */
  readonly rateLimit: RateLimit | undefined;
  readonly tokenLocations: readonly TokenLocation[];
  /** Where people sign in. Empty if they cannot. */
  readonly login: readonly Issuer[];
  /** The table's own issuer counts here, at the login or on some route. */
  readonly takesOwn: boolean;
  /** Beside the token locations, the schemes of `Authorization` in which that issuer's keys count. */
  readonly keySchemes: readonly ("token" | "basic")[];
  /** If that issuer is served here, its path. It is empty if the issuer has the whole host. */
  readonly issuerPath: string | undefined;
  readonly assertion: Assertion | undefined;
  /** All that its routes set or remove. */
  readonly setHeaderNames: readonly string[];
  /** The file of the authorities whose client certificates it demands. */
  readonly clientCa: string | undefined;
}

export interface Assertion {
  readonly claims: readonly string[];
}

export interface TokenLocation {
  readonly kind: "header" | "cookie" | "query" | "session" | "basic" | "subprotocol";
  /** A header's is in lower case. A subprotocol's is its prefix. */
  readonly name: string;
}

/** As a table writes it. */
export function locationText({ kind, name }: TokenLocation): string {
  return name === "" ? kind : `${kind}:${name}`;
}

/** Whether a browser sends what is there by itself, on the requests of any site. */
export function isAmbient({ kind }: TokenLocation): boolean {
  return kind === "cookie" || kind === "session" || kind === "basic";
}

export interface IdentityHeader {
  readonly name: string;
  /** The pieces between its dots. */
  readonly claim: readonly string[];
  readonly marks?: Marks;
  readonly join: string;
  readonly required: boolean;
  /** The issuer's name and a colon go before each value. */
  readonly qualify: boolean;
}

export interface SetHeader {
  readonly name: string;
  /** Its canonical name. */
  readonly key: string;
  /** Undefined removes the header. */
  readonly value: Template | undefined;
}

export interface ResponseHeader {
  readonly name: string;
  /** Its name in lower case. */
  readonly key: string;
  /** Undefined removes the header. */
  readonly value: string | undefined;
}

/** Who may pass, then what is done for them. All that it takes from its host is filled in. */
export interface Route {
  /** Its place among the host's routes. */
  readonly order: number;
  readonly line: number;
  readonly column: number;
  /** The warnings that are silenced here or on its host. */
  readonly ignore: readonly string[];
  readonly path: PathPattern;
  /** Undefined for every method. */
  readonly methods: ReadonlySet<string> | undefined;
  /** `keepPath` implies it. */
  readonly allowEncodedSlash: boolean;
  readonly keepPath: boolean;
  readonly access: Access;
  readonly action: Action;
  readonly filters: Filters;
  /** Removed from its requests, by their canonical names: its host, or some route to its backend, fills them. */
  readonly ownedHeaders: ReadonlySet<string>;
  /** Its host takes tokens, and none is for this backend: no route that asks for one sends it there. */
  readonly isBystander: boolean;
}

export type Action = Forward | Redirect | Respond;

export interface Redirect {
  readonly kind: "redirect";
  readonly status: number;
  /** Undefined for the request's own. It never holds a variable. */
  readonly origin: string | undefined;
  /** What replaces the matched part of the path. */
  readonly path: Template;
  /** Each with its `?` or `#`, or empty. */
  readonly query: Template;
  readonly fragment: Template;
}

export interface Respond {
  readonly kind: "respond";
  readonly status: number;
  readonly type: string;
  readonly body: string;
}

/** A route with `deny` has its host's, which no request gets to. */
export interface Forward {
  readonly kind: "forward";
  readonly upstream: Upstream;
  /** How many leading segments `stripPrefix` removes. */
  readonly strip: number;
  /** Until the backend's response headers. */
  readonly timeout: number;
  /** The table sets no `timeout` here, so a gRPC call's own deadline may lengthen it. */
  readonly isDefaultTimeout: boolean;
}

/** What is changed, counted or bounded on an allowed request's way. */
export interface Filters {
  readonly identity: readonly IdentityHeader[];
  readonly setHeaders: readonly SetHeader[];
  readonly responseHeaders: readonly ResponseHeader[] | undefined;
  readonly rewriteRedirects: boolean;
  readonly compress: boolean;
  /** False withholds the token from the backend, and true also sends a session's. */
  readonly forwardToken: boolean | undefined;
  readonly closeOnExpiry: boolean;
  /** In bytes. */
  readonly maxBody: number | undefined;
  readonly rateLimit: RateLimit | undefined;
}

export interface RateLimit {
  readonly requests: number;
  readonly per: number;
  /** A claim, in the pieces between its dots; undefined for the address. */
  readonly by: readonly string[] | undefined;
}

export interface Issuer {
  readonly name: string;
  /** Where the table says that its keys are. Issuers with the same source have the same keys. */
  readonly keySource: string;
  /** What its tokens' `iss` must be, if anything. */
  readonly iss: string | undefined;
  readonly isGitHub: boolean;
  readonly isOwn: boolean;
  readonly clientId: string | undefined;
  readonly email: EmailPolicy;
  readonly audienceClaim: string;
  /** Its keys are found by discovery. */
  readonly discovered: boolean;
  /** What all of its tokens must hold. */
  readonly rule: Rule | undefined;
  /** What its JWTs' `typ` must be, as `mediaType` gives it. */
  readonly typ: string | undefined;
  readonly maxAge: number | undefined;
  /** The name of the file with its `decryptKey`. */
  readonly decrypts: string | undefined;
  readonly introspect: Introspect | undefined;
}

export interface Introspect {
  /** The same for entries that ask the same provider as the same client. */
  readonly provider: string;
  readonly iss: string;
  /** How long an answer counts. */
  readonly cache: number;
  /** Its JWTs are asked about too. */
  readonly always: boolean;
}

/** Where allowed requests go. */
export interface Upstream {
  readonly backends: readonly Backend[];
  /** For backends with TLS: whom to trust, and the name to expect. */
  readonly ca: { readonly name: string; readonly path: string } | undefined;
  readonly serverName: string | undefined;
  readonly healthCheck: HealthCheck | undefined;
  /** For each backend and worker. */
  readonly maxConnections: number;
}

export interface HealthCheck {
  readonly path: string;
  /** Set if gRPC's health protocol is asked in place of `path`. It is empty for the server as a whole. */
  readonly grpcService: string | undefined;
  /** Undefined for the backend's own name. */
  readonly host: string | undefined;
  readonly every: number;
}

export interface Backend {
  /** Scheme, host and port; or `unix://` and a socket's path. */
  readonly origin: string;
  /** Put in front of the forwarded path. It has no trailing slash. */
  readonly basePath: string;
}

export interface Cors {
  readonly origins: ReadonlySet<string>;
  /** Undefined for whichever method is asked for. */
  readonly methods: readonly string[] | undefined;
  readonly headers: readonly string[];
  readonly expose: readonly string[];
  readonly credentials: boolean;
  readonly maxAge: number;
}

/** Whether any request that it wins can get to a backend. */
export function forwards({ access, action }: Route): boolean {
  return action.kind === "forward" && !access.deny;
}

/** A fixed error, as in `respond: {status: 404}`, hides its path. Such a route also takes the lookalikes of later ones. */
export function hides({ action }: Route): boolean {
  return action.kind === "respond" && action.status >= 400;
}

/** None if the proxy answers by itself. */
export function backendsOf({ action }: Route): readonly Backend[] {
  return action.kind === "forward" ? action.upstream.backends : [];
}

/** How many leading segments of a request's path its backend does not get. */
export function strippedBy({ action }: Route): number {
  return action.kind === "forward" ? action.strip : 0;
}

/** A key of the route that only the proxy which carries a request can enforce. */
export function unenforcedKey(route: Route): string | undefined {
  const { maxBody, responseHeaders, rewriteRedirects } = route.filters;
  const keys = {
    maxBody: maxBody !== undefined,
    stripPrefix: strippedBy(route) > 0,
    responseHeaders,
    rewriteRedirects,
  };
  return Object.entries(keys).find(([, isSet]) => isSet)?.[0];
}

export function takesMethod({ methods }: Route, method: string): boolean {
  return methods === undefined || methods.has(method);
}

/** Whether /.jwtd/ belongs to the proxy on this host. */
export function hasOwnPaths({ login, assertion, takesOwn }: Host): boolean {
  return login.length > 0 || assertion !== undefined || takesOwn;
}

/** False where only a session counts. */
export function takesTokens({ tokenLocations }: Host): boolean {
  return tokenLocations.some(({ kind }) => kind !== "session");
}
