// The route table that `jwtd-ctl new` writes. Its comments are the first manual that people read.
import { isIP } from "node:net";
import { stringify } from "yaml";
import { isLocalName } from "../../http/address.ts";
import { originOf } from "../../http/host-name.ts";
import { CERTS, OWN_ISSUER, STORE } from "../common/layout.ts";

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

/** Text that the table reads back as it is. */
function scalar(text: string): string {
  return stringify(text.replaceAll("${", "$$${"), { lineWidth: 0, blockQuote: false }).trimEnd();
}

/** A line of its own. A local host needs none. */
function tlsOf({ acme, host: first }: Site, host: string, indent = "    "): string {
  if (isLocalName(first)) return "";
  if (acme !== undefined) return `\n${indent}tls: acme`;
  const file = (ending: string): string => JSON.stringify(`${CERTS}/${host}.${ending}`);
  return `\n${indent}tls: { cert: ${file("crt")}, key: ${file("key")} }`;
}

function listening({ host, port, acme, agreeToTerms = false }: Site): string {
  if (isLocalName(host)) {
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

export function issuerUrlFor({ host, port, issuerHost }: Site): string {
  return issuerHost === undefined ? originOf(host, port) + ISSUER_PATH : originOf(issuerHost, port);
}

export function tableText(site: Site): string {
  const { backend, host, port, issuerHost, acme } = site;
  const second = `wiki.${isAddress(host) ? "localhost" : host}`;
  const hasFiles = acme === undefined && !isLocalName(host);
  const issuersEntry = hasFiles
    ? `\n  ${scalar(issuerHost!)}: # the issuer's own host${tlsOf(site, issuerHost!)}\n`
    : "";
  return `# "jwtd-ctl up" serves this table, and a saved change is live within seconds. "jwtd-proxy check" finds mistakes.
#
# A second user:  jwtd-ctl user add ann --groups members --invite
# An API key:     jwtd-ctl key add ann --service ${host}
# People find their applications and their account at ${issuerUrlFor(site)}/
${listening(site)}
shutdown: { grace: 5s } # how long Ctrl-C waits for open requests

issuers:
  ${OWN_ISSUER}: # where people sign in. The proxy runs it
    issuer: ${issuerUrlFor(site)}
    store: ${STORE}
    # secondFactor: required # everyone sets up a passkey or an authenticator app
    # openRegistration: [${originOf(host, port)}/mcp] # lets MCP clients register for the server below

hosts:
  ${scalar(host)}:
    backend: ${scalar(backend)} # let it listen on loopback only, or people can go around the sign-in${tlsOf(site, host)}
    login: ${OWN_ISSUER}
    identity: { X-User: sub } # the backend finds the user's name in this header
    compress: true # pages and scripts travel as Brotli or gzip
    routes: # the first match wins, and a path covers all below it
      # A rule: remove the # below, and /admin is for the group admin. Add "amr: mfa" to ask for a second factor too.
      # - { path: /admin, claims: { groups: admin }, lookalikes: segment }
      # A path that needs no sign-in:
      # - { path: /health, public: true }
      # An MCP server:
      # - { path: /mcp, claims: { groups: members }, mcp: true, lookalikes: segment }
      - { path: /, claims: { groups: members } }
${issuersEntry}
  # A second host, with the same users and no second password. ${hasFiles ? `Run "jwtd-ctl pki issue ${second}", and r` : "R"}emove the # from these lines:
  # ${second}:
  #   backend: http://127.0.0.1:3001${tlsOf(site, second, "  #   ")}
  #   login: ${OWN_ISSUER}
  #   identity: { X-User: sub }
  #   compress: true
  #   routes:
  #     - { path: /, claims: { groups: members } }
`;
}
