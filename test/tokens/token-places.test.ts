import { spawn } from "node:child_process";
import { once } from "node:events";
import { join } from "node:path";
import { buffer } from "node:stream/consumers";
import { expect } from "chai";
import { cleanUp, tempFolder } from "../support/cleanup.ts";
import { clientFor, verdict } from "../support/client.ts";
import { bearer, sign } from "../support/keys.ts";
import { CLIENT, startLoginProvider, visitorOf } from "../support/login.ts";
import { need, run } from "../support/programs.ts";
import { PRIVATE, startProxy, tableOf } from "../support/proxy.ts";
import { startBackend, startWebSocketEcho } from "../support/servers.ts";

const basic = (password, user = "ann") => ({ authorization: `Basic ${btoa(`${user}:${password}`)}` });
const BASIC = 'Basic realm="jwtd", charset="UTF-8"';
const token = await sign();

/** `git http-backend`, as the CGI program that it is. */
function gitServer(git, root) {
  return async (request, response) => {
    const { pathname, search } = new URL(request.url, "http://git.test");
    const env = {
      GIT_PROJECT_ROOT: root,
      GIT_HTTP_EXPORT_ALL: "1",
      PATH_INFO: pathname,
      QUERY_STRING: search.slice(1),
      REQUEST_METHOD: request.method,
      CONTENT_TYPE: request.headers["content-type"],
      REMOTE_USER: request.headers["x-user"],
    };
    const child = spawn(git, ["http-backend"], { env });
    request.pipe(child.stdin.on("error", () => {}));
    const output = await buffer(child.stdout);
    const end = output.indexOf("\r\n\r\n");
    response.setHeader("Content-Type", /Content-Type: (.*)/.exec(output.toString("latin1", 0, end))[1]);
    response.end(output.subarray(end + 4));
  };
}

describe("a token as a Basic password", () => {
  afterEach(cleanUp);

  it("lets git clone and push", async function () {
    const program = need(this, "git");
    const root = tempFolder();
    const routes = [{ path: "/repo.git/git-receive-pack", claims: { scope: "push" } }, ...PRIVATE];
    const host = { token: ["header:Authorization", "basic"], identity: { "X-User": "sub" } };
    const proxy = await startProxy(tableOf(await startBackend(gitServer(program, root)), routes, host));
    const env = {
      HOME: root,
      GIT_CONFIG_NOSYSTEM: "1",
      GIT_TERMINAL_PROMPT: "0",
      GIT_SSL_CAINFO: join(proxy.folder, "ca.crt"),
      no_proxy: "*",
    };
    const settings = [`http.curloptResolve=api.test:${proxy.port}:127.0.0.1`, "user.name=a", "user.email=a@api.test"];
    const git = (...args) => run(program, [...settings.flatMap((each) => ["-c", each]), ...args], { cwd: root, env });
    const url = (password) => `https://ann:${password}@api.test:${proxy.port}/repo.git`;
    await git("init", "--bare", "-b", "main", "repo.git");
    expect((await git("clone", url("wrong"), "none")).stderr).to.contain("Authentication failed");
    expect((await git("clone", url(token), "work")).code).to.equal(0);
    await git("-C", "work", "commit", "--allow-empty", "-m", "first");
    expect((await git("-C", "work", "push", "origin", "HEAD:main")).stderr).to.contain("403");
    expect((await git("-C", "work", "push", url(await sign({ scope: "push" })), "HEAD:main")).code).to.equal(0);
    await git("clone", url(token), "again");
    expect((await git("-C", "again", "log", "--format=%s")).stdout).to.equal("first\n");
  });

  it("has its challenge alone, and does not count from another site", async () => {
    const proxy = await startProxy(
      tableOf(await startBackend(), PRIVATE, { token: ["header:Authorization", "basic"] }),
    );
    for (const headers of [{}, basic("junk"), basic("", token), bearer("junk"), { authorization: "Basic !" }]) {
      const answer = await proxy.request("/", { headers });
      expect([answer.status, answer.headers["www-authenticate"]]).to.deep.equal([401, BASIC]);
    }
    const post = async (more) =>
      verdict(await proxy.request("/", { method: "POST", headers: { ...basic(token), ...more } }));
    expect([await post({}), await post({ "sec-fetch-site": "cross-site" })]).to.deep.equal([
      "200",
      "403 origin_refused",
    ]);
  });

  it("never opens a browser's dialog on a login host, where a route's own audience takes no session", async () => {
    const provider = await startLoginProvider(["https://api.test"]);
    const top = { cert: undefined, publicPort: 443, issuers: { corp: { issuer: provider.issuer, client: CLIENT } } };
    const routes = [{ path: "/billing", audience: "api.test", authenticated: true }, ...PRIVATE];
    const proxy = await startProxy(
      tableOf(await startBackend(), routes, { login: "corp", token: ["session", "basic"] }, top),
    );
    const challenge = async (headers) => (await proxy.request("/billing", { headers })).headers["www-authenticate"];
    expect(await challenge({ "user-agent": "git/2" })).to.equal(BASIC);
    for (const headers of [
      { "sec-fetch-mode": "navigate" },
      { "sec-fetch-site": "same-origin" },
      { origin: "https://api.test" },
    ]) {
      expect(await challenge(headers)).to.equal('Bearer realm="jwtd"');
    }
    const visitor = visitorOf(proxy);
    await visitor.signIn("ann");
    const { status, json } = await visitor.request("/", { headers: basic("unjudged") });
    expect([status, json.headers.authorization]).to.deep.equal([200, undefined]);
    for (const path of ["/billing", "/BILLING"]) {
      expect(verdict(await visitor.request(path))).to.equal("401 wrong_audience");
    }
  });

  it("reaches the backend only if it was judged, and forwardToken allows", async () => {
    const routes = [{ path: "/quiet", authenticated: true, forwardToken: false }, ...PRIVATE];
    const host = { token: ["cookie:jwt", "basic", "subprotocol:bearer."] };
    const proxy = await startProxy(tableOf(await startBackend(), routes, host, { forwardAuth: "127.0.0.1:0" }));
    const seen = async (path, headers) => (await proxy.request(path, { headers })).json.headers;
    const [cookie, offer] = [{ cookie: `jwt=${token}` }, { "sec-websocket-protocol": "bearer.forged" }];
    expect(await seen("/", basic(token))).to.include({ authorization: `Basic ${btoa(`alice:${token}`)}` });
    expect(await seen("/quiet", basic(token))).to.not.have.property("authorization");
    expect(
      await seen("/", { ...cookie, ...basic("forged"), ...offer, sec_websocket_protocol: "bearer.forged" }),
    ).to.not.have.any.keys("authorization", "sec-websocket-protocol", "sec_websocket_protocol");

    const described = { "x-forwarded-method": "GET", "x-forwarded-host": "api.test", "x-forwarded-uri": "/" };
    const outer = clientFor(proxy.authPort, { plain: true });
    const judged = (headers) => outer.request("/", { headers: { ...described, ...headers } });
    const answers = await Promise.all(
      [
        { authorization: `Basic ${btoa(`alice:${token}`)}` },
        { ...cookie, ...basic("forged") },
        { ...basic(token), ...offer },
        {},
      ].map(judged),
    );
    expect(answers.map(({ status }) => status)).to.deep.equal([200, 400, 400, 401]);
    expect(answers[3].headers["www-authenticate"]).to.equal(BASIC);
  });
});

describe("a token as a WebSocket subprotocol", () => {
  afterEach(cleanUp);

  it("is removed, and named in the 101 only if the backend chooses none", async () => {
    const backend = await startWebSocketEcho();
    const routes = [{ path: "/open", require: {} }, ...PRIVATE];
    const proxy = await startProxy(tableOf(backend, routes, { token: ["subprotocol:bearer."] }));
    const chosen = (path, ...offered) => {
      const socket = proxy.webSocket(path, {}, offered);
      return once(socket, "open").then(
        () => socket.protocol,
        ({ message }) => message.slice(-3),
      );
    };
    const own = `bearer.${token}`;
    expect([await chosen("/", own), await chosen("/", own, "chat"), await chosen("/open", own)]).to.deep.equal([
      own,
      "chat",
      own,
    ]);
    expect(backend.requests.items.map(({ headers }) => headers["sec-websocket-protocol"])).to.deep.equal([
      undefined,
      "chat",
      undefined,
    ]);
    expect([
      await chosen("/", "chat"),
      await chosen("/", "bearer.junk"),
      await chosen("/", own, "bearer.other"),
    ]).to.deep.equal(["401", "401", "400"]);
  });
});
