import { expect } from "chai";
import { check } from "../../src/analysis/check/check.ts";
import { diff } from "../../src/analysis/diff/diff.ts";
import { prove } from "../../src/analysis/invariants/prove.ts";
import { matches, resembling } from "../../src/analysis/solver/cases.ts";
import { guardReadings, lensOf } from "../../src/analysis/solver/readings.ts";
import { applied, SAME } from "../../src/analysis/solver/transducers.ts";
import { backendReadings } from "../../src/policy/backend-readings.ts";
import { decodePath, otherReadings, viewOf } from "../../src/policy/path.ts";
import { matched, requestsFor } from "../support/brute-force.ts";
import { configOf, SEEDED } from "../support/table.ts";
import { randomSource, TableGenerator } from "../support/table-generator.ts";

const config = (issuer, routes, host = {}, top = {}) =>
  configOf({
    issuers: { idp: issuer },
    hosts: { "api.test": { backend: "http://127.0.0.1:1", routes, ...host } },
    ...top,
  });
const KEY = { key: "issuer.pem" };

describe("the solver", () => {
  it("reads a path in each way that the server does, and matches it as the server does", () => {
    let compared = 0;
    for (let seed = SEEDED.seed; seed < SEEDED.seed + 150; seed++) {
      const random = randomSource(seed);
      const [{ config: own }] = new TableGenerator(random).pair();
      for (const request of requestsFor(random, [own], 30)) {
        const match = matched(own, request);
        if (match === undefined) continue;
        const { route, target, host } = match;
        const sent = route.keepPath ? decodePath(target.raw) : target.text;
        const views: any = backendReadings(route, target, [target, ...otherReadings(target)]);
        for (const { path } of host.routes) {
          const seen = (texts) => [...new Set(texts.filter((text) => !(path.simple && text.includes("//"))))];
          const read = guardReadings(lensOf(route), route, path).map((reading) => applied(reading, sent));
          expect(seen(read), request.path).to.have.members(seen(views.map(({ text }) => text)));
          const accepts = ({ machine }) =>
            machine.read(machine.start, target.text).some(({ state }) => machine.outcome(state));
          const view = viewOf(target.text);
          expect(accepts(matches(path, SAME, path.names)), `${path.source} ${request.path}`).to.equal(
            path.match(view) !== undefined,
          );
          const resembles = resembling(path, SAME, path.names).yes.some(
            ({ yes, no }) => yes.every(accepts) && !no.some(accepts),
          );
          expect(resembles, `${path.source} ${request.path}`).to.equal(path.resembles(view) !== undefined);
          compared++;
        }
      }
    }
    expect(compared).to.be.above(3000);
  });

  it("finds the gain when a multi-tenant route loses its scope, and no fault in it before", () => {
    const entra = {
      issuer: "https://login.microsoftonline.com/{tenantid}/v2.0",
      jwks: "https://login.microsoftonline.com/common/discovery/v2.0/keys",
      audience: "app",
      anyTenant: true,
    };
    const [before, after] = [{ scp: "read" }, {}].map((more) =>
      config(entra, [{ path: "/t/<t>", claims: { tid: "$t", ...more } }]),
    );
    expect(check(before, new Map(), 0)).to.deep.equal([]);
    expect(diff(before, after).widened.map(({ url, claims }) => [url, claims])).to.deep.equal([
      ["https://api.test/t/x", { tid: "x" }],
    ]);
  });

  it("finds the person whose own address, of the issuer's domain, is in the path", () => {
    const corp = {
      issuer: "https://corp.test",
      client: { id: "a", secret: "b" },
      claims: { email_domain: "acme.com" },
    };
    const hr = { claims: { groups: "hr" } };
    const path = "/users/<u>/salary";
    const invariants = [{ name: "hr only", path, needs: hr }];
    const [{ violations }] = prove(
      config(corp, [{ path, anyOf: [hr, { claims: { email: "$u" } }] }], { login: "idp" }, { invariants }),
    );
    expect(violations.map(({ url, claims }) => [url, claims.email])).to.deep.equal([
      ["https://api.test/users/someone@acme.com/salary", "someone@acme.com"],
    ]);
  });

  it("knows that a claim named labels.role hides the label from one spelling of the rule", () => {
    const [claim, label] = [{ claims: { "labels.role": "admin" } }, { require: { role: "admin" } }].map((rule) =>
      config(KEY, [{ path: "/", ...rule }]),
    );
    const [{ labels, claims }] = diff(claim, label).widened;
    expect([labels, Object.keys(claims)]).to.deep.equal([{ role: "admin" }, ["labels.role"]]);
  });

  it("lets a token have both an aud and a service", () => {
    const invariants = [{ name: "no", path: "/<a>", needs: { claims: { aud: "api.test" } } }];
    expect(prove(config(KEY, [{ path: "/<a>", claims: { aud: "$a" } }], {}, { invariants }))[0].outcome).to.equal(
      "violated",
    );
  });

  it("decides between patterns", () => {
    const [any, short] = ["[0-9]+", "[0-9]{1,9}"].map((pattern) =>
      config(KEY, [{ path: `/<id:${pattern}>`, authenticated: true }]),
    );
    const { widened, narrowed, unknown } = diff(any, short);
    expect([widened, unknown, narrowed.map(({ url }) => url)]).to.deep.equal([[], [], ["https://api.test/1111111111"]]);
  });

  it("is undecided past its budget, and never proved", () => {
    const [a, b] = ["[ab]*a[ab]{24}", "(?:a|b)*a(?:a|b){24}"].map((pattern) => `/<v:${pattern}>`);
    const invariants = [{ name: "closed", path: b, exact: true, needs: { deny: true } }];
    const routes = [
      { path: a, deny: true },
      { path: "/", public: true },
    ];
    expect(prove(config(KEY, routes, {}, { invariants }))[0].outcome).to.equal("undecided");
  });
});
