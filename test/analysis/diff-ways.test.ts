import { expect } from "chai";
import { diff } from "../../src/analysis/diff/diff.ts";
import { configOf } from "../support/table.ts";

const [backend, elsewhere] = ["http://127.0.0.1:1", "http://127.0.0.1:2"];
const CORP = { corp: { issuer: "https://login.test", client: { id: "wiki", secret: "s" } } };
const OWN = { own: { issuer: "https://auth.test", store: "users.db" } };
const ALL = { path: "/", authenticated: true };
const OPEN = { path: "/", public: true };
const TOOLS = { path: "/mcp", public: true, mcp: { tools: { write: { authenticated: true } } } };
const cors = { origins: ["https://other.test"], credentials: true };
const login = "corp";

const reasons = (before, after) =>
  diff(configOf(before), configOf(after))
    .unknown.map(({ reason }) => reason)
    .join("\n");

describe("diff, on one host", () => {
  const tableOf = (host, issuers: any = CORP) => ({
    issuers,
    hosts: { "api.test": { backend, routes: [TOOLS], ...host } },
  });

  for (const [what, before, after, said, issuers] of [
    [
      "a cookie for a public server's tools",
      { cors },
      { cors, token: ["header:Authorization", "cookie:t"] },
      "cookies",
    ],
    ["their token's move to another header", {}, { token: "header:X-T" }, "unchecked token"],
    ["their streams' outliving it", {}, { routes: [{ ...TOOLS, closeOnExpiry: false }] }, "outlive"],
    ["their token's move out of the query", { token: "query:t" }, {}, "tokens now open"],
    [
      "a token for a lookalike that needed a session",
      { login, token: "session", routes: [{ ...ALL, path: "/admin" }, OPEN] },
      { login, routes: [{ ...ALL, path: "/ADMIN" }, { path: "/admin", deny: true }, OPEN] },
      "tokens now open",
    ],
    [
      "a key that a browser sends by itself",
      { cors, routes: [ALL], token: "header:Authorization" },
      { cors, routes: [ALL] },
      "pages of https://other.test",
      OWN,
    ],
  ] as any) {
    it(`doubts ${what}`, () => {
      expect(reasons(tableOf(before, issuers), tableOf(after, issuers))).to.include(said);
      expect(reasons(tableOf(after, issuers), tableOf(after, issuers))).to.equal("");
    });
  }
});

describe("diff, on a host that moves to another's backend", () => {
  const moved = (first, second) => {
    const [before, after] = [elsewhere, backend].map((url) => ({
      issuers: CORP,
      hosts: {
        "a.test": { backend, audience: "x", routes: [ALL], ...first },
        "b.test": { backend: url, audience: "x", routes: [ALL], ...second },
      },
    }));
    return reasons(before, after);
  };
  const server = { routes: [{ ...TOOLS, audience: "x" }] };

  for (const [what, first, second, said] of [
    ["its origins", { login }, { login, cors }, "pages of https://other.test"],
    ["its origins for an MCP server", server, { ...server, cors: { origins: ["*"] } }, "can now call the MCP routes"],
    ["its lack of mcp", { routes: [{ ...OPEN, mcp: true }] }, { routes: [OPEN] }, "is not an MCP route"],
    ["the tokens that it forwards", { login }, { login, forwardToken: true }, "now gets"],
    ["its streams", {}, { routes: [{ ...ALL, closeOnExpiry: false }] }, "outlive"],
  ] as any) {
    it(`doubts ${what}, unless the other had the same`, () => {
      expect(moved(first, second)).to.include(said);
      expect(moved(second, second)).not.to.include(said);
    });
  }
});
