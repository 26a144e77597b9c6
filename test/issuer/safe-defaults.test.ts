import { expect } from "chai";
import { schemaObjection } from "../../src/issuer/schema/claim-schema.ts";
import { launchIssuer } from "../support/issuer.ts";

describe("the issuer's defaults", () => {
  it("take the password admin only from this machine", async () => {
    const issuer = await launchIssuer();
    const body = { username: "admin", password: "admin", service: "jwtd" };
    const status = async (headers) => (await issuer.call("POST /token", body, undefined, headers)).status;
    expect([await status({}), await status({ "x-forwarded-for": "::1, 127.0.0.1" })]).to.deep.equal([200, 200]);
    for (const headers of [
      { "x-forwarded-for": "203.0.113.1, 127.0.0.1" },
      { forwarded: 'for="[2001:db8::1]"' },
      { "x-real-ip": "unknown" },
    ]) {
      expect(await status(headers)).to.equal(401);
    }
    const repeated = { ...body, password: "admin\0admin" };
    expect((await issuer.call("POST /token", repeated, undefined, { "x-real-ip": "203.0.113.1" })).status).to.equal(
      401,
    );
    await issuer.logs.find(({ cause }) => /still "admin".*change it/.test(cause));
  });

  it("disable whoever a call says is disabled, and keep the groups that it leaves out", async () => {
    const issuer = await launchIssuer();
    const admin = await issuer.asAdmin();
    await admin("POST /user", { username: "a", password: "a", groups: ["admin"], disabled: true });
    await admin("POST /user", { username: "b", password: "b", groups: ["admin"] });
    expect((await issuer.login("b", "jwtd")).status).to.equal(200);
    await admin("PATCH /api/v1/user/b", { disabled: true });
    for (const name of ["a", "b"]) expect((await issuer.login(name, "jwtd")).status).to.equal(401);
    await admin("PUT /api/v1/user/admin", { note: "x" });
    expect((await admin("GET /user/admin")).json.groups).to.deep.equal(["admin"]);
  });

  it("judge each word of a scope against a schema", () => {
    const objection = (scope, rule) => schemaObjection({ properties: { scope: rule } }, { scope });
    expect(objection("read admin", { type: "string", pattern: "^read" })).to.contain('"admin"');
    expect(objection(["read admin"], { type: "array", items: { type: "string", pattern: "^read" } })).to.contain(
      '"admin"',
    );
    expect(objection("read read:all", { type: "string", pattern: "^read" })).to.equal(undefined);
    expect(objection("read write", { enum: ["read write"] })).to.equal(undefined);
  });
});
