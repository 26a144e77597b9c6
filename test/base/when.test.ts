import { expect } from "chai";
import { parseWhen } from "../../src/base/when.ts";

const DAY = 86_400_000;

describe("a time on the command line", () => {
  it("is a duration from now, in weeks too, or a date in UTC", () => {
    const times = [parseWhen("7d", 0), parseWhen("2w", 0), parseWhen(" 1d ", DAY, -1), parseWhen("1970-01-03", 0)];
    expect(times).to.deep.equal([7 * DAY, 14 * DAY, 0, 2 * DAY]);
  });

  it("is refused if it names no day or no zone", () => {
    expect(() => parseWhen("2030-02-30", 0)).to.throw("no date");
    expect(() => parseWhen("2030-01-01 12:00", 0)).to.throw("no time zone");
  });
});
