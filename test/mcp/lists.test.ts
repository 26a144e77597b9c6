import { once } from "node:events";
import { json } from "node:stream/consumers";
import { setImmediate } from "node:timers/promises";
import { brotliCompressSync, brotliDecompressSync, gzipSync } from "node:zlib";
import { expect } from "chai";
import { createParser } from "eventsource-parser";
import fc from "fast-check";
import { skipTime } from "../support/cleanup.ts";
import { verdict } from "../support/client.ts";
import { bearer, sign } from "../support/keys.ts";
import { startProxy, tableOf } from "../support/proxy.ts";
import { startBackend } from "../support/servers.ts";
import { SEEDED } from "../support/table.ts";

const ISS = "https://login.test";
const TOP = { cert: undefined, issuers: { corp: { issuer: ISS, key: "issuer.pem" } }, publicPort: 443 };
const MCP = {
  tools: {
    search: { public: true },
    write: { claims: { scope: "write" } },
    either: { anyOf: [{ claims: { groups: "ops" } }, { claims: { scope: { all: ["a", "b"] }, groups: "dev" } }] },
    drop: { deny: true },
    "*": { claims: { groups: "admin" } },
  },
  resources: { claims: { groups: "dev" } },
  prompts: { claims: { scope: "prompts" } },
};
const NAMES = ["search", "write", "either", "drop", "other", "Search", "é✓", "resources/*"];
const rpc = (method, params?, id: any = 1) => ({ jsonrpc: "2.0", id, method, params });
const listOf = (names, more = {}) => ({
  jsonrpc: "2.0",
  id: 1,
  result: { tools: names.map((name) => ({ name })), ...more },
});
const namesIn = ({ result }) => result.tools.map(({ name }) => name);
const JSON_TYPE = { "content-type": "application/json" };
const STREAM = { "content-type": "text/event-stream" };

function eventsIn(text) {
  const events = [];
  createParser({ onEvent: (event) => events.push(event) }).feed(text);
  return events;
}

/** `answers` sets how the backend answers from then on. */
async function start({ route = { claims: { scope: "mcp" }, mcp: MCP } as any, top = {}, limits = {} } = {}) {
  let answer: any = (response) => response.writeHead(200, JSON_TYPE).end(JSON.stringify(listOf(NAMES)));
  const backend = await startBackend(async (request, response) =>
    answer(response, await json(request).catch(() => undefined), request),
  );
  const proxy = await startProxy(tableOf(backend, [{ path: "/mcp", ...route }], {}, { ...TOP, ...top }), { limits });
  const on = proxy.session();
  const headersOf = async (claims = {}) =>
    claims && bearer(await sign({ iss: ISS, aud: "https://api.test/mcp", scope: "mcp", sub: "ann", ...claims }));
  const post = async (message, claims = {}, headers = {}) =>
    proxy.request2("/mcp", {
      on,
      method: "POST",
      body: JSON.stringify(message),
      headers: { ...JSON_TYPE, ...(await headersOf(claims)), ...headers },
    });
  const answers = (body, headers = JSON_TYPE, status = 200) => {
    answer = typeof body === "function" ? body : (response) => response.writeHead(status, headers).end(body);
  };
  return {
    ...proxy,
    backend,
    headersOf,
    post,
    answers,
    list: async (claims?) => namesIn((await post(rpc("tools/list"), claims)).json),
  };
}

describe("an MCP server's lists", () => {
  it("show what the caller may use, now or with more scopes", async () => {
    const { list } = await start();
    expect(await list()).to.deep.equal(["search", "write"]);
    expect(await list({ groups: ["dev"] })).to.deep.equal(["search", "write", "either"]);
    expect(await list({ groups: ["admin"] })).to.deep.equal(["search", "write", "other", "é✓"]);
  });

  it("follow an optional token on a public route", async () => {
    const { list, post } = await start({ route: { public: true, mcp: MCP } });
    expect(await list(null)).to.deep.equal(["search", "write"]);
    expect(await list({ groups: ["ops"] })).to.deep.equal(["search", "write", "either"]);
    expect(await list({ groups: ["ops"], aud: "elsewhere" })).to.deep.equal(["search", "write"]);
    expect(verdict(await post(rpc("tools/list"), { exp: 1 }))).to.equal("401 token_expired");
  });

  it("keep every other byte, and become private", async () => {
    const { post, answers } = await start();
    const body = (tools, scope) =>
      `[{"id":9007199254740993,"result":{"cacheScope":"${scope}", "tools":[${tools}],"nextCursor":"c"}},{"id":2,"result":{"content":[{"tools":[1]}]}}]`;
    const search = '{"inputSchema":{"name":"drop","maximum":9223372036854775807,"a":1.0,"b":[]},"name":"s\\u0065arch"}';
    answers(body(`{"name":"drop"} , ${search},7,{},{"name":"other"}`, "public"));
    expect((await post([rpc("tools/list"), rpc("ping", {}, 2)])).text).to.equal(body(search, "private"));
  });

  it("of resources and prompts are empty for someone who could use none", async () => {
    const { post, answers } = await start({
      route: { authenticated: true, mcp: { resources: MCP.resources, prompts: { deny: true } } },
    });
    for (const [method, key, shown] of [
      ["resources/list", "resources", 1],
      ["resources/templates/list", "resourceTemplates", 1],
      ["prompts/list", "prompts", 0],
    ] as any) {
      answers(JSON.stringify({ id: 1, result: { [key]: [{ name: "a" }] } }));
      const sizes = [await post(rpc(method)), await post(rpc(method), { groups: "dev" })].map(
        ({ json }) => json.result[key].length,
      );
      expect(sizes, method).to.deep.equal([0, shown]);
    }
  });

  it("are filtered though the server compresses them", async () => {
    const { list, answers, backend } = await start();
    for (const [coding, pack] of Object.entries({ gzip: gzipSync, br: brotliCompressSync })) {
      answers(pack(JSON.stringify(listOf(NAMES))), { ...JSON_TYPE, "content-encoding": coding } as any);
      expect(await list()).to.deep.equal(["search", "write"]);
    }
    expect(backend.requests.items[0].headers["accept-encoding"]).to.equal("identity");
  });

  it("are not passed on where they cannot be filtered", async () => {
    const { post, answers, list } = await start({ limits: { mcpBody: 5000 } });
    const whole = JSON.stringify(listOf(["drop"]));
    for (const [body, more] of [
      [whole.slice(0, -1)],
      [whole.replace('"name"', '"name":"search","name"')],
      ['{"result":{"tools":{"drop":{}}}}'],
      ["<p>drop</p>", { "content-type": "text/html" }],
      [whole, { "content-encoding": "zstd" }],
      [whole, { "content-encoding": "gzip" }],
      [gzipSync(whole + " ".repeat(1e6)), { "content-encoding": "gzip" }],
    ] as any) {
      answers(body, { ...JSON_TYPE, ...more });
      const answer = await post(rpc("tools/list"));
      expect([verdict(answer), answer.json.id, answer.text.includes("drop")]).to.deep.equal([
        "502 backend_unreachable",
        1,
        false,
      ]);
    }
    for (const data of [whole.slice(0, -1), whole + " ".repeat(6000)]) {
      answers(`data: ${data}\n\n`, STREAM);
      expect(await post(rpc("tools/list")).catch((error) => error)).to.be.an("error");
    }
    answers(JSON.stringify(listOf(NAMES)));
    expect(await list()).to.have.length(2);
  });

  it("are filtered whichever method asks, and whichever status of success answers", async () => {
    const { request, post, headersOf, answers } = await start();
    const body = JSON.stringify(rpc("tools/list"));
    const headers = { ...JSON_TYPE, ...(await headersOf()), "content-length": body.length };
    expect(namesIn((await request("/mcp", { method: "GET", headers, body })).json)).to.deep.equal(["search", "write"]);
    answers(JSON.stringify(listOf(["drop"])), { "content-type": "text/plain" }, 203);
    expect(namesIn(JSON.parse((await post(rpc("tools/list"))).text))).to.deep.equal([]);
  });

  it("that stop halfway get a 504 after the route's timeout", async () => {
    const { post, answers } = await start({ route: { authenticated: true, mcp: MCP, timeout: "100ms" } });
    answers((response) => response.writeHead(200, JSON_TYPE).write('{"result":'));
    expect(verdict(await post(rpc("tools/list")))).to.equal("504 backend_timeout");
  });

  it("are compressed after they are filtered, and are refused plainly, on a route with compress", async () => {
    const { post, answers } = await start({ route: { authenticated: true, mcp: MCP, compress: true } });
    const [more, accepted] = [{ note: "a".repeat(2000) }, { "accept-encoding": "br" }];
    const whole = JSON.stringify(listOf(NAMES, more));
    answers(gzipSync(whole), { ...JSON_TYPE, "content-encoding": "gzip" } as any);
    const { bytes } = await post(rpc("tools/list"), {}, accepted);
    expect(JSON.parse(String(brotliDecompressSync(bytes)))).to.deep.equal(listOf(["search", "write"], more));
    answers((response) => response.writeHead(200, JSON_TYPE).write(whole, () => response.socket.end()));
    expect(verdict(await post(rpc("tools/list"), {}, accepted))).to.equal("502 backend_unreachable");
  });

  it("are filtered in a resumed stream, whose other events arrive one by one", async () => {
    const { stream, headersOf, answers } = await start();
    let open;
    answers((response) => (open = response.writeHead(200, STREAM)).flushHeaders());
    const events = await stream("/mcp", { headers: { ...(await headersOf()), "last-event-id": "3" } });
    const through = async (text) => (open.write(text), String(await once(events, "data")));
    for (const text of ["id: 4\ndata: \n\n", "retry: 500\n\n", "event: endpoint\ndata: /messages?a=b\n\n"]) {
      expect(await through(text)).to.equal(text);
    }
    expect(await through(`id: 5\rdata: ${JSON.stringify(listOf(NAMES))}\r\r`)).to.equal(
      `id: 5\ndata: ${JSON.stringify(listOf(["search", "write"]))}\n\n`,
    );
  });

  it("equal the tools that the caller can then call or step up to, wherever the stream is cut", async () => {
    const { post, answers } = await start();
    const cases = fc.record({
      names: fc.shuffledSubarray(NAMES),
      groups: fc.subarray(["admin", "dev", "ops"]),
      scopes: fc.subarray(["write", "a", "b"]),
      end: fc.constantFrom("\n", "\r\n", "\r"),
      indent: fc.constantFrom(0, 1),
      isPacked: fc.boolean(),
      cuts: fc.array(fc.nat(), { maxLength: 12 }),
    });
    const property = fc.asyncProperty(cases, async ({ names, groups, scopes, end, indent, isPacked, cuts }) => {
      const data = JSON.stringify(listOf(names), null, indent).replaceAll("\n", "\ndata: ");
      const text =
        `\ufeff: hello\nid: 1\ndata:\n\ndata: {"method":"notifications/progress"}\n\nevent: message\nid: 2\ndata: ${data}\n\n`.replaceAll(
          "\n",
          end,
        );
      const bytes = isPacked ? gzipSync(text) : Buffer.from(text);
      answers(async (response, { method }) => {
        if (method !== "tools/list") return response.end();
        response.writeHead(200, { ...STREAM, ...(isPacked && { "content-encoding": "gzip" }) });
        let from = 0;
        for (const to of cuts.map((cut) => cut % bytes.length).sort((a, b) => a - b)) {
          await new Promise((resolve) => response.write(bytes.subarray(from, (from = to)), resolve));
          await setImmediate();
        }
        response.end(bytes.subarray(from));
      });
      const claims = { groups, scope: ["mcp", ...scopes].join(" ") };
      const events = eventsIn((await post(rpc("tools/list"), claims)).text);
      const usable = [];
      for (const name of names) {
        let answer = await post(rpc("tools/call", { name }), claims);
        const scope = /scope="([^"]*)"/.exec(answer.headers["www-authenticate"])?.[1];
        if (scope) answer = await post(rpc("tools/call", { name }), { groups, scope });
        if (answer.status === 200) usable.push(name);
      }
      expect(events.map(({ id }) => id)).to.deep.equal(["1", undefined, "2"]);
      expect(namesIn(JSON.parse(events[2].data))).to.deep.equal(usable);
    });
    await fc.assert(property, { ...SEEDED, numRuns: 80 });
  });

  it("log a rule for a tool that no page has, once, with the nearest name", async () => {
    const { post, answers, logs } = await start();
    answers((response, { params }) =>
      response
        .writeHead(200, JSON_TYPE)
        .end(
          JSON.stringify(
            params?.cursor ? listOf(["either", "dropAll"]) : listOf(["search", "write"], { nextCursor: "2" }),
          ),
        ),
    );
    for (const params of [{}, { cursor: "2" }, {}, { cursor: "2" }]) await post(rpc("tools/list", params));
    const warnings = logs.items.filter(({ msg }) => msg.includes("does not list"));
    expect(warnings.map(({ tool, nearest }) => [tool, nearest])).to.deep.equal([["drop", "dropAll"]]);
  });
});

describe("an MCP server's resources and prompts", () => {
  it("need their rule on every method that reads one", async () => {
    const { post } = await start();
    const listen = (notifications) => rpc("subscriptions/listen", { notifications });
    const complete = (type) => rpc("completion/complete", { ref: { type } });
    for (const [message, needs] of [
      [rpc("resources/read", { uri: "a" }), "resources"],
      [rpc("resources/subscribe", { uri: "a" }), "resources"],
      [rpc("Resources_Read", { uri: "a" }), "resources"],
      [listen({ resourceSubscriptions: ["a"] }), "resources"],
      [listen({ resource_subscriptions: "a" }), "resources"],
      [rpc("subscriptions/listen", [{ resourceSubscriptions: ["a"] }]), "resources"],
      [complete("ref/resource"), "resources"],
      [rpc("prompts/get", { name: "a" }), "prompts"],
      [complete("ref/prompt"), "prompts"],
      [complete("ref/Prompt"), "both"],
      [listen({ toolsListChanged: true, resourceSubscriptions: [] }), "none"],
      [rpc("ping"), "none"],
    ] as any) {
      const passes = [];
      for (const claims of [{}, { groups: "dev" }, { scope: "mcp prompts" }]) {
        passes.push((await post(message, claims)).status === 200);
      }
      expect(passes, JSON.stringify(message)).to.deep.equal(
        ["none", "resources", "prompts"].map((each) => needs === each || needs === "none"),
      );
    }
  });

  it("lend their rule to no tool", async () => {
    const { post } = await start();
    expect(verdict(await post(rpc("tools/call", { name: "resources/*" }), { groups: "dev" }))).to.equal(
      "400 bad_request",
    );
  });
});

describe("an MCP refusal", () => {
  it("is a JSON-RPC error for each call, under its status and challenge", async () => {
    const { post } = await start();
    const { status, headers, json } = await post(rpc("tools/call", { name: "write" }, "a"));
    const error = {
      code: 403,
      message: 'the token lacks claim scope = "write"',
      data: { error: "insufficient_scope" },
    };
    expect([status, json]).to.deep.equal([403, { jsonrpc: "2.0", id: "a", error }]);
    expect(headers["www-authenticate"]).to.include('scope="mcp write"');
    const batch = await post([
      rpc("ping", {}, 1),
      { method: "notifications/a" },
      rpc("tools/call", { name: "drop" }, 2),
    ]);
    expect(batch.json.map(({ id, error }) => [id, error.data.error])).to.deep.equal([
      [1, "denied"],
      [2, "denied"],
    ]);
  });

  it("names the route's `scopes` in place of what tokens hold", async () => {
    const scopes = ["api://x/mcp", "api://x/write"];
    const { post, request } = await start({ route: { claims: { scope: "mcp" }, mcp: { ...MCP, scopes } } });
    for (const claims of [null, {}]) {
      expect((await post(rpc("tools/call", { name: "write" }), claims)).headers["www-authenticate"]).to.include(
        `scope="${scopes.join(" ")}"`,
      );
    }
    expect((await request("/.well-known/oauth-protected-resource/mcp")).json.scopes_supported).to.deep.equal(scopes);
  });
});

describe("an Mcp-Session-Id", () => {
  async function withSessions(options?) {
    const proxy = await start(options);
    proxy.answers("{}", { ...JSON_TYPE, "mcp-session-id": "s.1" } as any);
    const begin = async (claims?) => (await proxy.post(rpc("initialize"), claims)).headers["mcp-session-id"];
    const use = async (id, claims?, name = "mcp-session-id") =>
      verdict(await proxy.post(rpc("ping"), claims, { [name]: id }));
    return { ...proxy, begin, use };
  }
  const UNKNOWN = "404 unknown_mcp_session";

  it("works for its owner with any token, and for no one else", async () => {
    const { begin, use, backend, request, headersOf } = await withSessions();
    const id = await begin();
    expect([await use(id, { jti: "new" }), backend.requests.items.at(-1).headers["mcp-session-id"]]).to.deep.equal([
      "200",
      "s.1",
    ]);
    const bob = { sub: "bob" };
    expect([
      await use(id, bob),
      await use("s.1", bob),
      await use("s.1"),
      await use("s.1", bob, "mcp_session_id"),
      await use(""),
    ]).to.deep.equal(Array(5).fill(UNKNOWN));
    for (const method of ["GET", "DELETE"]) {
      expect(
        verdict(await request("/mcp", { method, headers: { ...(await headersOf(bob)), "mcp-session-id": id } })),
      ).to.equal(UNKNOWN);
    }
    expect(backend.requests.items).to.have.length(2);
  });

  it("holds on another proxy with the same state, and on no other", async () => {
    const first = await withSessions();
    const id = await first.begin();
    const [second, stranger] = [
      await withSessions({ top: { stateDir: `${first.folder}/state` } }),
      await withSessions(),
    ];
    expect([await second.use(id), await second.use(id, { sub: "bob" }), await stranger.use(id)]).to.deep.equal([
      "200",
      UNKNOWN,
      UNKNOWN,
    ]);
  });

  it("survives a sign-in on a public route, and is bound once it begins with a token", async () => {
    const { begin, use } = await withSessions({ route: { public: true, mcp: MCP } });
    const [open, own] = [await begin(null), await begin()];
    expect([await use(open, null), await use(open), await use(own), await use(own, null)]).to.deep.equal([
      "200",
      "200",
      "200",
      UNKNOWN,
    ]);
  });

  it("is not given out while its key cannot be kept, which a server without sessions does not notice", async () => {
    const { post, answers, logOf } = await withSessions({ top: { stateDir: "routes.yaml/state" } });
    const refused = await post(rpc("initialize"));
    expect([verdict(refused), refused.headers["mcp-session-id"]]).to.deep.equal([
      "503 sessions_unavailable",
      undefined,
    ]);
    expect((await logOf(refused)).cause).to.include("ENOTDIR");
    skipTime(5000);
    answers("{}");
    expect(verdict(await post(rpc("initialize")))).to.equal("200");
  });
});
