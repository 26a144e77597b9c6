import { expect } from "chai";
import fc from "fast-check";
import { schemaObjection } from "../../src/issuer/schema/claim-schema.ts";
import { claimValues } from "../../src/policy/claims.ts";
import { SEEDED } from "../support/table.ts";

const GUEST = { pattern: "^guest$" };
const NOT_ADMIN = { not: { const: "admin" } };
const EITHER = ["string", "array"];

function judges(schema, allowed, refused) {
  for (const claims of allowed) expect(schemaObjection(schema, claims), JSON.stringify(claims)).to.equal(undefined);
  for (const claims of refused) expect(schemaObjection(schema, claims), JSON.stringify(claims)).to.match(/^"?claims/);
}

describe("a schema's keyword, and a value of another type", () => {
  const $defs = { guest: GUEST, "a/b c": GUEST, anchored: { $anchor: "guest", ...GUEST } };
  for (const [role, allowed, refused] of [
    [GUEST, ["guest"], [["admin"], ["guest"], [], 1, true, null, { a: "admin" }]],
    [{ maxLength: 3 }, ["abc"], [12345, ["admin"]]],
    [{ maximum: 3 }, [3], ["9", [9]]],
    [{ minimum: 3 }, [3], ["1", Infinity]],
    [{ items: GUEST }, [["guest"], []], ["admin", [["admin"]], [1]]],
    [{ prefixItems: [GUEST], items: false }, [["guest"]], [[7]]],
    [{ contains: GUEST }, [["guest", 1]], [[1]]],
    [{ properties: { a: GUEST } }, [{ a: "guest" }], ["admin", ["admin"], { a: ["admin"] }]],
    [{ additionalProperties: GUEST }, [{ a: "guest" }], [{ a: ["admin"] }]],
    [{ patternProperties: { "^a": GUEST } }, [{ a: "guest" }], [{ a: ["admin"] }]],
    [{ unevaluatedProperties: GUEST, properties: { n: {} } }, [{ a: "guest", n: 1 }], [{ a: ["admin"] }]],
    [{ type: EITHER, ...GUEST }, ["guest", ["guest"], []], [["guest", "admin"], [1], [["admin"]]]],
    [{ type: "array", items: GUEST, additionalProperties: false }, [["guest"]], [[1]]],
    [{ type: ["object", "array"], properties: { a: GUEST } }, [[{ a: "guest" }]], [[{ a: "admin" }], ["admin"]]],
    [{ type: "array", maximum: 3 }, [[1, 2]], [[9], ["9"]]],
    [{ type: ["string", "null", "integer"], ...GUEST }, [null, 1], [true]],
    [{ enum: ["a", 1], maxLength: 3 }, ["a", 1], [2]],
    [{ allOf: [{ type: EITHER }, GUEST] }, [["guest"]], [["admin"]]],
    [{ anyOf: [{ type: "string" }, { type: "null" }], ...GUEST }, ["guest", null], [1]],
    [{ anyOf: [GUEST, { maximum: 3 }] }, ["guest", 3], ["admin", 9, ["admin"]]],
    [{ anyOf: [GUEST, { items: GUEST }] }, ["guest", ["guest"]], ["admin", ["admin"]]],
    [{ oneOf: [GUEST, { type: "null" }] }, ["guest"], [["admin"]]],
    [{ $ref: "#/$defs/guest" }, ["guest"], [["admin"]]],
    [{ $ref: "#/$defs/a~1b%20c", type: EITHER }, [["guest"]], [["admin"]]],
    [{ $ref: "#guest" }, ["guest"], [["admin"]]],
    [NOT_ADMIN, ["guest"], [["admin"], { a: 1 }]],
    [{ type: EITHER, ...NOT_ADMIN }, [["guest"]], [["guest", "admin"]]],
    [{ not: { type: "string", pattern: "^admin" } }, ["guest"], [["admin"]]],
    [{ not: { anyOf: [{ enum: [0, "root"] }] } }, [1, "1"], ["0", [0]]],
    [{ type: "array", not: { contains: { const: "admin" } } }, [["guest"]], [[["admin"]]]],
    [{ not: { type: "null" } }, ["a", ["a"], 1], [null]],
    [{ if: { type: "string" }, else: { maximum: 3 } }, ["a", 3], [[9]]],
    [{}, ["a", ["a"], { a: 1 }], []],
  ] as any) {
    it(JSON.stringify(role), () => {
      const asClaims = (values) => values.map((value) => ({ role: value }));
      judges({ properties: { role }, $defs }, asClaims(allowed), asClaims(refused));
    });
  }

  it("holds for conditions on the whole login", () => {
    const isAdmin = { properties: { role: { const: "admin" } }, required: ["role"] };
    for (const role of [{}, { type: EITHER }]) {
      for (const rule of [{ not: isAdmin }, { if: { not: isAdmin }, else: false }]) {
        judges({ properties: { role }, ...rule }, [{ role: "guest" }], [{ role: ["admin"] }]);
      }
    }
    const dependent = { additionalProperties: true, dependentSchemas: { a: { properties: { role: GUEST } } } };
    judges(dependent, [{ role: ["admin"] }, { a: 1, role: "guest" }], [{ a: 1, role: ["admin"] }]);
    judges({ properties: { scope: NOT_ADMIN } }, [{ scope: "read write" }], [{ scope: "read admin" }]);
  });

  it("holds through ids and recursion, in every draft", () => {
    for (const draft of ["draft-04", "draft-06", "draft-07", "draft/2019-09", "draft/2020-12"]) {
      const id = draft === "draft-04" ? "id" : "$id";
      const schema = {
        $schema: `http://json-schema.org/${draft}/schema#`,
        [id]: "https://a.test/root",
        properties: { role: { anyOf: [{ $ref: "guest" }, { type: "null" }] }, next: { $ref: "#" } },
        definitions: { guest: { [id]: "guest", ...GUEST } },
      };
      judges(schema, [{ role: null, next: { role: "guest" } }], [{ next: { next: { role: ["admin"] } } }]);
    }
  });

  it("holds for a dotted name beside a nested one", () => {
    const [dotted, nested] = [(role) => ({ "org.role": role }), (role) => ({ org: { role } })];
    for (const rule of [
      { properties: { org: { properties: { role: GUEST } } } },
      { properties: { "org.role": GUEST, org: {} } },
      { patternProperties: { "^org\\.": GUEST } },
    ]) {
      const refused = [dotted("admin"), nested("admin"), dotted(["admin"]), nested(["admin"])];
      const allowed = [dotted("guest"), nested("guest"), { "https://a.test/role": "admin" }];
      judges({ additionalProperties: true, ...rule }, allowed, [
        ...refused,
        { ...nested("guest"), ...dotted("admin") },
      ]);
    }
    expect(schemaObjection({ additionalProperties: true }, { ["a.".repeat(200)]: 1 })).to.contain("255");
  });

  it("lets a route read admin from nothing that a schema for guests allows", () => {
    const { rule } = fc.letrec((tie) => ({
      rule: fc.oneof(
        { maxDepth: 3 },
        fc.constantFrom(GUEST, NOT_ADMIN, { maxLength: 4 }, { maximum: 3 }, { not: { pattern: "^adm" } }),
        tie("rule").map((items) => ({ items })),
        fc.tuple(tie("rule"), tie("rule")).map((anyOf) => ({ anyOf })),
        fc.tuple(tie("rule"), tie("rule")).map((oneOf) => ({ oneOf })),
        fc.constantFrom(GUEST, NOT_ADMIN).map((each) => ({ allOf: [{ type: EITHER }, each] })),
      ),
    }));
    const values = ["guest", "admin", ["guest"], ["admin"], ["guest", "admin"], [1, "admin"], [["admin"]], 1];
    let allowed = 0;
    const property = fc.property(rule, (role) => {
      const passing = values.filter((value) => !schemaObjection({ properties: { role } }, { role: value }));
      allowed += passing.length;
      return passing.every((value) => !claimValues({ role: value }, ["role"]).includes("admin"));
    });
    fc.assert(property, { ...SEEDED, numRuns: 60 });
    expect(allowed).to.be.above(30);
  });
});
