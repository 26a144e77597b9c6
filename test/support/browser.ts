import { createHash, X509Certificate } from "node:crypto";
import { chromium } from "playwright-core";
import { onCleanup } from "./cleanup.ts";
import { need } from "./programs.ts";

/** The shell is Chromium without its windows, and takes half the time. `.ci/run` also names the whole browser. */
const CHROMIUM = process.env.CHROMIUM ?? "chromium-headless-shell";

/** Chromium, to which every `.test` and `localhost` name is loopback and no other name exists. */
export async function startBrowser(test, trusted?) {
  // With a certificate error, Chromium keeps nothing in its cache and offers no passkeys.
  const spki = trusted && new X509Certificate(trusted).publicKey.export({ type: "spki", format: "der" });
  const browser = await chromium.launch({
    executablePath: need(test, CHROMIUM),
    args: [
      "--host-resolver-rules=MAP *.test 127.0.0.1, MAP localhost 127.0.0.1, MAP *.localhost 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
      "--no-proxy-server",
      "--disable-quic",
      ...(spki ? [`--ignore-certificate-errors-spki-list=${createHash("sha256").update(spki).digest("base64")}`] : []),
    ],
  });
  onCleanup(() => browser.close());
  /** A tab with cookies of its own. */
  return async (options = {}) => {
    const context = await browser.newContext({ ignoreHTTPSErrors: !trusted, ...options });
    onCleanup(() => context.close());
    return context.newPage();
  };
}

/** Does something that loads another page, and returns that page's response. */
export async function afterLoading(page, action) {
  const [response] = await Promise.all([page.waitForNavigation(), action()]);
  return response;
}

/** Fills in the form of `startLoginProvider`. */
export async function signInAs(page, username) {
  await page.getByLabel("Name").fill(username);
  return afterLoading(page, () => page.keyboard.press("Enter"));
}
