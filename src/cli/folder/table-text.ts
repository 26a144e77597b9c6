// The route table that `jwtd-ctl new` writes. Its comments are the first manual that people read.
import { isIP } from "node:net";
import { stringify } from "yaml";
import { originOf } from "../../http/host-name.ts";
import { isLoopback } from "../../http/address.ts";
import { CERTS, OWN_ISSUER, PROXY_CLIENT } from "./layout.ts";

/** Applications often have an /auth or an /account of their own. */
const ISSUER_PATH = "/.auth";

export interface Site {
  readonly backend: string;
  readonly host: string;
  readonly port: number;
  /** A host for the issuer alone. */
  readonly issuerHost?: string;
  /** The address for the CA. */
  readonly acme?: string;
  readonly agreeToTerms?: boolean;
}

export function isAddress(host: string): boolean {
  return host.startsWith("[") || isIP(host) !== 0;
}

export function isLocalHost(host: string): boolean {
  return /(^|\.)localhost$/.test(host) || isLoopback(host.replace(/^\[|\]$/g, ""));
}

/** Text that the table reads back as it is. */
function scalar(text: string): string {
  return stringify(text.replaceAll("${", "$$${"), { lineWidth: 0, blockQuote: false }).trimEnd();
}

function tlsOf({ acme }: Site, host: string): string {
  if (acme !== undefined) return "acme";
  const file = (ending: string): string => JSON.stringify(`${CERTS}/${host}.${ending}`);
  return `{ cert: ${file("crt")}, key: ${file("key")} }`;
}

function listening({ host, port, acme, agreeToTerms = false }: Site): string {
  if (isLocalHost(host)) {
    const address = isAddress(host) ? host : "127.0.0.1";
    return `listen: ${scalar(`${address}:${port}`)} # this machine only. The port is in the issuer's URL too`;
  }
  const listen = `listen: :${port} # every address of this machine`;
  if (acme === undefined) return listen;
  return `${listen}. The CA must reach it as port 443
# redirectHttp: :80 # also send http:// to https://
acme:
  email: ${scalar(acme)}
  agreeToTerms: ${agreeToTerms} # true says that you accept https://letsencrypt.org/repository/`;
}

function issuerRoutes({ issuerHost }: Site): string {
  if (issuerHost !== undefined) return "";
  return `
      # The issuer's pages and OAuth endpoints. Its admin calls stay closed, and its cookies go to ${ISSUER_PATH} alone.
      # Clients show it their own secrets and tokens, so forwardToken is on there.
      - { path: ${ISSUER_PATH}/oauth, backend: *issuer, public: true, forwardToken: true }
      - { path: ${ISSUER_PATH}/account, backend: *issuer, public: true }
      - { path: ${ISSUER_PATH}/.well-known, backend: *issuer, public: true }
      - { path: /.well-known/oauth-authorization-server${ISSUER_PATH}, backend: *issuer, public: true }
      - { path: ${ISSUER_PATH}, deny: true }
`;
}

function issuerHostEntry(site: Site): string {
  if (site.issuerHost === undefined) return "";
  return `
  ${scalar(site.issuerHost)}: # the issuer's pages and OAuth endpoints. Its admin calls stay closed
    backend: *issuer
    tls: ${tlsOf(site, site.issuerHost)}
    routes:
      - { path: /oauth, public: true }
      - { path: /account, public: true }
      - { path: /.well-known, public: true }
`;
}

export function tableText(site: Site): string {
  const { backend, host, port, issuerHost, acme } = site;
  const issuer = issuerHost === undefined ? originOf(host, port) + ISSUER_PATH : originOf(issuerHost, port);
  const second = `wiki.${isAddress(host) ? "localhost" : host}`;
  const certificate = acme === undefined ? `jwtd-ctl pki issue ${second}` : `(point ${second} at this machine, in DNS)`;
  return `# "jwtd-ctl up" serves this table, and a saved change is live within seconds. "jwtd-proxy check" finds mistakes.
#
# A second user:  jwtd-ctl user add ann --groups members
# An API key:     jwtd-ctl key add ann --service ${host}
# People make their own keys, and change their password, at ${issuer}/account
${listening(site)}
shutdown: { grace: 5s } # how long Ctrl-C waits for open requests

issuers:
  ${OWN_ISSUER}: # "jwtd-ctl up" runs it, and sets ISSUER_PORT and OWN_CLIENT_SECRET
    issuer: ${issuer}
    internalOrigin: &issuer http://127.0.0.1:\${ISSUER_PORT:-1}
    revocations: http://127.0.0.1:\${ISSUER_PORT:-1}/revocations
    client: { id: ${PROXY_CLIENT}, secret: "\${OWN_CLIENT_SECRET:-unset}" }
    introspect: true # for API keys

hosts:
  ${scalar(host)}:
    backend: ${scalar(backend)} # let it listen on loopback only, or people can go around the login
    tls: ${tlsOf(site, host)}
    login: ${OWN_ISSUER}
    token: [header:Authorization, basic, session] # an API key as Bearer or as a Basic password, or a login
    identity: { X-User: sub } # the backend finds the user's name in this header
    forwardToken: false # and never sees their key
    routes: # the first match wins, and a path covers all below it${issuerRoutes(site)}
      # A rule: remove the # below, and /admin needs role=admin. The user admin has it; "jwtd-ctl group list" shows why.
      # - { path: /admin, require: { role: admin }, lookalikes: segment }
      # A path that needs no login:
      # - { path: /health, public: true }
      # An MCP server. Its clients sign in too, after "jwtd-ctl up --open-registration ${originOf(host, port)}/mcp":
      # - { path: /mcp, require: { role: member }, mcp: true, lookalikes: segment }
      - { path: /, require: { role: member } }
${issuerHostEntry(site)}
  # A second host, with the same users and no second password. Do this, and remove the # from the lines after it:
  #   ${certificate}
  #   jwtd-ctl group add-right members --service ${second} --key role --value member
  # ${second}:
  #   backend: http://127.0.0.1:3001
  #   tls: ${tlsOf(site, second)}
  #   login: ${OWN_ISSUER}
  #   token: [header:Authorization, basic, session]
  #   identity: { X-User: sub }
  #   forwardToken: false
  #   routes:
  #     - { path: /, require: { role: member } }
`;
}
