import { once } from "node:events";
import { createServer } from "node:http";
import { connect } from "node:net";
import { expect } from "chai";
import { createLog } from "../../src/base/log.ts";
import { TrustedProxies } from "../../src/http/address.ts";
import { Connections } from "../../src/issuer/http/connections.ts";
import { overloaded } from "../../src/issuer/model/api-error.ts";
import { FairQueue } from "../../src/limits/fair-queue.ts";
import { cleanUp } from "../support/cleanup.ts";
import { verdict } from "../support/client.ts";
import { launchIssuer } from "../support/issuer.ts";
import { serve } from "../support/servers.ts";
import { closed } from "../support/wait.ts";

describe("the queue of logins", () => {
  function blockedQueue() {
    const queue = new FairQueue({ running: 1, waiting: 4, waitingPerClient: 3 }, overloaded);
    const checked = [];
    const join = (name, left = new AbortController().signal) =>
      queue.run(name[0], left, async () => void checked.push(name)).catch(({ error }) => error);
    let release;
    const blocker = new Promise((resolve) => (release = resolve));
    void queue.run("z", new AbortController().signal, () => blocker);
    return { join, release, checked };
  }

  it("is bounded for one client and for all, and lets clients take turns", async () => {
    const { join, release, checked } = blockedQueue();
    const joined = ["a1", "a2", "a3", "a4", "b1", "c1"].map((name) => join(name));
    expect([await joined[3], await joined[5]]).to.deep.equal(["overloaded", "overloaded"]);
    release();
    await Promise.all(joined);
    await join("c2");
    expect(checked).to.deep.equal(["a1", "b1", "a2", "a3", "c2"]);
  });

  it("frees the place of a caller who leaves, at once", async () => {
    const { join, release, checked } = blockedQueue();
    const caller = new AbortController();
    const gone = ["a1", "a2", "a3"].map((name) => join(name, caller.signal));
    caller.abort();
    await Promise.all([...gone, join("a4", caller.signal)]);
    const stayed = join("a5");
    release();
    await stayed;
    expect(checked).to.deep.equal(["a5"]);
  });
});

describe("the issuer's limits", () => {
  let issuer;
  before(async () => (issuer = await launchIssuer()));
  after(cleanUp);
  const open = () => connect(issuer.port, "127.0.0.1").on("error", () => {});

  it("checks no password of callers who hung up while they waited", async () => {
    const count = 300;
    const sockets = Array.from({ length: count }, open);
    await Promise.all(sockets.map((socket) => once(socket, "connect")));
    for (const [index, socket] of sockets.entries()) {
      const body = JSON.stringify({ username: `u${index}`, password: "x".repeat(20_000), service: "jwtd" });
      socket.resume().end(`POST /token HTTP/1.1\r\nHost: a\r\nContent-Length: ${body.length}\r\n\r\n${body}`);
    }
    await Promise.all(sockets.map(closed));
    expect((await issuer.login("admin", "jwtd")).status).to.equal(200);
    const lines = () => issuer.logs.items.filter(({ path, status }) => path === "/token" && status !== 200);
    await issuer.logs.find(() => lines().length === count);
    expect(lines().filter(({ error }) => error === "login_refused").length).to.be.below(count / 3);
  });

  it("closes a connection that pipelines more than 32 calls", async () => {
    const answers = async (count) => {
      const call = "GET /healthz HTTP/1.1\r\nHost: a\r\n";
      let text = "";
      const socket = open().on("data", (data) => (text += data));
      socket.write(`${`${call}\r\n`.repeat(count - 1)}${call}Connection: close\r\n\r\n`);
      await closed(socket);
      return text.split("200 OK").length - 1;
    };
    expect(await answers(32)).to.equal(32);
    expect(await answers(200)).to.be.below(33);
  });

  it("serves others while one address holds all the long polls that it may", async () => {
    const polls = "GET /revocations?after=9e15&wait=10 HTTP/1.1\r\nHost: a\r\n\r\n".repeat(32);
    const sockets = Array.from({ length: 33 }, () =>
      connect({ port: issuer.port, host: "127.0.0.1", localAddress: "127.0.0.2" }).on("error", () => {}),
    );
    for (const socket of sockets) socket.write(polls);
    await issuer.logs.find(({ error, client }) => error === "overloaded" && client === "127.0.0.2");
    expect(verdict(await issuer.call("GET /revocations"))).to.equal("200");
    for (const socket of sockets) socket.destroy();
  });

  it("bounds the connections of one address, unless it is a trusted proxy's", async () => {
    const server = createServer((_request, response) => response.end());
    new Connections(server, createLog({ write() {} }), new TrustedProxies(["127.0.0.3"]), 1);
    const { port, sockets } = await serve(server);
    const isServed = async (localAddress) => {
      const socket = connect({ port, host: "127.0.0.1", localAddress }).on("error", () => {});
      socket.write("GET / HTTP/1.1\r\nHost: a\r\n\r\n");
      return new Promise((resolve) => socket.on("data", () => resolve(true)).on("close", () => resolve(false)));
    };
    const served = [];
    for (const host of [1, 1, 2, 3, 3]) served.push(await isServed(`127.0.0.${host}`));
    expect(served).to.deep.equal([true, false, true, true, true]);
    await once(sockets.items[0].destroy(), "close");
    expect(await isServed("127.0.0.1")).to.equal(true);
  });

  it("reads the first 72 bytes of a long password, as the Go issuer does", async () => {
    const password = "ä".repeat(36);
    await (
      await issuer.asAdmin()
    )("POST /user", { username: "long", password, groups: ["admin"] });
    const status = async (typed) => (await issuer.login("long", "jwtd", {}, { password: typed })).status;
    expect([await status(password.repeat(50)), await status(password.slice(1))]).to.deep.equal([200, 401]);
  });

  it("signs no token that is too large to use or to revoke", async () => {
    const login = (size) =>
      issuer.login("clerk", "shop.test", { action: "x".repeat(size) }, { password: "pässwörd 1" });
    for (const size of [55_000, 36_700]) {
      const answer = await login(size);
      expect([verdict(answer), answer.json.message]).to.deep.equal([
        "400 bad_request",
        "the token would be larger than 48 KiB: ask for fewer labels or claims",
      ]);
    }
    const token = (await login(36_000)).text;
    expect((await issuer.call("POST /revoke", { token })).text).to.equal("revoke ok");
  });
});
