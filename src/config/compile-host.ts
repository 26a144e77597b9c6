import { quote } from "../base/errors.ts";
import type { Steps } from "../base/steps.ts";
import { issuersOf } from "../policy/access.ts";
import { speaksHttp2, usesTls } from "../policy/backend.ts";
import { fixedHostOf } from "../policy/outgoing.ts";
import type { PathPattern } from "../policy/path-pattern.ts";
import { RouteIndex } from "../policy/route-index.ts";
import type { Cors, Forward, HealthCheck, Host, IdentityHeader, RateLimit, Route } from "../policy/table.ts";
import type { TokenRule } from "../policy/token-rule.ts";
import type { Place, Source } from "../yaml/source.ts";
import { compileAccess } from "./compile-access.ts";
import { compileAnswer, needsBackend } from "./compile-answer.ts";
import { compileIdentity, compileSetHeaders } from "./compile-headers.ts";
import type { ChooseIssuers } from "./compile-issuers.ts";
import { compileAssertion, compileLogin, keySchemesOf, tokenLocationsOf } from "./compile-login.ts";
import { compileMcp, withMcpDefaults } from "./compile-mcp.ts";
import { compileResponseHeaders } from "./compile-response-headers.ts";
import type { IssuerConfig, OwnIssuerConfig } from "./config.ts";
import { inherit, type Settings } from "./keys/declare.ts";
import type { WrittenHost } from "./keys/host.ts";
import type { WrittenRoute } from "./keys/route.ts";
import { compilePath } from "./path-slips.ts";
import { countStripped } from "./strip-prefix.ts";

/** What all hosts of one table share while it is compiled. */
export interface Compilation {
  readonly source: Source;
  readonly issuers: readonly IssuerConfig[];
  readonly own: OwnIssuerConfig | undefined;
  readonly choose: ChooseIssuers;
  readonly leeway: number;
  readonly publicPort: number;
  /** Only a table for forward-auth can do without them. */
  readonly needsBackends: boolean;
  /** Gets what each host and route was compiled from. */
  readonly settings: Map<Host | Route, Settings>;
}

export function* compileHost(
  name: string,
  { line, column }: Place,
  written: WrittenHost,
  table: Compilation,
): Steps<Host> {
  const identity = compileIdentity(written, table.source);
  const routes: Route[] = [];
  for (const [order, each] of (written.routes ?? []).entries()) {
    const route = compileRoute(withMcpDefaults(inherit(each, written)), order, written, identity, table);
    if (route) routes.push(route);
    yield;
  }
  const login = compileLogin(written, table.issuers, table.source);
  const takesOwn = [...login, ...routes.flatMap(({ access }) => issuersOf(access))].some(({ isOwn }) => isOwn);
  const host = {
    name,
    line,
    column,
    ignore: written.ignore ?? [],
    routes,
    index: new RouteIndex(routes),
    cors: written.cors && compileCors(written.cors, table.source),
    responseHeaders: compileResponseHeaders(written.responseHeaders, written, table.source),
    rateLimit: compileRateLimit(written.rateLimit),
    tokenLocations: tokenLocationsOf(written, table.source),
    login,
    takesOwn,
    keySchemes: takesOwn ? keySchemesOf(written) : [],
    issuerPath: table.own?.host === name ? table.own.path : undefined,
    assertion: compileAssertion(written, table.source),
    setHeaderNames: [...new Set(routes.flatMap(({ filters }) => filters.setHeaders.map((header) => header.name)))],
    clientCa: written.tls?.clientCa?.name,
  };
  table.settings.set(host, written);
  return host;
}

function compileRoute(
  written: WrittenRoute,
  order: number,
  host: WrittenHost,
  identity: readonly IdentityHeader[],
  { source, choose, leeway, publicPort, needsBackends, settings }: Compilation,
): Route | undefined {
  const { path: text, methods, rewriteRedirects, closeOnExpiry, maxBody } = written;
  const compile = (): PathPattern => compilePath(text!.value, written.exact, written.lookalikes);
  const path = text && source.attempt(text, compile, `path ${quote(text.value)}: `);
  const required = identity.filter((header) => header.required);
  const inherited = (): Omit<TokenRule, "rule"> => ({
    issuers: choose(written, host),
    required,
    leeway,
    refusesSessions: written.audience !== undefined,
  });
  const plain = compileAccess(written, path?.names, inherited, source);
  const access = compileMcp(written, plain, path?.names, inherited, publicPort, source);
  const answer = compileAnswer(written, path?.names, source);
  if (needsBackends && needsBackend(written) && ![written, host].some((each) => each.keys.backend || each.misspelt)) {
    source.error(written, 'this route has no backend: add "backend: http://localhost:8080" to it or to its host');
  }
  if (path === undefined) return undefined;

  const { line, column } = source.place(written);
  const setHeaders = needsBackend(written) ? compileSetHeaders(written, host, path.names, source) : [];
  const route = {
    order,
    line,
    column,
    ignore: written.ignore ?? [],
    path,
    methods: methods && new Set(methods.flatMap((name) => (name === "GET" ? [name, "HEAD"] : [name]))),
    allowEncodedSlash: written.allowEncodedSlash || written.keepPath,
    keepPath: written.keepPath,
    access,
    action: answer ?? compileForward(written, path, host, fixedHostOf(setHeaders), source),
    filters: {
      identity,
      setHeaders,
      responseHeaders: compileResponseHeaders(written.responseHeaders, host, source),
      rewriteRedirects,
      compress: written.compress,
      forwardToken: written.forwardToken,
      closeOnExpiry,
      maxBody,
      rateLimit: compileRateLimit(written.rateLimit),
    },
    ownedHeaders: new Set<string>(),
    isBystander: false,
  };
  settings.set(route, written);
  return route;
}

function compileForward(
  route: WrittenRoute,
  path: PathPattern,
  host: WrittenHost,
  fixedHost: string | undefined,
  source: Source,
): Forward {
  const { backend: backends = [], backendTls, stripPrefix: prefix, timeout } = route;
  const tlsKey = route.keys.backendTls ?? (route.keys.backend ? undefined : host.keys.backendTls);
  if (tlsKey && backends.length > 0 && !backends.some(usesTls)) {
    source.error(tlsKey, 'this backend is reached without TLS: write it as https://…, or remove "backendTls"');
  }
  const strip =
    prefix && source.attempt(prefix, () => countStripped(prefix.value, path), `stripPrefix ${quote(prefix.value)}: `);
  const healthCheck = compileHealthCheck(route, fixedHost, source);
  return {
    kind: "forward",
    upstream: {
      backends,
      ca: backendTls?.ca,
      serverName: backendTls?.serverName,
      healthCheck,
      maxConnections: route.maxBackendConnections,
    },
    strip: strip ?? 0,
    timeout,
    isDefaultTimeout: !route.keys.timeout && !host.keys.timeout,
  };
}

function compileHealthCheck(
  { healthCheck: check, backend: backends = [] }: WrittenRoute,
  fixedHost: string | undefined,
  source: Source,
): HealthCheck | undefined {
  if (check === undefined) return undefined;
  const { keys, path = "/", grpc, host = fixedHost, every } = check;
  if (grpc && keys.path) source.error(keys.path, 'a check has either "path" or "grpc": keep one');
  else if (!keys.path && (!keys.grpc || grpc === false) && !check.misspelt) {
    source.error(check, '"path" is missing: add "path: /health", or "grpc: true"');
  } else if (grpc && !backends.every(speaksHttp2)) {
    source.error(keys.grpc!, "a gRPC check needs HTTP/2: write the backend as h2c://… or h2://…");
  }
  return { path, grpcService: grpc === true ? "" : grpc || undefined, host, every };
}

function compileRateLimit(limit: WrittenRoute["rateLimit"]): RateLimit | undefined {
  return (
    limit && { requests: limit.requests!, per: limit.per!, by: limit.by === "ip" ? undefined : limit.by.split(".") }
  );
}

function compileCors(cors: NonNullable<WrittenHost["cors"]>, source: Source): Cors {
  const { methods, headers, expose = [], credentials, maxAge } = cors;
  const origins = new Set(cors.origins);
  if (credentials && origins.has("*")) {
    source.error(
      cors.keys.credentials!,
      '"credentials: true" with "*" would let any site act as the user: list the origins',
    );
  }
  return { origins, methods, headers, expose, credentials, maxAge };
}
