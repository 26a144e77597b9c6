import { expect } from "chai";
import fc from "fast-check";
import { clientNetwork } from "../../src/http/address.ts";
import { Throttle } from "../../src/issuer/credentials/throttle.ts";
import { loginRefused } from "../../src/issuer/model/api-error.ts";
import { missingRight } from "../../src/issuer/model/rights.ts";
import { schemaObjection } from "../../src/issuer/schema/claim-schema.ts";
import { SEEDED } from "../support/table.ts";

describe("rights", () => {
  it("agree with a plain model: the set of every label that some right spells out", () => {
    const words = ["a", "b", "*", "constructor"];
    const word = fc.constantFrom(...words);
    const groups = fc.array(fc.dictionary(word, fc.dictionary(word, word)), { maxLength: 3 });
    const labels = fc.dictionary(word, fc.oneof(word, fc.array(word, { minLength: 1, maxLength: 2 })), { maxKeys: 3 });
    const verdicts = new Set();
    const property = fc.property(groups, word, labels, (held, service, asked) => {
      const spelt = new Set();
      const each = (text) => (text === "*" ? words : [text]);
      for (const [on, rights] of held.flatMap((group) => Object.entries(group))) {
        if (on !== service) continue;
        for (const [key, value] of Object.entries(rights)) {
          for (const k of each(key)) for (const v of each(value)) spelt.add(`${k}=${v}`);
        }
      }
      const allowed =
        spelt.size > 0 &&
        Object.entries(asked).every(([k, values]) => [values].flat().every((v) => spelt.has(`${k}=${v}`)));
      verdicts.add(allowed);
      return (missingRight(held, service, asked) === undefined) === allowed;
    });
    fc.assert(property, { ...SEEDED, numRuns: 3000 });
    expect(verdicts.size).to.equal(2);
  });
});

describe("claim schemas", () => {
  const allows = (schema, claims) => schemaObjection(schema, claims) === undefined;

  for (const draft of ["draft-04", "draft-06", "draft-07", "draft/2019-09", "draft/2020-12"]) {
    it(`reads ${draft}`, () => {
      const bound = draft === "draft-04" ? { maximum: 3, exclusiveMaximum: true } : { exclusiveMaximum: 3 };
      const schema = { $schema: `http://json-schema.org/${draft}/schema#`, properties: { n: bound } };
      expect([2, 3].map((n) => allows(schema, { n }))).to.deep.equal([true, false]);
      expect([2, 3].map((n) => allows({ properties: schema.properties }, { n }))).to.deep.equal([true, false]);
    });
  }

  it("passes only claims that the schema names", () => {
    const role = { properties: { role: { pattern: "^admin$" } }, patternProperties: { "^x-": { pattern: "^y$" } } };
    for (const schema of [role, { allOf: [{ $ref: "#/$defs/role" }], $defs: { role } }]) {
      const claims = [{ role: "admin", "x-a": "y" }, { role: "y" }, { role: "admin", extra: 1 }, { constructor: 1 }];
      expect(claims.map((each) => allows(schema, each))).to.deep.equal([true, false, false, false]);
    }
    expect(allows({ additionalProperties: true }, { extra: 1 })).to.equal(true);
    expect(allows({ anyOf: [role, {}] }, { role: "root" })).to.equal(false);
  });

  it("does not fall back to a draft that would pass over a rule", () => {
    expect(schemaObjection({ properties: { r: { prefixItems: { const: "u" } } } }, {})).to.contain("not valid");
    expect(schemaObjection({ id: "x", dependentRequired: { r: ["m"] } }, {})).to.contain("not valid");
  });

  it("fetches no $ref, and does not backtrack", () => {
    expect(schemaObjection({ $ref: "http://127.0.0.1:1/schema" }, {})).to.contain("can't resolve reference");
    expect(allows({ $async: true, properties: { a: false } }, { a: 1 })).to.equal(false);
    expect(allows({ properties: { a: { pattern: "^(a+)+$" } } }, { a: `${"a".repeat(5000)}!` })).to.equal(false);
  });
});

describe("the throttle", () => {
  const outcome = (throttle, good, user = "u", address = "192.0.2.1") =>
    throttle
      .attempt(user, address, async () => (good ? "ok" : Promise.reject(loginRefused("no"))))
      .catch(({ status }) => status);
  const times = (count, attempt) => Promise.all(Array.from({ length: count }, attempt));

  it("lets ten guesses through even when they come at once, and slows only that user and address", async () => {
    let now = 0;
    const throttle = new Throttle(() => now);
    expect(await times(12, () => outcome(throttle, false))).to.deep.equal([...Array(10).fill(401), 429, 429]);
    expect([await outcome(throttle, true, "v"), await outcome(throttle, true, "u", "192.0.2.2")]).to.deep.equal([
      "ok",
      "ok",
    ]);
    const seen = [];
    for (const [wait, good] of [
      [4999, true],
      [1, false],
      [9999, true],
      [1, true],
      [0, false],
    ] as any) {
      now += wait;
      seen.push(await outcome(throttle, good));
    }
    expect(seen).to.deep.equal([429, 401, 429, "ok", 401]);
  });

  it("lets any number of good logins through at once", async () => {
    const throttle = new Throttle();
    expect(await times(30, () => outcome(throttle, true))).to.deep.equal(Array(30).fill("ok"));
  });

  it("takes an IPv6 /64 for one client", () => {
    expect(["2001:db8::1", "2001:0db8:0:0:5::", "2001:db8:0:1::1"].map(clientNetwork)).to.deep.equal([
      "2001:db8:0:0",
      "2001:db8:0:0",
      "2001:db8:0:1",
    ]);
  });
});
