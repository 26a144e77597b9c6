import bcrypt from "bcrypt";
import { expect } from "chai";
import { parse } from "yaml";
import { matchUrl } from "../../src/analysis/explain.ts";
import { who } from "../../src/analysis/people/who.ts";
import { reportOf } from "../../src/analysis/report/page.ts";
import { peopleOf } from "../../src/cli/proxy/store-people.ts";
import { saveItem } from "../../src/issuer/directory/write.ts";
import { mcpObligation, resourceOf } from "../../src/policy/mcp.ts";
import { ADDRESSES, matched, requestsFor } from "../support/brute-force.ts";
import { bearer } from "../support/keys.ts";
import { visitorOf } from "../support/login.ts";
import { newBrowser, SECRET, startProvider } from "../support/oauth.ts";
import { startProxy, TLS } from "../support/proxy.ts";
import { startBackend } from "../support/servers.ts";
import { change } from "../support/store.ts";
import { randomSource, TableGenerator } from "../support/table-generator.ts";
import { SEEDED } from "../support/table.ts";

const RUNS = Number(process.env.RUNS ?? 6);
const NAMES = ["r", "a", "s"];

/** One host, whose people come from jwtd's issuer. */
function tableFor(random, issuer, backend) {
  const generator = new TableGenerator(random, { backends: [backend.url] });
  const someKeys = /^(?:exact|methods|lookalikes|allowFrom|mcp)$/;
  Object.assign(generator, { hasPatterns: false, names: ["own"], claims: ["sub", "groups", "labels.k"] });
  generator.keysOf = (level) =>
    TableGenerator.prototype.keysOf.call(generator, level).filter((key) => someKeys.test(key));
  const routes = random.times(3, 6, () => generator.route());
  return generator.loaded([
    { level: "issuer", name: "own", item: { issuer: issuer.url, client: { id: "wiki", secret: SECRET } } },
    { level: "host", name: "api.test", item: { backend: backend.url, login: "own", tls: TLS } },
    ...routes.map((item) => ({
      level: "route",
      item: item.mcp && random.odds(0.5) ? { ...item, audience: "api.test" } : item,
    })),
  ]);
}

async function fillStore({ one, odds }, issuer) {
  await change(issuer.opened, async (tx) => {
    for (const name of NAMES) {
      await saveItem(tx, "group", {
        name,
        rights: { [one("api.test", "api.test", "git.test")]: { k: one("r", "s", "a", ["r", "s"]) } },
      });
      await saveItem(tx, "user", {
        name,
        passwordHash: bcrypt.hashSync(name, 4),
        groups: NAMES.filter(() => odds(0.4)),
        ...(odds(0.15) && { disabled: true }),
      });
    }
  });
}

/** For a resource, the headers of the session and of the fullest tokens that a real login and a real OAuth flow give. */
async function credentialsOf(name, issuer, proxy) {
  const held = [];
  for (const k of NAMES) if ((await issuer.login(name, "api.test", { k })).status === 200) held.push(k);
  const token = await issuer.login(name, "api.test", held.length > 0 ? { k: held } : {});
  const [browser, visitor] = [newBrowser(), visitorOf(proxy)];
  const { location } = await browser.pass((await visitor.open("/.jwtd/login")).headers.location, name);
  if (location) await visitor.open(location.pathname + location.search);
  const scope = ["groups", ...held.map((k) => `k=${k}`)].join(" ");
  const granted = async (resource?) => {
    const { code } = (await browser.pass(issuer.authorizeUrl({ scope, resource }), name)).query;
    return code ? [bearer((await issuer.redeem(code)).json.access_token)] : [];
  };
  const usual = [
    ...(token.status === 200 ? [bearer(token.text)] : []),
    ...(await granted()),
    { cookie: visitor.cookie() },
  ];
  return async (resource) => (resource ? [...usual, ...(await granted(resource))] : usual);
}

/** The URL of the MCP server that a request goes to, which its token may have to name. */
function serverOf(match) {
  const obligation = mcpObligation(match);
  if (obligation === undefined) return undefined;
  const { origin, path } = resourceOf(obligation, match);
  return origin + path;
}

describe("who and the report, against a running proxy", () => {
  for (let seed = SEEDED.seed; seed < SEEDED.seed + RUNS; seed++) {
    it(`say what real tokens and sessions get, with SEED=${seed}`, async () => {
      const random = randomSource(seed);
      const [issuer, backend] = [await startProvider(), await startBackend()];
      await fillStore(random, issuer);
      const { text, config } = tableFor(random, issuer, backend);
      const proxy = await startProxy(parse(text), { keepAlive: true });
      const people = await peopleOf(config, issuer.store, undefined);
      const report = reportOf(config, new Date(), people);
      const credentials = new Map<string, any>([["", () => [{}]]]);
      for (const name of NAMES) credentials.set(name, await credentialsOf(name, issuer, proxy));

      const passes = async (name, { method, path, from, tool }: any) => {
        const body = tool && JSON.stringify({ jsonrpc: "2.0", id: 1, method: "tools/call", params: { name: tool } });
        const own = {
          "x-forwarded-for": from,
          ...(body && { "content-type": "application/json", "content-length": body.length }),
        };
        const server = serverOf(matched(config, { method, host: "api.test", path }));
        for (const headers of await credentials.get(name)(server)) {
          if ((await proxy.request(path, { method, body, headers: { ...headers, ...own } })).status === 200) {
            return true;
          }
        }
        return false;
      };
      const entriesOf = (name) => report.people.persons.find(({ title }) => title.split(", ").includes(name)).entries;

      for (const each of requestsFor(random, [config], 40)) {
        const match = matched(config, each);
        if (match === undefined) continue;
        const tool = match.route.access.mcp && random.one(undefined, "tt", "u");
        const request = { ...each, from: random.one(...ADDRESSES), tool };
        const about = `${JSON.stringify(request)} on\n${text}\n`;
        const said = who(people, matchUrl(config.table, each.method, `https://api.test${each.path}`), request);
        const view = report.routes[match.route.order];
        expect(said.public, about).to.equal(await passes("", request));
        if (said.public) expect(view.level, about).to.be.oneOf(["open", "network", "round"]);
        for (const name of said.public ? [] : NAMES) {
          const getsIn = await passes(name, request);
          expect(
            said.users.some((user) => user.name === name),
            `${name}: ${about}`,
          ).to.equal(getsIn);
          if (getsIn && report.people.routes[view.number]) {
            expect(
              entriesOf(name).map(({ route }) => route),
              about,
            ).to.include(view.number);
          }
          if (getsIn) expect(view.level, about).not.to.be.oneOf(["closed", "unused"]);
        }
      }

      for (const name of NAMES) {
        for (const { route, text: entry } of entriesOf(name)) {
          const stem = entry.split(" ")[0].replace(/<v\d>/g, "zz");
          const tries = ["GET", "POST", "PUT"]
            .flatMap((method) =>
              [stem || "/", `${stem.replace(/\/$/, "")}/zz/zz/zz`].map((path) => ({
                method,
                host: "api.test",
                path,
                from: ADDRESSES[0],
              })),
            )
            .filter((request) => matched(config, request)?.route.order === route - 1);
          const outcomes = await Promise.all(tries.map((request) => passes(name, request)));
          if (tries.length > 0) expect(outcomes, `${name} at ${entry} on\n${text}\n`).to.include(true);
        }
      }
    });
  }
});
