// A table that runs its own issuer at auth.test, with applications at wiki.test and app.test.
import { resolve } from "node:path";
import bcrypt from "bcrypt";
import { expect } from "chai";
import { TOTP } from "otpauth";
import { Agent, buildConnector, fetch, request as undiciRequest } from "undici";
import { Files } from "../../src/base/files.ts";
import { createLog } from "../../src/base/log.ts";
import { memo } from "../../src/base/memo.ts";
import { makeLink } from "../../src/issuer/credentials/links.ts";
import { ADMIN_RIGHTS } from "../../src/issuer/directory/admins.ts";
import { updateItem, withGroups } from "../../src/issuer/directory/changes.ts";
import { JWTD } from "../../src/issuer/model/model.ts";
import { addKey } from "../../src/issuer/tokens/api-keys.ts";
import { addSigningKey, newSigningKey } from "../../src/issuer/tokens/signing-keys.ts";
import { loadConfigFiles } from "../../src/service/load-config.ts";
import { Server } from "../../src/service/server.ts";
import { localCounter } from "../../src/state/counter.ts";
import { issueCertificate } from "../../src/tls/development-ca.ts";
import { formatProblem } from "../../src/yaml/source.ts";
import { clock, onCleanup } from "./cleanup.ts";
import { CA } from "./keys.ts";
import { launchServer, run } from "./programs.ts";
import { siteFolder, TLS } from "./proxy.ts";
import { freePort, startBackend } from "./servers.ts";
import { change, names, open, save, STORE_SECRET } from "./store.ts";
import { Arrivals } from "./wait.ts";

export const OWN_CERT = await issueCertificate(CA, ["auth.test", "wiki.test", "app.test", "api.test"]);
export const PASS = "correct horse battery";
const HASH = bcrypt.hashSync(PASS, 4);
/** Making an RSA key takes longer than most tests. A folder from `jwtd-ctl new` has one of its own. */
const SIGNING_KEY = await newSigningKey();

export const person = (name, groups = [], more = {}) => ({ name, groups, passwordHash: HASH, ...more });

export const ROUTES = [
  { path: "/health", public: true },
  { path: "/admin", claims: { groups: "admin", amr: "mfa" } },
  { path: "/safe", claims: { amr: "mfa" } },
  { path: "/payroll", claims: { groups: "hr" } },
  { path: "/tenants/<t>", require: { tenant: "$t" } },
  { path: "/", claims: { groups: "members" } },
];

/** The folder, with the users root (an admin), ann (a member) and bob (in no group). */
export async function ownFolder({
  store = "jwtd.db",
  issuer = {},
  top = {},
  host = {},
  routes = ROUTES,
  backend,
  port,
}: any = {}) {
  [backend, port] = [backend ?? (await startBackend()), port ?? (await freePort())];
  const [auth, wiki, app] = ["auth", "wiki", "app"].map((name) => `https://${name}.test:${port}`);
  const site = { backend: backend.url, tls: TLS, login: "own", identity: { "X-User": "sub" }, routes, ...host };
  const table: any = {
    listen: `127.0.0.1:${port}`,
    issuers: { own: { issuer: auth, store, ...(store.includes("://") && { storeSecret: STORE_SECRET }), ...issuer } },
    hosts: { "auth.test": { tls: TLS }, "wiki.test": site, "app.test": site },
    ...top,
  };
  const place = siteFolder(table, { "server.crt": OWN_CERT.cert, "server.key": OWN_CERT.key });
  const opened = await open(store.includes("://") ? store : resolve(place.folder, store), { clock });
  if ((await names(opened, "user")).length === 0) {
    const acme = { "wiki.test": { tenant: "acme" } };
    await save(
      opened,
      "group",
      { name: "admin", rights: ADMIN_RIGHTS },
      { name: "members", rights: {} },
      { name: "hr", rights: {} },
      { name: "acme", rights: acme },
    );
    await save(
      opened,
      "user",
      person("root", ["admin", "members"]),
      person("ann", ["members"], { email: "Ann@example.com" }),
      person("bob"),
    );
    await opened.change(JWTD, (tx) => addSigningKey(tx, opened.vault, SIGNING_KEY, tx.now));
  }
  const attempt = (...args) => run("jwtd-ctl", args, { cwd: place.folder, env: { XDG_CONFIG_HOME: place.folder } });
  const ctl = async (...args) => {
    const { code, stdout, stderr } = await attempt("--json", ...args);
    expect(code, stderr).to.equal(0);
    return stdout && JSON.parse(stdout);
  };
  const serve = () => launchServer("jwtd-proxy", [], { cwd: place.folder });
  return { ...place, table, port, auth, wiki, app, backend, opened, attempt, ctl, serve };
}

/** The same, served in this process and on the tests' clock. `edit` changes the store as another process would, but is seen at once. */
export async function ownSite(options: any = {}) {
  const place = await ownFolder(options);
  const load = async () => {
    const { loaded, problems } = await loadConfigFiles(place.file, new Files(), {});
    if (!loaded) throw new Error(problems.map(formatProblem).join("\n"));
    return loaded;
  };
  const logs = new Arrivals();
  const log = createLog({ write: (line) => logs.add(JSON.parse(line)) });
  const server = await Server.open(await load(), log, localCounter(clock), { clock, network: options.network });
  const addresses = await server.listen();
  onCleanup(() => server.close());
  const edit = (work) => change(server.issuer.store, work);
  const keyOf = async (user, more = {}) =>
    (await edit((tx) => addKey(tx, { user, service: "wiki.test", ...more }, { serves: () => true }))).key;
  const linkOf = async (user, resets?) => (await edit((tx) => makeLink(tx, user, place.auth, resets))).link;
  const regroup = (user, groups) => edit((tx) => updateItem(tx, "user", user, (old) => withGroups(old, groups)));
  const reload = async (table) => (place.write("routes.yaml", table), server.use(await load()));
  return { ...place, server, addresses, logs, edit, keyOf, linkOf, regroup, reload };
}

export const codeOf = (secret, at = clock()) => new TOTP({ secret }).generate({ timestamp: at });
const unescaped = (text) =>
  text.replace(/&(amp|lt|gt|quot|#39);/g, (_, name) => ({ amp: "&", lt: "<", gt: ">", quot: '"' })[name] ?? "'");

/** `fetch` for which every name is this machine. `port` sends it to another server than the URL says. */
export function localFetch(ca = CA.cert, { port, localAddress }: any = {}) {
  const connect = buildConnector({ ca });
  const dispatcher = new Agent({
    connect: (options, done) =>
      connect(
        {
          ...options,
          servername: options.hostname.endsWith("1") ? undefined : options.hostname,
          hostname: "127.0.0.1",
          localAddress,
          port: String(port ?? options.port),
        },
        done,
      ),
  });
  onCleanup(() => dispatcher.destroy());
  return Object.assign((url, init = {}): Promise<any> => fetch(url, { ...init, dispatcher }), {
    raw: (url, init) => undiciRequest(url, { ...init, dispatcher }),
  });
}

/** Keeps cookies, follows redirects and sends forms, as a browser does. */
export function newVisitor(ca = CA.cert, connecting = {}) {
  const [jars, request] = [new Map(), localFetch(ca, connecting)];
  const step = async (url, { headers = {}, ...init }: any = {}) => {
    const jar = memo(jars, new URL(url).hostname, () => new Map());
    const cookie = [...jar].map((pair) => pair.join("=")).join("; ");
    const response = await rawRequest(request, url, {
      ...init,
      headers: { accept: "text/html", ...(cookie && { cookie }), ...headers },
    });
    for (const line of [response.headers["set-cookie"] ?? []].flat()) {
      const [, name, value] = /^([^=]*)=([^;]*)/.exec(line);
      if (value) jar.set(name, value);
      else jar.delete(name);
    }
    return response;
  };
  const go = async (url, init = {}) => {
    const page = await step(url, init);
    const next = page.headers.location && new URL(page.headers.location, url);
    return next?.protocol === "https:" && !page.headers.location.includes("/cb?") ? go(next.href) : page;
  };
  /** The page's first form whose markup has this text, with its hidden fields. */
  const formOn = (page, marker, fields = {}) => {
    const form = page.text.match(/<form[^]*?<\/form>/g)?.find((each) => each.includes(marker));
    if (form === undefined) throw new Error(`no form with ${marker} on ${page.url}: ${page.words}`);
    const body = new URLSearchParams(
      [...form.matchAll(/type="hidden" name="([^"]*)" value="([^"]*)"/g)].map(([, name, value]) => [
        name,
        unescaped(value),
      ]),
    );
    for (const [name, value] of Object.entries<any>(fields)) {
      body.delete(name);
      for (const each of [value].flat()) body.append(name, each);
    }
    const url = new URL(unescaped(/<form[^>]* action="([^"]*)"/.exec(form)?.[1] ?? ""), page.url);
    if (/<form method="post"/.test(form)) {
      return [
        url.href,
        {
          method: "POST",
          body: String(body),
          headers: { "content-type": "application/x-www-form-urlencoded", origin: url.origin },
        },
      ] as const;
    }
    return [`${url.origin}${url.pathname}?${body.toString()}`, {}] as const;
  };
  const send = (page, marker, fields = {}) => go(...formOn(page, marker, fields));
  const follow = (page, label) =>
    go(
      new URL(
        unescaped(
          [...page.text.matchAll(/<a [^>]*?href="([^"]*)"[^]*?<\/a>/g)].find(([all]) => all.includes(label))[1],
        ),
        page.url,
      ).href,
    );
  const signIn = async (url, username = "ann", password = PASS) =>
    send(await go(url), 'name="password"', { username, password });
  /** On a page that offers an authenticator app. */
  const enrol = async (page) => {
    const secret = /id="secret">(\w+)/.exec(page.text)[1];
    const shown = await send(page, "add-totp", { code: codeOf(secret) });
    return { secret, shown, recovery: [...shown.text.matchAll(/<li>([\w-]+)</g)].map(([, code]) => code) };
  };
  /** What a script of that page would get, with no redirect. */
  const status = async (url, headers = {}) => (await step(url, { headers: { accept: "*/*", ...headers } })).status;
  return { jars, step, go, formOn, send, follow, signIn, enrol, status };
}

async function rawRequest(request, url, init) {
  const response = await request.raw(url, init);
  const text = await response.body.text();
  const json = /json/.test(response.headers["content-type"]) ? JSON.parse(text) : undefined;
  const words = unescaped(
    text
      .replace(/<(style|script)>[^]*?<\/\1>/g, "")
      .replace(/<[^>]*>/g, " ")
      .replace(/\s+/g, " "),
  );
  return {
    url,
    status: response.statusCode,
    headers: response.headers,
    text,
    json,
    words,
    title: /<h1>(.*)<\/h1>/.exec(text)?.[1],
  };
}

/** A program's call at the issuer. */
export function oauthCall({ auth }, path, fields, connecting = {}) {
  const headers = { "content-type": "application/x-www-form-urlencoded" };
  return newVisitor(CA.cert, connecting).step(`${auth}/oauth/${path}`, {
    method: "POST",
    headers,
    body: String(new URLSearchParams(fields)),
  });
}

/** An admin with an authenticator app, at the console. */
export async function adminAt(site, name = "root") {
  const visitor = newVisitor();
  const link = await change(site.opened, (tx) => makeLink(tx, name, site.auth));
  const enrolled = await visitor.enrol(
    await visitor.send(await visitor.go(link.link), "set-password", { new_password: PASS, again: PASS }),
  );
  return { ...visitor, ...enrolled };
}
