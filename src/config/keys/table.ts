import { type Address, covers, isLocalName } from "../../http/address.ts";
import { marksOf } from "../../policy/claim-paths.ts";
import { DEFAULT_LEEWAY } from "../../policy/validity.ts";
import { choice, hidden, listOf, mapOf, type Read, scalar, withAnchors } from "../../yaml/shape.ts";
import * as operation from "./operation-values.ts";
import * as value from "./values.ts";
import { branch } from "./access.ts";
import { acme } from "./acme.ts";
import { key, section } from "./declare.ts";
import { host } from "./host.ts";
import { invariant } from "./invariant.ts";
import { issuer } from "./issuer.ts";
import { sessions } from "./login.ts";

const shutdown = section("{delay: 0s, grace: 30s}", {
  delay: key(value.duration, {
    doc: "How long `/readyz` fails before the ports close.",
    default: "0s",
    diff: "listed",
  }),
  grace: key(value.duration, { doc: "How long requests then get to end.", default: "30s", diff: "listed" }),
});

const wholeClaim = scalar("a whole claim, such as orgs for orgs[].id", { type: "string" }, (name) =>
  name === "" || marksOf(name.split(".")) ? undefined : name,
);

const log = section("{level: warn}", {
  level: key(choice("info", "warn", "error"), {
    doc: "The least that is logged: `info`, `warn` or `error`. Request lines are `info`.",
    default: "info",
    diff: "listed",
  }),
  claims: key(listOf(wholeClaim), {
    doc: "Claims to put into each request's line, such as `[groups]`, so that [replay](replay.md) can judge by them.",
    diff: "listed",
  }),
});

const isLocal = ({ host: name = "" }: Address): boolean => isLocalName(name);

const keys = {
  hosts: key(mapOf("host names, each with its routes", value.hostPattern, host), {
    doc: 'Each host by name, or `"*.example.com"` for any one label. An exact name wins.',
    required: true,
    diff: "reasoned",
    lines: () => ({}), // compared one by one
  }),
  listen: key(operation.listenAddress, {
    doc: 'The address to serve on, such as `8443`, `127.0.0.1:8443` or `"[::1]:8443"`. `http://:8080` is plain HTTP, for behind a load balancer.',
    default: ":443",
    restart: true,
    diff: {
      unknown: (old, now) =>
        isLocal(old!) && !isLocal(now!)
          ? "other machines can now connect to the proxy, which listened on loopback"
          : now!.plain && !old!.plain
            ? "TLS is turned off, so whoever can read the traffic to the proxy can take tokens from it"
            : undefined,
    },
  }),
  cert: key(value.file, {
    doc: "The public key or certificate of whoever signs the tokens. It is an issuer named `default`.",
    diff: "reasoned",
  }),
  issuers: key(mapOf("names, each with an issuer", value.text, issuer), {
    doc: "Who else may sign tokens, by name.",
    diff: "reasoned",
    lines: () => ({}), // compared one by one
  }),
  invariants: key(listOf(invariant), {
    doc: "What must [always hold](invariants.md). A table that breaks one is not served.",
    diff: "reasoned",
    lines: (list) => Object.fromEntries(list.map((each) => [`invariant ${each.name?.value}`, invariant.show(each)])),
  }),
  leeway: key(value.duration, {
    doc: "Tolerance for clocks that differ.",
    default: `${DEFAULT_LEEWAY / 1000}s`,
    diff: {
      unknown: (old, now) =>
        now! > old! ? "the leeway has grown, so tokens pass for longer after they expire" : undefined,
    },
  }),
  trustedProxies: key(listOf(value.network), {
    doc: "Networks whose forwarding headers are believed, such as `10.0.0.0/8`.",
    diff: {
      unknown(old = [], now = []) {
        const added = now.filter((network) => !old.some((known) => covers(known, network)));
        return added.length > 0
          ? `clients in ${added.join(", ")} can now set X-Forwarded-For, which the proxy filled`
          : undefined;
      },
    },
  }),
  proxyProtocol: key(value.flag, {
    doc: "Connections from `trustedProxies` must begin with a PROXY header, version 1 or 2, which names the client.",
    default: "false",
    diff: {
      unknown(old, now) {
        if (old === now) return undefined;
        return now
          ? "trustedProxies can now choose a client's address in a PROXY header"
          : "the clients of a TCP balancer in trustedProxies can now choose their address in X-Forwarded-For";
      },
    },
  }),
  log: key(log, { doc: "What the log holds.", default: "{}", diff: "listed" }),
  workers: key(operation.workers, {
    doc: "How many processes serve: a number, or `auto` for one a core.",
    default: "1",
    restart: true,
    diff: "listed",
  }),
  keepAlive: key(operation.interval, {
    doc: "How long an idle client connection stays open.",
    default: "75s",
    restart: true,
    diff: "listed",
  }),
  maxConnections: key(operation.count, {
    doc: "Client connections for each worker.",
    default: "20000",
    restart: true,
    diff: "listed",
  }),
  shutdown: key(shutdown, { doc: "What happens on `SIGTERM`.", default: "{}", diff: "listed" }),
  admin: key(value.address, {
    doc: "An address for `/healthz`, `/readyz` and `/metrics`.",
    restart: true,
    diff: "listed",
  }),
  forwardAuth: key(value.address, {
    doc: "An address that answers nginx's `auth_request` and Traefik's `forwardAuth`.",
    restart: true,
    diff: "listed",
  }),
  redirectHttp: key(value.address, {
    doc: "A plain HTTP address, such as `:80`, that redirects the table's hosts to HTTPS and answers ACME challenges.",
    restart: true,
    diff: "listed",
  }),
  acme: key(acme, { doc: "The CA for hosts with `tls: acme`.", default: "{}", diff: "listed" }),
  egressProxy: key(hidden(operation.egressProxy), {
    doc: "A proxy for what jwtd fetches itself: keys, revocations, sign-ins and ACME, never backends. A URL, or `env` for `HTTPS_PROXY`, `HTTP_PROXY` and `NO_PROXY`.",
    diff: {
      unknown: (old, now) =>
        now !== undefined && now !== old ? "a new egress proxy can change what is fetched by plain HTTP" : undefined,
    },
  }),
  publicPort: key(operation.port, {
    doc: "The port that clients see, for the URLs that the proxy makes.",
    unset: "that of `listen`, or 443 if `listen` is plain HTTP",
    diff: "listed",
  }),
  sessions: key(sessions, { doc: "How long people stay signed in.", default: "{}", diff: "listed" }),
  stateDir: key(value.text, {
    doc: "The folder for what the proxy stores, beside the table. It is made when a feature needs it, and unused with `redis`.",
    default: "state",
    restart: true,
    diff: "listed",
  }),
  stateSecret: key(hidden(operation.stateSecret), {
    doc: "Encrypts what the proxy stores in Redis: 32 bytes or more, the same on every machine.",
    restart: true,
    diff: "listed",
  }),
  redis: key(hidden(operation.redisUrl), {
    doc: "A `redis://` or `rediss://` URL, through which machines share their rate limits and their state.",
    restart: true,
    diff: "listed",
  }),
};

function belongsToHost(name: string): string | undefined {
  return Object.hasOwn(host.schema.properties as object, name)
    ? 'it is a setting of a host, so move it below the name of one in "hosts"'
    : undefined;
}

export const table = withAnchors(section('a route table, with "hosts:" at the top', keys, belongsToHost));

export const jsonSchema = {
  $schema: "http://json-schema.org/draft-07/schema#",
  title: "jwtd-proxy route table",
  ...table.schema,
  definitions: { rule: branch.schema },
};

export type WrittenTable = Read<typeof table>;

type RestartKey = { [N in keyof typeof keys]: (typeof keys)[N]["restart"] extends true ? N : never }[keyof typeof keys];

/** The settings that only a restart changes. */
export type Startup = Pick<WrittenTable, RestartKey>;

export function startupOf(written: WrittenTable): Startup {
  const names = Object.keys(keys).filter((name) => written.declared[name]!.restart) as RestartKey[];
  return Object.fromEntries(names.map((name) => [name, written[name]])) as Startup;
}
