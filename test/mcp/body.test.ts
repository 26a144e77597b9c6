import { expect } from "chai";
import fc from "fast-check";
import { runAtOnce } from "../../src/base/steps.ts";
import { Refusal } from "../../src/http/refusal.ts";
import { readMessages, toolsCalledBy } from "../../src/proxy/mcp/messages.ts";
import { BodyFault, scanJson } from "../../src/proxy/mcp/scan-json.ts";
import { SEEDED } from "../support/table.ts";

const one = fc.constantFrom;

function read(body) {
  const messages = runAtOnce(readMessages(Buffer.from(body)));
  return messages instanceof Refusal ? messages.message : toolsCalledBy(messages.messages);
}

/** JSON.parse, with a number put on each key so that none is lost. Objects become `{pairs}`. */
function parsePairs(text) {
  let count = 0;
  const numbered = text.replace(/"((?:[^"\\]|\\.)*)"(\s*:)?/gs, (all, key, colon) =>
    colon ? `"${count++} ${key}":` : all,
  );
  return JSON.parse(numbered, (_key, value) =>
    value?.constructor === Object
      ? { pairs: Object.entries(value).map(([key, each]) => [key.replace(/^\d+ /, ""), each]) }
      : value,
  );
}

const caseless = (a, b) => typeof a === "string" && a.toUpperCase() === b.toUpperCase();
const toolsBy = (root, get, same) => [
  ...new Set(
    [root]
      .flat()
      .flatMap((each) => (same(get(each, "method"), "tools/call") ? [get(get(each, "params"), "name")] : [])),
  ),
];
const byJsonParse = (text) => toolsBy(JSON.parse(text), (object, key) => object?.[key], Object.is);
const byFirstOfAnyCase = (text) =>
  toolsBy(parsePairs(text), (object, key) => object?.pairs?.find(([name]) => caseless(name, key))?.[1], caseless);

const escaped = (text, at) =>
  `"${text.slice(0, at)}\\u${text.charCodeAt(at).toString(16).padStart(4, "0")}${text.slice(at + 1)}"`;
const spelt = (text) =>
  fc.oneof(
    { arbitrary: one(`"${text}"`, escaped(text, 0), escaped(text, 2)), weight: 6 },
    one(text.toUpperCase(), text.replace("s", "ſ"), text.replace("m", "M")).chain((other) =>
      one(`"${other}"`, escaped(other, 1)),
    ),
  );
const space = one("", "", " ", "\n\t");
const pair = (key, value) =>
  fc.tuple(space, spelt(key), space, value).map(([a, k, b, v]: any) => `${a}${k}${b}:${a}${v}${b}`);
const objectOf = (usual, extra) =>
  fc
    .tuple(fc.tuple(...usual), fc.array(fc.oneof(...usual, ...extra), { maxLength: 1 }))
    .chain((lists) => fc.shuffledSubarray(lists.flat(), { minLength: lists.flat().length }))
    .map((pairs) => `{${pairs.join(",")}}`);
const decoy = one('{"name":"decoy","method":"tools/call"}', '[{"name":"decoy"}]', '"\\",\\"name\\":\\"decoy\\\\"');
const name = fc.oneof(
  { arbitrary: one(spelt("read"), spelt("drop")).chain((each) => each), weight: 9 },
  decoy,
  one("1", "null"),
);
const params = objectOf([pair("name", name)], [pair("arguments", fc.oneof(decoy, fc.json({ maxDepth: 2 })))]);
const method = one("tools/call", "tools/call", "tools/list").chain(spelt);
const message = objectOf([pair("method", method), pair("params", params)], [pair("result", decoy), pair("name", name)]);
const bodies = fc.oneof(
  message,
  fc.array(message, { minLength: 1, maxLength: 2 }).map((all) => `[${all.join(",")}]`),
);

describe("the reading of an MCP body", () => {
  it("finds the tools that JSON.parse finds, and a reader that ignores case and takes the first of two keys, or refuses", () => {
    const seen = { called: 0, ambiguous: 0 };
    const property = fc.property(bodies, (text) => {
      const [own, last, first] = [read(text), byJsonParse(text), byFirstOfAnyCase(text)];
      if (JSON.stringify(last) !== JSON.stringify(first)) seen.ambiguous++;
      if (typeof own === "string") return;
      if (own.length > 0) seen.called++;
      expect([last, first]).to.deep.equal([own, own]);
    });
    fc.assert(property, { ...SEEDED, numRuns: 1500 });
    expect(Math.min(seen.called, seen.ambiguous)).to.be.above(100);
  });

  it("takes for JSON just what JSON.parse does", () => {
    const noise = one(..."{}[]\",:\\ \n\f\0u0-+.eE1/tn'é\u00a0".split(""), "", "\\u12", "//", "NaN");
    const damaged = fc
      .tuple(fc.json({ stringUnit: "grapheme" }), fc.nat(), fc.nat(1), noise)
      .map(([text, place, cut, added]) => {
        const at = place % (text.length + 1);
        return Buffer.from(text.slice(0, at) + added + text.slice(at + cut));
      });
    const outcomes = new Set();
    const faultOf = (run) => {
      try {
        return void run();
      } catch (error) {
        return error;
      }
    };
    const property = fc.property(damaged, (bytes) => {
      const fault = faultOf(() => runAtOnce(scanJson(bytes, () => {})));
      if (fault?.message.startsWith("repeats")) return;
      outcomes.add(!fault);
      expect(fault instanceof BodyFault).to.equal(!!faultOf(() => JSON.parse(bytes.toString())));
    });
    fc.assert(property, { ...SEEDED, numRuns: 3000 });
    expect(outcomes.size).to.equal(2);
  });

  const call = (inside) => `{"method":"tools/call","params":{${inside}}}`;
  for (const [what, body, why] of [
    ["a repeated key", call('"name":"a","n\\u0061me":"b"'), "repeats a key"],
    ["a repeated argument", call('"name":"a","arguments":{"é":1,"\\u00e9":2}'), "repeats a key"],
    ["a key in another case", call('"name":"a","Name":"b"'), 'taken for "name"'],
    ["a long s", '{"method":"tools/call","params":{"name":"a"},"paramſ":{"name":"b"}}', 'taken for "params"'],
    ["a key in wide letters", call('"name":"a","ｎame":"b"'), 'taken for "name"'],
    ["a key with an underscore", '{"me_thod":"tools/call"}', 'taken for "method"'],
    ["a NUL in a key", call('"name\\u0000":"b","name":"a"'), "control character"],
    ["a NUL in a name", call('"name":"drop\\u0000x"'), "control character"],
    ["half a surrogate pair", call('"name":"drop\\ud800"'), "half of a character"],
    ["a prototype", '{"__proto__":{"method":"tools/call"}}', "__proto__"],
    ["a method in another case", '{"method":"Tools/Call "}', 'taken for "tools/call"'],
    ["a method with _ for its slash", '{"method":"tools_call"}', 'taken for "tools/call"'],
    ["a method with . for its slash", '{"method":"tools.call"}', 'taken for "tools/call"'],
    ["a method with one more slash", '{"method":"/tools/call"}', 'taken for "tools/call"'],
    ["a method in a list", '{"method":["tools/call"]}', "not text"],
    ["a name in a list", call('"name":["drop"]'), "not text"],
    ["parameters by position", '{"method":"tools/call","params":["drop"]}', "not text"],
    ["a long name", call(`"name":"${"a".repeat(1025)}"`), "more than 1024"],
    ["a byte-order mark", "\ufeff{}", "byte-order mark"],
    ["UTF-16", Buffer.from("{}", "utf16le"), "not JSON"],
    ["an overlong character", Buffer.from('{"\xc1\xadethod":1}', "latin1"), "not UTF-8"],
    ["two documents", "{}\n{}", "not JSON, at byte 3"],
    ["a batch in a batch", "[[{}]]", "neither"],
    ["JSON in a string", '"{}"', "neither"],
    ["an empty batch", "[]", "empty batch"],
    ["too long a batch", `[${"{},".repeat(1000)}{}]`, "more than 1000"],
    ["deep nesting", `{"a":${"[".repeat(100_000)}`, "512 deep"],
  ]) {
    it(`refuses ${String(what)}`, () => expect(read(body)).to.be.a("string").and.include(why));
  }

  it("leaves the case of arguments alone, and reads answers and long strings", () => {
    expect(
      read(call(`"arguments":{"path":1,"PATH":2,"Name":"${"a\\n".repeat(1e6)}"},"_meta":{},"name":"é"`)),
    ).to.deep.equal(["é"]);
    expect(read('{"id":1,"result":{"name":"a"}}')).to.deep.equal([]);
  });

  it("can pause within a large body", () => {
    expect([...readMessages(Buffer.from(`{"a":[${"{},".repeat(100_000)}1]}`))].length).to.be.above(10);
  });
});
