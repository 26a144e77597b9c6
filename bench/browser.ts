// A browser's path, which is a session over HTTP/2, against Caddy with oauth2-proxy.
import { createHash, X509Certificate } from "node:crypto";
import { type Browser, chromium } from "playwright-core";
import { onCleanup, tempFolder } from "../test/support/cleanup.ts";
import { clientFor } from "../test/support/client.ts";
import { SERVER } from "../test/support/keys.ts";
import { launch, need, portOpens } from "../test/support/programs.ts";
import { freePort } from "../test/support/servers.ts";
import { type Backend, BASES, caddy, type Contestant, onNode } from "./contestants.ts";
import { HOST } from "./fixture.ts";
import { startLink } from "./link.ts";
import { h2load } from "./load.ts";
import type { Measurement } from "./results.ts";
import { ROUNDS, shuffled, throughput } from "./rounds.ts";
import { signIn, startSite } from "./sessions.ts";

const LAB = "/tenants/acme/lab";
const LINK_BITS = 20e6;
const COMPRESS = { host: { compress: true } };

/** What Chromium sends for an image of the page. */
const HEADERS = {
  "user-agent": "Mozilla/5.0 (X11; Linux x86_64) AppleWebKit/537.36 (KHTML, like Gecko) Chrome/140.0.0.0 Safari/537.36",
  accept: "image/avif,image/webp,image/apng,image/svg+xml,image/*,*/*;q=0.8",
  "accept-encoding": "gzip, deflate, br, zstd",
  "accept-language": "en-US,en;q=0.9",
  referer: `https://${HOST}/`,
  "sec-fetch-site": "same-origin",
  "sec-fetch-mode": "no-cors",
  "sec-fetch-dest": "image",
};

async function cookiesOf(contestants: readonly Contestant[], page?: string): Promise<Map<Contestant, string>> {
  const cookies = new Map<Contestant, string>();
  for (const each of contestants) cookies.set(each, await signIn(each, page));
  return cookies;
}

/** The answer is an image, which neither compresses. The flags tell h2load how many connections and streams to use. */
export function browserSession(title: string, flags: string[]): (backend: Backend) => Promise<Measurement[]> {
  return (backend) => sessionOverHttp2(backend, title, flags);
}

async function sessionOverHttp2(backend: Backend, title: string, flags: string[]): Promise<Measurement[]> {
  const { peer, start } = await startSite(backend);
  const contestants = [
    await start(COMPRESS),
    ...(await Promise.all(BASES.map(start))),
    await caddy(backend.port, peer),
  ];
  const cookies = await cookiesOf(contestants);
  const relay = await onNode("bare relay", "relay-http2.mjs", backend.port);
  return throughput(title, backend, [...contestants, relay], (each) => {
    const lines = Object.entries({ ...HEADERS, cookie: cookies.get(each) ?? "none=" }).map((pair) => pair.join(": "));
    return h2load(each.port, lines, "/tenants/acme/logo.png", flags);
  });
}

/** It asks no other machine for news, updates or extensions. */
async function startJupyterLab(): Promise<number> {
  const [port, home] = [await freePort(), tempFolder()];
  const settings = {
    "ServerApp.base_url": "/tenants/acme/",
    "ServerApp.allow_remote_access": "True",
    "IdentityProvider.token": "",
    "LabApp.news_url": "None",
    "LabApp.check_for_updates_class": "jupyterlab.NeverCheckForUpdate",
    "LabApp.extension_manager": "readonly",
  };
  const flags = Object.entries(settings).map(([name, value]) => `--${name}=${value}`);
  launch(
    need(undefined, "jupyter-lab"),
    ["--no-browser", "--allow-root", "--ip=127.0.0.1", `--port=${port}`, ...flags],
    {
      cwd: home,
      env: { HOME: home },
    },
  );
  await portOpens(port);
  return port;
}

/** Chromium, to which the host is behind this port, and no other name exists. */
async function startChromium(port: number): Promise<Browser> {
  const key = new X509Certificate(SERVER.cert).publicKey.export({ type: "spki", format: "der" });
  const browser = await chromium.launch({
    executablePath: need(undefined, "chromium"),
    args: [
      `--host-resolver-rules=MAP ${HOST} 127.0.0.1:${port}, MAP * ~NOTFOUND`,
      `--ignore-certificate-errors-spki-list=${createHash("sha256").update(key).digest("base64")}`,
      "--no-proxy-server",
      "--disable-quic",
    ],
  });
  onCleanup(() => browser.close());
  return browser;
}

/** With an empty cache, until the launcher is there. It also gives the URL of the main script. */
async function visit(browser: Browser, cookie: string): Promise<{ milliseconds: number; script: string }> {
  const context = await browser.newContext();
  const pairs = cookie.split("; ").map((pair) => /^([^=]*)=(.*)$/.exec(pair)!);
  await context.addCookies(pairs.map(([, name, value]) => ({ name: name!, value: value!, url: `https://${HOST}` })));
  const page = await context.newPage();
  const script = page.waitForRequest(/\/jlab_core\./);
  const started = performance.now();
  await page.goto(`https://${HOST}${LAB}`, { waitUntil: "commit" });
  await page.waitForFunction('document.querySelector(".jp-LauncherCard") !== null', undefined, { polling: 20 });
  const milliseconds = performance.now() - started;
  await context.close();
  return { milliseconds, script: (await script).url() };
}

export async function loadJupyterLab(): Promise<Measurement[]> {
  const port = await startJupyterLab();
  const { peer, start } = await startSite({ port });
  const contestants = [await start(COMPRESS), await caddy(port, peer), await start({ name: "jwtd, no `compress`" })];
  const [cookies, link] = [await cookiesOf(contestants, LAB), await startLink(LINK_BITS)];
  const browser = await startChromium(link.port);
  const times = Object.fromEntries(contestants.map(({ name }) => [name, [] as number[]]));
  const sizes: Record<string, number[]> = {};
  for (const each of contestants) {
    link.target = each.port;
    const cookie = cookies.get(each)!;
    const { pathname, search } = new URL((await visit(browser, cookie)).script);
    const headers = { ...HEADERS, accept: "*/*", "sec-fetch-dest": "script", cookie };
    const { status, bytes } = await clientFor(each.port).request2(pathname + search, { headers });
    if (status !== 200) throw new Error(`${each.name} answers ${status} for the script`);
    sizes[each.name] = [bytes.length / 1000];
  }
  for (let round = 0; round < ROUNDS; round++) {
    for (const each of shuffled(contestants)) {
      link.target = each.port;
      times[each.name]!.push((await visit(browser, cookies.get(each)!)).milliseconds);
    }
  }
  return [
    { table: "latency", title: "ms to load JupyterLab", rounds: times },
    { table: "latency", title: "KB of its main script", rounds: sizes },
  ];
}
