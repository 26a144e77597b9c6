import { once } from "node:events";
import { readFileSync, writeFileSync } from "node:fs";
import { text } from "node:stream/consumers";
import { expect } from "chai";
import { skipTime } from "../support/cleanup.ts";
import { verdict } from "../support/client.ts";
import { claimsOf, issuerFolder, launchIssuer } from "../support/issuer.ts";
import { bearer, seconds, sign } from "../support/keys.ts";
import { startProvider } from "../support/provider.ts";
import { ask, PRIVATE, startProxy, tableOf } from "../support/proxy.ts";
import { freePort, startWebSocketEcho } from "../support/servers.ts";
import { closed, until } from "../support/wait.ts";

const events = (request, response) =>
  request.url.endsWith("events")
    ? response.writeHead(200, { "Content-Type": "text/event-stream" }).write("data: 1\n\n")
    : response.end();

/** `/` takes the issuer's tokens by its JWKS, and `/file` by a copy of its key that has no feed of its own. */
async function front(url, more = {}) {
  const own = { issuer: "jwtd", jwks: `${url}/.well-known/jwks.json`, revocations: `${url}/revocations`, ...more };
  const routes = [{ path: "/file", authenticated: true, issuers: "default" }, ...PRIVATE];
  return startProxy(
    tableOf(await startWebSocketEcho(events), routes, { audience: "shop.test", issuers: "own" }, { issuers: { own } }),
  );
}
const becomes = (proxy, token, expected, path?) => until(async () => (await ask(proxy, token, path)) === expected);
const pairFrom = async (issuer, user = "twice", labels: any = { scope: "orders" }) =>
  (await issuer.login(user, "shop.test", labels, { refresh: true })).json;

describe("refresh and revocation", () => {
  it("rotates refresh tokens across a restart, keeps only hashes, and ends the family on reuse", async () => {
    const first = await launchIssuer();
    const store = readFileSync(first.store, "utf8");
    const old = await pairFrom(first);
    expect(old.expires_at).to.equal(claimsOf(old.token).exp);
    await first.stop();
    const issuer = await launchIssuer(first, "--max-lifetime", "1m");
    const refresh = ({ refresh_token }) => issuer.call("POST /refresh", { refresh_token });
    const next = (await refresh(old)).json;
    expect(claimsOf(next.token)).to.deep.include({ labels: { scope: "orders" }, exp: claimsOf(next.token).iat + 60 });
    expect(readFileSync(first.store, "utf8")).to.equal(store);
    expect(readFileSync(`${first.store}.state`, "utf8"))
      .to.not.contain(old.refresh_token)
      .and.not.contain(next.refresh_token);
    expect([verdict(await refresh(old)), verdict(await refresh(next))]).to.deep.equal([
      "401 login_refused",
      "401 login_refused",
    ]);
    for (const { token } of [old, next]) expect((await issuer.call("POST /api/v1/verify", token)).status).to.equal(400);
  });

  it("reaches cached tokens, entries that share the key, open streams and the admin guard", async () => {
    const issuer = await launchIssuer();
    const proxy = await front(issuer.url);
    const [revoked, kept] = [await pairFrom(issuer), await pairFrom(issuer)];
    const sockets = [revoked, kept].map(({ token }) => proxy.webSocket("/", bearer(token)));
    await Promise.all(sockets.map((socket) => once(socket, "open")));
    const stream = await proxy.stream("/events", { headers: bearer(revoked.token) });
    await proxy.reload();
    await issuer.call("POST /revoke", { token: revoked.refresh_token });
    expect((await Promise.all([text(stream), closed(sockets[0])]))[0]).to.equal("data: 1\n\n");
    for (const path of ["/", "/file"]) expect(await ask(proxy, revoked.token, path)).to.equal("401 token_revoked");
    sockets[1].send("still here");
    await once(sockets[1], "message");

    const admin = (await issuer.login("admin", "jwtd", { scope: "admin" })).text;
    await issuer.call("POST /revoke", { token: admin });
    expect(verdict(await issuer.call("GET /user", undefined, admin))).to.equal("401 token_revoked");
  });

  it("revokes a token without a jti, however its signature is spelt, and lists only ids that are not expired", async () => {
    const issuer = await launchIssuer();
    const proxy = await front(issuer.url);
    const claims = { aud: "shop.test", exp: seconds(600) };
    for (const token of [await sign(claims), await sign({ exp: seconds(-60) }), "nonsense"]) {
      expect((await issuer.call("POST /revoke", { token })).status).to.equal(200);
    }
    await becomes(proxy, sign(claims), "401 token_revoked", "/file");
    const { revoked } = (await issuer.call("GET /revocations")).json;
    expect(revoked).to.deep.equal([{ id: revoked[0].id, exp: claims.exp }]);
    expect((await issuer.call("GET /revocations?leeway=120")).json.revoked).to.have.length(2);
  });

  for (const [change, act, bothGo] of [
    ["deleting the user", (admin) => admin("DELETE /user/odd"), true],
    ["a new password", (admin) => admin("PATCH /user/odd", { password: "new" }), true],
    ["deleting the group", (admin) => admin("DELETE /group/odd"), true],
    [
      "jwtd-ctl taking a right",
      (_admin, { ctl }) => ctl("group", "del-right", "odd", "-s", "shop.test", "-k", "beta"),
      false,
    ],
    [
      "an edit by hand",
      (_admin, { store }) => writeFileSync(store, readFileSync(store, "utf8").replace('"yes"', "no")),
      false,
    ],
  ] as any) {
    it(`revokes what depended on it after ${change}`, async () => {
      const issuer = await launchIssuer();
      const proxy = await front(issuer.url);
      const [beta, tenant, other] = [
        await pairFrom(issuer, "odd", { beta: "yes" }),
        await pairFrom(issuer, "odd", { tenant: "007" }),
        await pairFrom(issuer),
      ];
      expect(await ask(proxy, beta.token)).to.equal("200");
      await act(await issuer.asAdmin(), issuer);
      await becomes(proxy, beta.token, "401 token_revoked");
      expect([await ask(proxy, tenant.token), await ask(proxy, other.token)]).to.deep.equal([
        bothGo ? "401 token_revoked" : "200",
        "200",
      ]);
      expect((await issuer.call("POST /refresh", beta)).status).to.equal(401);
    });
  }

  it("answers 503 before it has had the feed and once it is stale, and catches up", async () => {
    const [place, port] = [issuerFolder(), await freePort()];
    const proxy = await front(`http://127.0.0.1:${port}`, { jwks: undefined, key: "issuer.pem", maxStale: "1250ms" });
    const token = (
      await place.ctl("token", "create", "-k", "jwtd.key", "-u", "odd", "--password", "odd", "--service", "shop.test")
    ).stdout.trim();
    expect(await ask(proxy, token)).to.equal("503 revocations_unavailable");
    const issuer = await launchIssuer(place, "--listen", `127.0.0.1:${port}`);
    await becomes(proxy, token, "200");
    expect((await issuer.stop("SIGTERM")).code).to.equal(0);
    await becomes(proxy, token, "503 revocations_unavailable");
    await place.ctl("user", "del", "odd");
    await launchIssuer(place, "--listen", `127.0.0.1:${port}`);
    await becomes(proxy, token, "401 token_revoked");
  });

  it("holds for a key that only a file has, around a rotation", async () => {
    const issuer = await launchIssuer();
    const stale = await startProvider();
    const proxy = await front(issuer.url, { jwks: `${stale.url}/jwks` });
    const { token } = await pairFrom(issuer);
    await issuer.call("POST /revoke", { token });
    expect(await becomes(proxy, token, "401 token_revoked", "/file")).to.equal(true);
  });

  it("ends streams when their provider withdraws its keys", async () => {
    const provider = await startProvider();
    const proxy = await startProxy(
      tableOf(await startWebSocketEcho(), PRIVATE, {}, { cert: undefined, issuers: { p: { issuer: provider.url } } }),
    );
    const socket = proxy.webSocket("/", bearer(await provider.sign()));
    await once(socket, "open");
    provider.state.keys = [];
    const [, answer] = await Promise.all([closed(socket), ask(proxy, provider.sign({}, { kid: "other" }))]);
    expect(answer).to.equal("503 keys_unavailable");
  });

  it("ends streams at expiry, unless the route says not to", async () => {
    const routes = [{ path: "/keep", authenticated: true, closeOnExpiry: false }, ...PRIVATE];
    const proxy = await startProxy(tableOf(await startWebSocketEcho(events), routes));
    const headers = bearer(await sign());
    const [ending, kept] = [proxy.webSocket("/", headers), proxy.webSocket("/keep", headers)];
    await Promise.all([once(ending, "open"), once(kept, "open")]);
    const [stream] = await once(
      proxy
        .session()
        .request({ ":path": "/events", ":authority": "api.test", ...headers })
        .resume(),
      "data",
    );
    expect(String(stream)).to.equal("data: 1\n\n");
    skipTime(3_605_000);
    await Promise.all([
      closed(ending),
      proxy.logs.find(({ path, error }) => path === "/events" && error === "token_expired"),
    ]);
    kept.send("still here");
    await once(kept, "message");
  });
});
