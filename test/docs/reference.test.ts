import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect } from "chai";
import { GENERATED, reference } from "../../scripts/reference.ts";
import { constantOf } from "../../scripts/reference/constants.ts";
import { ROOT } from "../support/programs.ts";

const read = (page: string): string => readFileSync(join(ROOT, page), "utf8");

describe("the manual's reference", () => {
  for (const page of Object.keys(GENERATED)) {
    it(`is current in ${page}: run \`npm run schema\` after a change`, async () => {
      expect(read(page)).to.equal(await reference(page));
    });
  }

  it("explains every hole and warning", () => {
    const codes = constantOf("config/keys/ignore", "WARNING_CODES") as string[];
    expect(codes).to.have.length.above(10);
    expect([...codes].filter((code) => !read("docs/policy-commands.md").includes(`| \`${code}\``))).to.deep.equal([]);
  });

  it("lists every metric", () => {
    const source = read("src/service/admin.ts") + read("src/proxy/telemetry/metrics.ts");
    const names = [...source.matchAll(/"(jwtd_\w+)"/g)].map(([, name]) => name);
    expect(names).to.have.length.above(10);
    expect(names.filter((name) => !read("docs/monitoring.md").includes(`\`${name}\``))).to.deep.equal([]);
  });

  it("has the package's version at the top of the changelog", () => {
    expect(/^## (.*)/m.exec(read("CHANGELOG.md"))?.[1]).to.equal(JSON.parse(read("package.json")).version);
  });
});
