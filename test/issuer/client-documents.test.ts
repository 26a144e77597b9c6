// Every name here is resolved by the test, and every address that passes the guard leads to the test's own server.
import { createServer } from "node:https";
import { expect } from "chai";
import { digest } from "../../src/base/digest.ts";
import { CA } from "../support/keys.ts";
import { newVisitor, oauthCall, OWN_CERT, ownSite } from "../support/own.ts";
import { freePort, serve } from "../support/servers.ts";

const ID = "https://api.test/client.json";
const REDIRECT = "http://127.0.0.1:1/cb";
const DOCUMENT = { client_id: ID, client_name: "Your Bank", redirect_uris: [REDIRECT] };
const VERIFIER = "v".repeat(43);
/** Only ever compared, and never connected to. */
const PUBLIC = "93.184.216.34";

async function start(isOpen = true) {
  const world: any = { addresses: [PUBLIC], routed: [], answer: (response) => response.end(JSON.stringify(DOCUMENT)) };
  const server = await serve(createServer(OWN_CERT, (request, response) => world.answer(response, request)));
  const network = {
    resolve: async () => world.addresses,
    route: (address) => (world.routed.push(address), { host: "127.0.0.1", port: server.port, ca: CA.cert }),
  };
  const port = await freePort();
  const resource = `https://wiki.test:${port}/mcp`;
  const routes = [{ path: "/mcp", authenticated: true, mcp: true }];
  const site = await ownSite({ port, network, routes, issuer: isOpen ? { openRegistration: [resource] } : {} });
  const urlFor = (client_id = ID) => {
    const pkce = { code_challenge: digest(VERIFIER), code_challenge_method: "S256" };
    return `${site.auth}/oauth/authorize?${new URLSearchParams({ client_id, redirect_uri: REDIRECT, response_type: "code", resource, ...pkce }).toString()}`;
  };
  let count = 0;
  const statusOf = async (id?, from = ++count) =>
    (await newVisitor(CA.cert, { localAddress: `127.0.2.${from}` }).step(urlFor(id))).status;
  return { site, world, resource, urlFor, statusOf };
}

describe("a client whose id is a URL", () => {
  it("is described by its document, is shown with its host, and gets tokens", async () => {
    const [{ site, world, urlFor, resource }, ann] = [await start(), newVisitor()];
    const consent = await ann.signIn(urlFor());
    expect(consent.words).to.include("api.test").and.include("Your Bank");
    const code = new URL(
      (await ann.send(consent, "decision", { decision: "allow" })).headers.location,
    ).searchParams.get("code");
    const { json } = await oauthCall(site, "token", {
      grant_type: "authorization_code",
      client_id: ID,
      code,
      code_verifier: VERIFIER,
    });
    const next = await oauthCall(site, "token", {
      grant_type: "refresh_token",
      client_id: ID,
      refresh_token: json.refresh_token,
    });
    expect(await ann.status(resource, { authorization: `Bearer ${next.json.access_token}` })).to.equal(200);
    expect(world.routed).to.deep.equal([PUBLIC]);
  });

  it("is not fetched from an address that is not public", async () => {
    const { world, statusOf } = await start();
    const hidden =
      "127.0.0.1 10.0.0.1 172.16.0.1 192.168.1.1 169.254.0.1 100.64.0.1 0.0.0.0 198.18.0.1 224.0.0.1 ::1 :: fe80::1 fc00::1 ::ffff:10.0.0.1 ::10.0.0.1 64:ff9b::a00:1 2002:a00:1::";
    for (const address of hidden.split(" ")) {
      world.addresses = [PUBLIC, address];
      expect(await statusOf(), address).to.be.within(400, 401);
    }
    world.addresses = [PUBLIC];
    for (const id of [
      "https://127.0.0.1/a",
      "https://[::1]/a",
      "https://2130706433/a",
      "https://api.test:22/a",
      "https://api.test/",
      "https://api.test/a/../b",
      "http://api.test/a",
    ]) {
      expect(await statusOf(id), id).to.be.within(400, 401);
    }
    expect(world.routed).to.deep.equal([]);
  });

  it("is refused for a redirect, a large document, another's id, a secret, or a certificate for another name", async () => {
    const { world, statusOf } = await start();
    const sending = (more) => (response) => response.end(JSON.stringify({ ...DOCUMENT, ...more }));
    for (const answer of [
      (response) => response.writeHead(302, { location: "/other.json" }).end(JSON.stringify(DOCUMENT)),
      sending({ logo_uri: "a".repeat(20_000) }),
      sending({ client_id: "https://api.test/other.json" }),
      sending({ client_secret: "a" }),
      sending({ redirect_uris: ["javascript:alert(1)"] }),
    ]) {
      world.answer = answer;
      expect(await statusOf()).to.be.within(400, 401);
    }
    world.answer = sending({ client_id: "https://bank.test/a" });
    expect(await statusOf("https://bank.test/a")).to.be.within(400, 401);
    world.answer = sending({});
    expect([await statusOf(), world.routed.length]).to.deep.equal([200, 7]);
  });

  it("is refused at once if its server breaks off, garbles its answer or switches protocols", async () => {
    const { world, statusOf } = await start();
    for (const text of [
      "",
      "HTTP/1.1 200 OK\r\nContent-Length: 99\r\n\r\n{",
      "HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n1\r\n{\r\nno size\r\n",
      "HTTP/1.1 200 OK\r\nContent-Length: 4\r\n\r\nnull",
      "HTTP/1.1 101 Switching Protocols\r\nConnection: upgrade\r\nUpgrade: other\r\n\r\n",
    ]) {
      world.answer = ({ socket }) => socket.end(text);
      expect(await statusOf(), text).to.be.within(400, 401);
    }
  });

  it("is fetched ten times a minute for one address, and never while registration is closed", async () => {
    const [open, closed] = [await start(), await start(false)];
    for (let at = 0; at < 10; at++) await open.statusOf(`${ID}?${at}`, 1);
    expect([await open.statusOf(ID, 1), open.world.routed.length]).to.deep.equal([429, 10]);
    expect(await closed.statusOf()).to.be.within(400, 401);
    expect(closed.world.routed).to.deep.equal([]);
  });
});
