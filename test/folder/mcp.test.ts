import { randomUUID } from "node:crypto";
import * as current from "@modelcontextprotocol/client";
import { UnauthorizedError } from "@modelcontextprotocol/sdk/client/auth.js";
import { Client } from "@modelcontextprotocol/sdk/client/index.js";
import { StreamableHTTPClientTransport } from "@modelcontextprotocol/sdk/client/streamableHttp.js";
import { McpServer } from "@modelcontextprotocol/sdk/server/mcp.js";
import { StreamableHTTPServerTransport } from "@modelcontextprotocol/sdk/server/streamableHttp.js";
import { expect } from "chai";
import { onCleanup } from "../support/cleanup.ts";
import { newFolder, PASSWORD } from "../support/folder.ts";
import { localFetch, newVisitor } from "../support/own.ts";
import { startBackend } from "../support/servers.ts";
import { Arrivals } from "../support/wait.ts";

const SDKS = { 1: { Client, StreamableHTTPClientTransport, UnauthorizedError }, 2: current } as any;
const RULES = `mcp: { tools: { whoami: { public: true }, publish: { require: { role: editor } }, "*": { claims: { groups: admin } } } }`;
/** Tokens last for ten minutes. */
const LATER = `--import=data:text/javascript,Date.now=((now)=>()=>now()+15*60000)(Date.now)`;

function startServer() {
  const sessions = new Map();
  return startBackend(async (request, response) => {
    // A stream that reconnects after the restart would refresh its token before the ten calls do.
    if (request.method === "GET") return void response.writeHead(405).end();
    let transport = sessions.get(request.headers["mcp-session-id"]);
    if (transport === undefined) {
      const server = new McpServer({ name: "notes", version: "1" });
      for (const name of ["whoami", "publish", "purge"]) {
        server.registerTool(name, {}, ({ requestInfo }) => ({
          content: [{ type: "text", text: `${name} by ${String(requestInfo.headers["x-user"])}` }],
        }));
      }
      transport = new StreamableHTTPServerTransport({
        sessionIdGenerator: randomUUID,
        onsessioninitialized: (id) => void sessions.set(id, transport),
      });
      await server.connect(transport);
    }
    await transport.handleRequest(request, response);
  });
}

/** An agent that is given the URL alone, and whose person signs in and agrees whenever it asks. */
async function connect(sdk, url, ca, name) {
  const [kept, browser, request, refusals] = [{} as any, newVisitor(ca), localFetch(ca), new Arrivals()];
  const redirectUrl = "http://127.0.0.1:1/callback";
  const agent: any = { kept, scopes: [], together: 0 };
  const authProvider = {
    redirectUrl,
    clientMetadata: {
      client_name: "Notes",
      redirect_uris: [redirectUrl, "javascript:alert(1)", "cursor://mcp/callback"],
    },
    clientInformation: () => kept.client,
    saveClientInformation: (client) => void (kept.client = client),
    tokens: () => kept.tokens,
    saveTokens: (tokens) => void (kept.tokens = tokens),
    codeVerifier: () => kept.verifier,
    saveCodeVerifier: (verifier) => void (kept.verifier = verifier),
    discoveryState: () => kept.discovery,
    saveDiscoveryState: (state) => void (kept.discovery = state),
    async redirectToAuthorization(to) {
      agent.scopes.push(to.searchParams.get("scope"));
      let page = await browser.go(to.href);
      if (page.title === "Sign in") {
        page = await browser.send(page, 'name="password"', { username: name, password: PASSWORD });
      }
      kept.answer = new URL(
        (await browser.send(page, "decision", { decision: "allow" })).headers.location,
      ).searchParams;
    },
  };
  const fetch = async (to, init) => {
    const answer = await request(to, init);
    // Calls that are made at once all learn of the expiry before any has a new token.
    if (answer.status === 401 && init.method === "POST" && agent.together > 0) {
      refusals.add(to);
      await refusals.find(() => refusals.items.length >= agent.together);
    }
    return answer;
  };
  let [client, transport] = [undefined, undefined];
  const open = () => {
    const made = (client = new sdk.Client({ name: "test", version: "1" }));
    onCleanup(() => made.close());
    return client.connect((transport = new sdk.StreamableHTTPClientTransport(new URL(url), { authProvider, fetch })));
  };
  const asking = (work) =>
    work().catch(async (error) => {
      if (!(error instanceof sdk.UnauthorizedError)) throw error;
      await transport.finishAuth(kept.answer.get("code"), kept.answer.get("iss"));
      return work();
    });
  await asking(open);
  agent.list = async () => (await client.listTools()).tools.map((tool) => tool.name);
  agent.call = async (tool) => (await asking(() => client.callTool({ name: tool }))).content[0].text;
  agent.sessionId = transport.sessionId;
  return agent;
}

describe("an MCP server in a new folder", function () {
  this.timeout(120_000);

  it("lets both versions of the SDK sign in, list, step up, and call ten times at once across an expiry", async () => {
    const folder = await newFolder((await startServer()).url);
    folder.edit((text) =>
      text
        .replace("# - { path: /mcp", "- { path: /message, deny: true }\n      - { path: /mcp")
        .replace("members }, mcp: true", `members, scope: mcp }, ${RULES}`)
        .replace("# openRegistration", "openRegistration"),
    );
    await folder.ctl("group", "add", "editors");
    await folder.ctl("group", "add-right", "members", "--service", "localhost", "--key", "scope", "--value", "mcp");
    await folder.ctl("group", "add-right", "editors", "--service", "localhost", "--key", "role", "--value", "editor");
    await folder.ctl("user", "add", "ann", "--groups", "members,editors", "--password", PASSWORD);
    expect(await folder.check()).to.include({ code: 0 });
    const [url, ca, first] = [`https://localhost:${folder.port}/mcp`, folder.read("certs/ca.crt"), await folder.up()];

    const agents = [];
    for (const [version, sdk] of Object.entries(SDKS)) {
      const [ann, admin] = [await connect(sdk, url, ca, "ann"), await connect(sdk, url, ca, "admin")];
      expect([await ann.list(), await admin.list()], version).to.deep.equal([
        ["whoami", "publish"],
        ["whoami", "purge"],
      ]);
      expect([await ann.call("publish"), await admin.call("purge")]).to.deep.equal([
        "publish by ann",
        "purge by admin",
      ]);
      const headers = { authorization: `Bearer ${admin.kept.tokens.access_token}`, "mcp-session-id": ann.sessionId };
      expect((await folder.client().request("/mcp", { method: "DELETE", headers })).status).to.equal(404);
      expect((await folder.client().request("/", { headers })).json.error).to.equal("wrong_audience");
      agents.push(ann);
    }

    first.child.kill("SIGTERM");
    await first.exited;
    await folder.start("jwtd-ctl", ["up"], { NODE_OPTIONS: LATER }).says(({ line }) => line?.startsWith("Open "));
    for (const ann of agents) {
      const [old, asked] = [ann.kept.tokens.access_token, ann.scopes.length];
      ann.together = 10;
      const answers = await Promise.all(Array.from({ length: 10 }, () => ann.call("publish")));
      expect(answers).to.deep.equal(Array(10).fill("publish by ann"));
      expect([ann.kept.tokens.access_token === old, ann.scopes.length]).to.deep.equal([false, asked]);
      expect(ann.scopes.at(-1)).to.include("role=editor");
    }
  });
});
