import { spawn } from "node:child_process";
import { randomBytes } from "node:crypto";
import { openSync, readdirSync, readFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { onCleanup } from "../test/support/cleanup.ts";
import { clientFor } from "../test/support/client.ts";
import { bearer, SERVER } from "../test/support/keys.ts";
import { need, portOpens, ROOT } from "../test/support/programs.ts";
import { tableOf } from "../test/support/proxy.ts";
import { freePort } from "../test/support/servers.ts";
import { type Algorithm, folder, HOST, newToken, PATH, PROVIDER, save } from "./fixture.ts";

export interface Backend {
  readonly port: number;
  /** How many it has had from the contestants. */
  requests(): Promise<number>;
}

/** A proxy, with any process that it needs beside it. */
export interface Contestant {
  readonly name: string;
  readonly port: number;
  readonly pids: readonly number[];
  readonly isNode: boolean;
  stop(): void;
}

const sum = (values: readonly number[]): number => values.reduce((a, b) => a + b, 0);

/** Of all its threads, in the kernel too. */
export function cpuSeconds({ pids }: Contestant): number {
  const threads = pids.flatMap((pid) => readdirSync(`/proc/${pid}/task`).map((id) => `/proc/${pid}/task/${id}`));
  return sum(threads.map((thread) => parseInt(readFileSync(`${thread}/schedstat`, "utf8")))) / 1e9;
}

export function megabytes({ pids }: Pick<Contestant, "pids">, field = "VmRSS"): number {
  const kibibytes = (pid: number): number =>
    Number(new RegExp(`${field}:\\s+(\\d+)`).exec(readFileSync(`/proc/${pid}/status`, "utf8"))![1]);
  return (sum(pids.map(kibibytes)) * 1024) / 1e6;
}

export async function start(name: string, port: number, command: string, args: readonly string[]): Promise<Contestant> {
  const child = spawn(command, args, {
    cwd: folder,
    stdio: ["ignore", openSync(join(folder, `${port}.log`), "w"), "inherit"],
  });
  const stop = (): void => void child.kill("SIGKILL");
  onCleanup(stop);
  await portOpens(port);
  return { name, port, pids: [child.pid!], isNode: command === process.execPath, stop };
}

function runNginx(name: string, port: number, http: string): Promise<Contestant> {
  const temp = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"].map(
    (kind) => `${kind}_temp_path ${folder}/${kind};`,
  );
  const text = `daemon off; master_process off; pid ${folder}/${port}.pid; events { worker_connections 4096; }
    http { access_log off; keepalive_requests 1000000000; sendfile on; ${temp.join(" ")} ${http} }`;
  return start(name, port, need(undefined, "nginx"), ["-e", "stderr", "-p", folder, "-c", save(`${port}.conf`, text)]);
}

export async function startBackend(): Promise<Backend> {
  const port = await freePort();
  const locations = `types { image/png png; } location / { return 200 "${"x".repeat(1024)}"; } location = ${PATH}/large { alias ${folder}/large; }`;
  await runNginx(
    "backend",
    port,
    `server { listen 127.0.0.1:${port}; ${locations} location = /count { stub_status; } }`,
  );
  let asked = 0;
  const requests = async (): Promise<number> => {
    const [, count] = /(\d+) \nReading/.exec(await (await fetch(`http://127.0.0.1:${port}/count`)).text())!;
    return Number(count) - ++asked;
  };
  return { port, requests };
}

export interface Variant {
  readonly name?: string;
  /** A checkout that has been built. */
  readonly root?: string;
  readonly routes?: number;
  readonly issuer?: object;
  /** Further keys, for each level of the table. */
  readonly route?: object;
  readonly host?: object;
  readonly top?: object;
}

export async function jwtd(
  backend: number,
  alg: Algorithm,
  { name = "jwtd", root = ROOT, routes = 2, issuer, route, host, top }: Variant = {},
): Promise<Contestant> {
  const port = await freePort();
  const others = Array.from({ length: routes - 2 }, (_, n) => ({
    path: `/service${n}/<tenant>`,
    claims: { tenant: "$tenant" },
  }));
  const own = [
    { path: "/public", require: {} },
    { path: "/tenants/<tenant>", claims: { tenant: "$tenant" }, ...route },
  ];
  const table = tableOf(`http://127.0.0.1:${backend}`, [...others, ...own], host, {
    listen: `127.0.0.1:${port}`,
    ...(issuer ? { cert: undefined, issuers: { issuer } } : { cert: `${alg}.pem` }),
    ...top,
  });
  return serveTable(name, port, save(`${port}.yaml`, JSON.stringify(table)), root);
}

export function serveTable(name: string, port: number, file: string, root: string = ROOT): Promise<Contestant> {
  return start(name, port, process.execPath, [resolve(root, "dist/cli/jwtd-proxy.js"), "--config", file]);
}

const listed = (variable: string): string[] | undefined => process.env[variable]?.split(",").filter(Boolean);

/** The checkouts that `BASE` lists. */
export const BASES: readonly Variant[] = (listed("BASE") ?? []).map((root) => ({ name: root, root }));

async function haproxy(name: string, backend: number, alg: Algorithm, logs: boolean): Promise<Contestant> {
  const port = await freePort();
  const text = `
global
  nbthread 1
  maxconn 4096
  ssl-default-bind-ciphersuites TLS_AES_128_GCM_SHA256
defaults
  mode http
  timeout connect 5s
  timeout client 75s
  timeout server 60s
frontend front
  bind 127.0.0.1:${port} ssl crt ${save("haproxy.pem", SERVER.cert + SERVER.key)} alpn h2,http/1.1
  option forwardfor
  ${logs ? "log stdout format raw local0\n  option httplog" : ""}
  default_backend back
  http-request allow if { path_beg /public/ }
  http-request set-var(txn.bearer) http_auth_bearer
  http-request deny deny_status 401 unless { var(txn.bearer),jwt_header_query('$.alg') -m str ${alg} }
  http-request deny deny_status 401 unless { var(txn.bearer),jwt_verify(${alg},"${folder}/${alg}.pem") -m int 1 }
  http-request set-var(txn.now) date()
  http-request deny deny_status 401 unless { var(txn.bearer),jwt_payload_query('$.exp','int'),sub(txn.now) -m int gt 0 }
  http-request deny deny_status 401 unless { var(txn.bearer),jwt_payload_query('$.aud') -m str ${HOST} }
  http-request set-var(txn.tenant) path,field(3,/)
  http-request deny unless { var(txn.bearer),jwt_payload_query('$.tenant'),strcmp(txn.tenant) eq 0 }
backend back
  http-reuse always
  server one 127.0.0.1:${backend}
`;
  return start(name, port, need(undefined, "haproxy"), ["-db", "-f", save(`${port}.cfg`, text)]);
}

async function nginx(backend: number): Promise<Contestant> {
  const port = await freePort();
  return runNginx(
    "nginx",
    port,
    `upstream back { server 127.0.0.1:${backend}; keepalive 128; keepalive_requests 1000000000; }
    server { listen 127.0.0.1:${port} ssl http2; ssl_certificate server.crt; ssl_certificate_key server.key; ssl_protocols TLSv1.3;
      ssl_conf_command Ciphersuites TLS_AES_128_GCM_SHA256;
      location / { proxy_pass http://back; proxy_http_version 1.1; proxy_set_header Connection ""; proxy_max_temp_file_size 0; } }`,
  );
}

export async function onNode(name: string, script: string, backend: number, ...more: string[]): Promise<Contestant> {
  const port = await freePort();
  return start(name, port, process.execPath, [join(ROOT, "bench", script), String(port), String(backend), ...more]);
}

/** With no backend, it answers another proxy's questions, without TLS. */
export async function oauth2Proxy(backend: number | undefined, settings: object): Promise<Contestant> {
  const port = await freePort();
  const role =
    backend === undefined
      ? { "http-address": `127.0.0.1:${port}`, "reverse-proxy": true, "request-logging": false }
      : {
          "https-address": `127.0.0.1:${port}`,
          "http-address": "",
          "tls-cert-file": "server.crt",
          "tls-key-file": "server.key",
          upstream: `http://127.0.0.1:${backend}`,
        };
  const flags = {
    provider: "oidc",
    ...role,
    "cookie-secret": randomBytes(16).toString("hex"),
    "code-challenge-method": "S256",
    "email-domain": "*",
    "errors-to-info-log": true,
    ...settings,
  };
  const args = Object.entries(flags).map(([name, value]) => `--${name}=${value}`);
  return start("oauth2-proxy", port, need(undefined, "oauth2-proxy"), args);
}

/** Caddy, which compresses and logs, and asks oauth2-proxy about each request. */
export async function caddy(backend: number, settings: object): Promise<Contestant> {
  const [port, checker] = [await freePort(), await oauth2Proxy(undefined, settings)];
  const text = `{
  admin off
  auto_https off
  persist_config off
  ocsp_stapling off
  storage file_system ${folder}/caddy
  default_bind 127.0.0.1
  log {
    output stdout
  }
  servers {
    protocols h1 h2
  }
}
https://:${port} {
  tls server.crt server.key
  log
  encode
  handle /oauth2/* {
    reverse_proxy 127.0.0.1:${checker.port}
  }
  handle {
    forward_auth 127.0.0.1:${checker.port} {
      uri /oauth2/auth
      transport http {
        keepalive_idle_conns_per_host 128
      }
    }
    reverse_proxy 127.0.0.1:${backend} {
      transport http {
        keepalive_idle_conns_per_host 128
      }
    }
  }
}
`;
  const args = ["run", "--adapter", "caddyfile", "--config", save(`${port}.caddy`, text)];
  const front = await start("Caddy with oauth2-proxy", port, need(undefined, "caddy"), args);
  return { ...front, pids: [...front.pids, ...checker.pids] };
}

const PEERS = {
  "bare relay": (backend) => onNode("bare relay", "relay.mjs", backend),
  "http-proxy": (backend, alg) => onNode("http-proxy", "baseline.mjs", backend, alg),
  HAProxy: (backend, alg) => haproxy("HAProxy", backend, alg, false),
  "HAProxy with log": (backend, alg) => haproxy("HAProxy with log", backend, alg, true),
  "oauth2-proxy": (backend) =>
    oauth2Proxy(backend, {
      "oidc-issuer-url": PROVIDER.url,
      "client-id": HOST,
      "client-secret": "unused",
      "skip-jwt-bearer-tokens": true,
      "oidc-email-claim": "sub",
      "oidc-groups-claim": "tenant",
      "allowed-group": "acme",
    }),
  nginx,
} satisfies Record<string, (backend: number, alg: Algorithm) => Promise<Contestant>>;

export type Name = keyof typeof PEERS;

/** jwtd, the checkouts that `BASE` lists, and these peers. `PEERS` names others in their place. */
export async function startContestants(
  { port }: Backend,
  alg: Algorithm,
  usual: readonly Name[],
): Promise<Contestant[]> {
  const all = [await jwtd(port, alg)];
  for (const base of BASES) all.push(await jwtd(port, alg, base));
  for (const name of listed("PEERS") ?? usual) {
    if (!Object.hasOwn(PEERS, name)) throw new Error(`no peer ${name}: there are ${Object.keys(PEERS).join(", ")}`);
    all.push(await PEERS[name as Name](port, alg));
  }
  for (const each of all) if (each.name !== "bare relay" && each.name !== "nginx") await proveChecks(each, alg);
  return all;
}

/** Throws unless the contestant passes a good token, and refuses each kind of bad one. */
async function proveChecks({ name, port }: Contestant, alg: Algorithm): Promise<void> {
  const [good, other] = [await newToken(alg), await newToken(alg)];
  const forged = good.replace(/[^.]+$/, other.split(".")[2]!);
  const bad = await Promise.all(
    [{ exp: 1 }, { aud: "other.test" }, { tenant: "globex" }].map((change) => newToken(alg, change)),
  );
  const statuses = [];
  for (const token of [good, "", forged, ...bad]) {
    statuses.push((await clientFor(port).request(PATH, { headers: bearer(token) })).status);
  }
  if (!/^200(,40[13]){5}$/.test(statuses.join())) {
    throw new Error(`${name} does not make the checks: ${statuses.join()}`);
  }
}
