import { join } from "node:path";
import axe from "axe-core";
import { expect } from "chai";

/** Holds a page to axe-core, in light and wide and in dark and narrow. With SCREENSHOTS set to a folder, it saves both. */
export async function checkLooks(page, name) {
  for (const [colorScheme, width] of [
    ["dark", 360],
    ["light", 1100],
  ] as const) {
    await page.emulateMedia({ colorScheme });
    await page.setViewportSize({ width, height: 760 });
    await page.evaluate(axe.source);
    const { violations } = await page.evaluate("axe.run()");
    expect(
      violations.map(({ id, nodes }) => `${id}: ${nodes[0].html}`),
      name,
    ).to.deep.equal([]);
    expect(
      await page.evaluate("document.documentElement.scrollWidth"),
      `${name} is wider than the screen`,
    ).to.be.at.most(width);
    if (process.env.SCREENSHOTS) {
      await page.screenshot({ path: join(process.env.SCREENSHOTS, `${name}-${width}.png`), fullPage: true });
    }
  }
}

/** A device that has passkeys, and verifies its user. It gives the way to lose it. */
export async function addPasskeyDevice(page) {
  const session = await page.context().newCDPSession(page);
  await session.send("WebAuthn.enable");
  const options = {
    protocol: "ctap2",
    transport: "internal",
    hasResidentKey: true,
    hasUserVerification: true,
    isUserVerified: true,
  };
  const { authenticatorId } = await session.send("WebAuthn.addVirtualAuthenticator", { options });
  return () => session.send("WebAuthn.clearCredentials", { authenticatorId });
}

export async function click(page, name, role = "link") {
  return (
    await Promise.all([page.waitForNavigation(), page.getByRole(role, { name, exact: true }).first().click()])
  )[0];
}

export const titleOf = (page) => page.locator("h1").innerText();
