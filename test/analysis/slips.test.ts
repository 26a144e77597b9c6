import { expect } from "chai";
import { runCases } from "../../src/analysis/cases.ts";
import { check, problemsAtLoad } from "../../src/analysis/check/check.ts";
import { diff } from "../../src/analysis/diff/diff.ts";
import { explanationText } from "../../src/analysis/explain-text.ts";
import { explain } from "../../src/analysis/explain.ts";
import { reach } from "../../src/analysis/reach.ts";
import { configOf, problemsOf } from "../support/table.ts";

const tableOf = (issuer, rule, host = "backend: http://127.0.0.1:1") =>
  `issuers:\n  idp: {${issuer}}\nhosts:\n  api.test:\n    ${host}\n    routes:\n      - {path: /<v>, ${rule}}\n`;
const warningsOf = (text, env = {}) => check(configOf(text, env), new Map(), 0);
const codesOf = (text, env = {}) => warningsOf(text, env).map(({ code }) => code);
const decide = (text, claims) => explain(configOf(text).table, "GET", "https://api.test/x", { claims });

const CORP = "issuer: https://login.example.com/realms/corp";
const GOOGLE = "issuer: https://accounts.google.com";
const GITHUB = "issuer: https://token.actions.githubusercontent.com";
const ENTRA = 'issuer: "https://login.microsoftonline.com/{tenantid}/v2.0", jwks: https://login.microsoftonline.com/k';
const ANYONE = "authenticated: true";

describe("an issuer that strangers share", () => {
  for (const [issuer, rule] of [
    [GOOGLE, ANYONE],
    ["issuer: accounts.google.com, jwks: https://www.googleapis.com/oauth2/v3/certs", "claims: {email_verified: true}"],
    [GOOGLE, "anyOf: [{claims: {hd: acme.com}}, {claims: {locale: en}}]"],
    [GOOGLE, "claims: {sub: $v}"],
    ["issuer: https://gitlab.com/", "claims: {ref: main, ref_protected: true}"],
    [`${GITHUB}, claims: {ref: refs/heads/main}`, ANYONE],
    [`${GITHUB}, claims: {ref: refs/heads/main}`, "claims: {repository: <v>/shop}"],
    [`${GITHUB}, claims: {job_workflow_ref: acme/ci/deploy.yml@main}`, ANYONE],
    [`${ENTRA}, claims: {scp: Orders.Read}`, "claims: {email: ada@acme.com}"],
    [`${ENTRA}, claims: {tid: [ours, 9188040d-6c67-4c5b-b112-36a304b66dad]}`, ANYONE],
    ["issuer: https://app.terraform.io", "claims: {terraform_workspace_name: prod}"],
    ["issuer: https://slack.com", ANYONE],
    ["issuer: https://appleid.apple.com", ANYONE],
  ]) {
    it(`is warned of with ${issuer} and ${rule}`, () => {
      const [warning, ...others] = warningsOf(tableOf(issuer, rule));
      expect([warning.code, others]).to.deep.equal(["shared_issuer", []]);
      expect(problemsAtLoad(configOf(tableOf(issuer, rule)))[0].message).to.contain(warning.fix);
      const pinned = `${issuer.replace(/, claims: .*/, "")}, claims: ${/\{.*\}/.exec(warning.fix)[0]}`;
      for (const text of [
        tableOf(pinned, rule),
        tableOf(`${issuer}, anyTenant: true`, rule),
        tableOf(`${issuer}, ignore: shared_issuer`, rule),
        tableOf(issuer, `${rule}, ignore: shared_issuer`),
      ]) {
        expect(codesOf(text), text).to.deep.equal([]);
      }
    });
  }

  it("is not warned of where each way in names an owner", () => {
    for (const [issuer, rule] of [
      [GOOGLE, "anyOf: [{claims: {hd: acme.com}}, {claims: {email: <v>@acme.com}}]"],
      [`${GITHUB}, claims: {ref: refs/heads/main}`, "claims: {repository: acme/<v>}"],
      [`${ENTRA}, claims: {scp: Orders.Read}`, "claims: {tid: ours}"],
      ["issuer: https://gitlab.example.com", ANYONE],
    ]) {
      expect(codesOf(tableOf(issuer, rule)), rule).to.deep.equal([]);
    }
  });
});

describe("a value that locks everyone out", () => {
  for (const [name, written, fixed, held] of [
    ["email_verified", "True", "true", true],
    ["email_verified", "yes", "true", true],
    ["groups", '"admin, ops"', "[admin, ops]", ["ops"]],
    ["groups", "admin|ops", "[admin, ops]", ["ops"]],
    ["groups", '"[admin, a:b]"', '[admin, "a:b"]', ["a:b"]],
    ["groups", "“admin”", '"admin"', ["admin"]],
    ["groups", "admin\u00a0", '"admin"', ["admin"]],
  ] as any) {
    it(`${name}: ${written} is told to be ${fixed}`, () => {
      const table = (value, more = "") => tableOf(CORP, `claims: {${name}: ${value}}${more}`);
      const [warning] = warningsOf(table(written));
      expect(warning).to.include({ code: "suspicious_value", line: 7 });
      expect(warning.fix).to.contain(`write ${fixed}`);
      expect([written, fixed].map((value) => decide(table(value), { [name]: held }).status)).to.deep.equal([403, 200]);
      expect([codesOf(table(fixed)), codesOf(table(written, ", ignore: suspicious_value"))]).to.deep.equal([[], []]);
    });
  }

  it("is found in wildcards, issuers, audiences and secrets", () => {
    const secret = "s".repeat(40);
    for (const [issuer, rule, fix] of [
      [GOOGLE, 'claims: {email: "*@acme.com"}', 'write "hd: acme.com"'],
      [CORP, 'claims: {email: "@acme.com"}', "list each address"],
      [CORP, "anyOf: [{claims: {ref: refs/heads/*}}]", "list each value"],
      [`${CORP}, claims: {email_verified: TRUE}`, ANYONE, "write true"],
      [`${CORP}, audience: "a, b"`, ANYONE, "write [a, b]"],
      [`${CORP}/.well-known/openid-configuration`, ANYONE, 'write "https://login.example.com/realms/corp"'],
      ['secret: "${SECRET}"', ANYONE, "remove it from the secret"],
    ]) {
      const warnings = warningsOf(tableOf(issuer, rule), { SECRET: `${secret}\n` });
      expect(
        warnings.map(({ code }) => code),
        issuer,
      ).to.deep.equal(["suspicious_value"]);
      expect(warnings[0].fix).to.contain(fix);
      expect(JSON.stringify(warnings)).not.to.contain(secret);
    }
  });

  it("is not seen in real values", () => {
    const claims =
      '{groups: ["CN=Ops, DC=acme", Domain Admins], sub: google-oauth2|ada, scope: "orders:*", on: [true, True]}';
    expect(codesOf(tableOf(CORP, `claims: ${claims}`))).to.deep.equal([]);
  });

  it("is found in labels that a provider does not write", () => {
    const rule = "require: {groups: admins}";
    for (const issuer of [CORP, "issuer: https://idp.test"]) {
      const [{ code, fix }] = warningsOf(tableOf(issuer, rule));
      expect(code).to.equal("labels_not_issued");
      expect(decide(tableOf(issuer, /claims: .*/.exec(fix)[0]), { groups: ["admins"] }).status).to.equal(200);
    }
    for (const text of [
      tableOf("key: issuer.pem", rule),
      tableOf("issuer: https://idp.test, revocations: https://idp.test/revocations", rule),
      tableOf("issuer: https://idp.test", "require: {role: admin}"),
      tableOf(`${CORP}, ignore: labels_not_issued`, rule),
    ]) {
      expect(codesOf(text), text).to.deep.equal([]);
    }
  });

  it("is found in backends that are written as one", () => {
    for (const written of [
      "http://a/, http://b/",
      "http://a,http://b",
      "http://a/ http://b",
      "http://a:80, http://b:80",
    ]) {
      const text = tableOf(CORP, ANYONE, `backend: ${written}`);
      const [advice, ...others] =
        problemsOf(text).length > 0 ? problemsOf(text) : warningsOf(text).map(({ fix }) => fix);
      const { table } = configOf(tableOf(CORP, ANYONE, `backend: ${/write (\[.*\])/.exec(advice)[1]}`));
      const { backend } = explain(table, "GET", "https://api.test/x", { claims: {} });
      expect([backend.urls, others]).to.deep.equal([["http://a/x", "http://b/x"], []]);
    }
  });
});

describe("explain's hints", () => {
  for (const [rule, claims] of [
    ["require: {groups: admins}", { groups: ["admins"] }],
    ["claims: {roles: admin}", { realm_access: { roles: ["admin"] } }],
    ["claims: {role: admin}", { labels: { role: "admin" } }],
    ["claims: {email_verified: True}", { email_verified: true, other: true }],
    ['claims: {groups: "admin, ops"}', { groups: ["ops"] }],
    ["anyOf: [{claims: {groups: ops}}]", { groups: ["/ops"] }],
    ["claims: {scope: read}", { scp: "read write" }],
  ] as any) {
    it(`give the rule that ${JSON.stringify(claims)} meets, in place of ${rule}`, () => {
      const result = decide(tableOf(CORP, rule), claims);
      expect(result.hints).to.have.length(1);
      expect(explanationText(result)).to.contain(result.hints[0]);
      expect(decide(tableOf(CORP, result.hints[0].split("asks for: ")[1]), claims).status).to.equal(200);
    });
  }

  it("are absent when the token holds the value nowhere", () =>
    expect(decide(tableOf(CORP, "claims: {groups: admin}"), { groups: ["ops"] })).not.to.have.property("hints"));
});

describe("the audience, for an issuer that is found by discovery", () => {
  const elsewhere = { aud: "other.test", service: "api.test" };

  it("is aud if the token has one, in every policy command", () => {
    const text = tableOf(CORP, ANYONE);
    const { table } = configOf(text);
    expect(decide(text, elsewhere)).to.include({ status: 401, error: "wrong_audience" });
    expect(reach(table, { claims: elsewhere })).to.deep.equal([]);
    const cases = JSON.stringify([{ request: "GET https://api.test/x", claims: elsewhere, expect: 401 }]);
    expect(runCases(table, "cases.yaml", cases).passed).to.equal(true);
    expect(decide(text, { service: "api.test" }).status).to.equal(200);
    expect(decide(text, { aud: "api.test", service: "other.test" }).status).to.equal(200);
    expect(decide(tableOf("key: issuer.pem", ANYONE), elsewhere).status).to.equal(200);
  });

  it("is searched for a token that only its aud keeps out", () => {
    const [old, now] = [tableOf(CORP, ANYONE), tableOf(`${CORP}, audience: other.test`, "claims: {service: api.test}")];
    expect(diff(configOf(old), configOf(now)).widened[0].claims).to.include(elsewhere);
  });
});
