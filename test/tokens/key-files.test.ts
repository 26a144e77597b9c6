import { execFileSync } from "node:child_process";
import { createPublicKey, createSecretKey, randomBytes } from "node:crypto";
import { readFileSync } from "node:fs";
import { expect } from "chai";
import { parseKeys, parsePrivateKey } from "../../src/auth/jwt/keys.ts";
import { FORGED, signedClaims } from "../../src/auth/jwt/signature.ts";
import { keysInFiles } from "../../src/issuer/tokens/signer.ts";
import { cleanUp, tempFolder } from "../support/cleanup.ts";
import { ISSUER, keyPair, sign, STRANGER } from "../support/keys.ts";
import { opensslFor, permutations } from "../support/openssl.ts";
import { need } from "../support/programs.ts";
import { siteFolder } from "../support/proxy.ts";

const passes = async (text, key, header = {}) =>
  (await signedClaims(await sign({}, key, header), parseKeys(text))) !== FORGED;
const bare = (pem) => pem.replace(/-----.*-----|\n/g, "");
const read = (text) => {
  const warnings = [];
  return { keys: parseKeys(text, (message) => warnings.push(message)).length, warnings };
};

describe("a chain in a key file", () => {
  let root, middle, leaf, other;
  before(function () {
    const tool = opensslFor(this);
    ({ root, middle, leaf } = tool.chain());
    other = tool.issue("other", { ca: true });
  });
  after(cleanUp);
  const signers = (held) =>
    Promise.all([root, middle, leaf, other].map((key) => passes(held.map(({ cert }) => cert).join(""), key)));

  it("lets only the leaf sign, in any order, beside a self-signed certificate", async () => {
    for (const order of permutations([root, middle, leaf, other])) {
      expect(await signers(order)).to.deep.equal([false, false, true, true]);
    }
    expect(await signers([root, root, leaf, middle, leaf])).to.deep.equal([false, false, true, false]);
  });

  it("lets no authority sign for a link that is missing or damaged", async () => {
    expect(await signers([root, leaf])).to.deep.equal([false, false, true, false]);
    expect(read(root.cert + leaf.cert).warnings[0]).to.contain("a link missing");
    for (const broken of [leaf.cert.replace("MII", "AAA"), leaf.cert.slice(0, 200), leaf.cert.slice(200)]) {
      expect(() => parseKeys(root.cert + middle.cert + broken)).to.throw("is damaged");
    }
  });

  it("may be under a kid, or in a JWK's x5c", async () => {
    const map = JSON.stringify({ a: root.cert + leaf.cert + middle.cert, b: other.cert });
    const tries = [passes(map, leaf, { kid: "a" }), passes(map, root, { kid: "a" }), passes(map, other, { kid: "a" })];
    expect(await Promise.all(tries)).to.deep.equal([true, false, false]);
    const jwk = JSON.stringify({ kty: "EC", x5c: [bare(leaf.cert), bare(middle.cert)] });
    expect([await passes(jwk, leaf), await passes(jwk, middle)]).to.deep.equal([true, false]);
  });

  it("has a limit", () => expect(() => parseKeys(leaf.cert.repeat(101))).to.throw("101 certificates"));
});

describe("a key file", () => {
  it("may hold PEM as YAML, JSON or a variable leaves it", () => {
    const rsa = keyPair("rsa");
    for (const reshape of [
      (pem) => pem.replace(/^/gm, "  \t"),
      (pem) => pem.replaceAll("\n", " "),
      (pem) => pem.replaceAll("\n", ""),
      (pem) => pem.replaceAll("\n", "\r"),
      (pem) => pem.replaceAll("\n", "\\r\\n"),
      (pem) => `KEY=${JSON.stringify(pem).replaceAll("/", "\\/")}`,
    ]) {
      expect(parseKeys(reshape(ISSUER.pem + rsa.pem))[1].material.equals(rsa.publicKey)).to.equal(true);
      expect(parsePrivateKey(reshape(rsa.privatePem)).equals(rsa.privateKey)).to.equal(true);
    }
    expect(parseKeys(`${bare(rsa.pem)}\n`)[0].material.equals(rsa.publicKey)).to.equal(true);
  });

  it("trusts no key that is commented out", () => {
    for (const mark of ["# ", "  // ", ";"]) {
      for (const pem of [STRANGER.pem, STRANGER.pem.replaceAll("\n", "\\n")]) {
        expect(read(`${pem.replace(/^/gm, mark)}\n${ISSUER.pem}`)).to.deep.equal({ keys: 1, warnings: [] });
      }
    }
  });

  it("warns of a second key that cannot be read", () => {
    for (const broken of [
      STRANGER.pem.slice(0, -10),
      STRANGER.pem.replace("MF", "!"),
      STRANGER.pem.replace("MF", "AA"),
    ]) {
      expect(read(ISSUER.pem + broken)).to.deep.equal({
        keys: 1,
        warnings: ["a key is left out: the PUBLIC KEY at line 5 is damaged, or of an unknown kind"],
      });
    }
    const keys = [ISSUER.jwk, { ...STRANGER.jwk, use: "enc" }, { ...STRANGER.jwk, x: "AA", kid: "b" }];
    expect(read(JSON.stringify({ keys })).warnings).to.deep.equal([
      'a key is left out: key "b": the JWK is damaged, or of an unknown kind',
    ]);
  });

  it("may hold what ssh-keygen writes", function () {
    const [program, folder] = [need(this, "ssh-keygen"), tempFolder()];
    for (const kind of ["rsa -b 2048", "ecdsa -b 256", "ecdsa -b 384", "ecdsa -b 521", "ed25519"]) {
      const file = `${folder}/${kind}`;
      execFileSync(program, ["-q", "-t", ...kind.split(" "), "-N", "", "-f", file]);
      const line = readFileSync(`${file}.pub`, "utf8");
      const [{ material }] = parseKeys(line);
      if (kind === "ed25519") {
        const raw = Buffer.from(line.split(" ")[1], "base64").subarray(-32);
        expect(material.export({ format: "jwk" }).x).to.equal(raw.toString("base64url"));
      } else {
        expect(
          material.equals(createPublicKey(execFileSync(program, ["-e", "-m", "PKCS8", "-f", `${file}.pub`]))),
        ).to.equal(true);
      }
      expect(() => parseKeys(readFileSync(file, "utf8"))).to.throw("give its .pub file");
    }
  });

  it("may hold a secret as a JWK, which the issuer never publishes", async () => {
    const bytes = randomBytes(64);
    const text = JSON.stringify({ kty: "oct", k: bytes.toString("base64url"), alg: "HS384" });
    const signed = (alg) => passes(text, { alg, privateKey: createSecretKey(bytes) });
    expect([await signed("HS384"), await signed("HS256")]).to.deep.equal([true, false]);
    const { folder } = siteFolder("", { "a.key": ISSUER.privatePem, "old.json": text });
    expect(() => keysInFiles(`${folder}/a.key`, [`${folder}/old.json`])).to.throw("cannot be published");
  });

  it("may hold a JWK with its unused members empty", async () => {
    const jwk = { ...ISSUER.jwk, key_ops: [], x5c: [], oth: null, d: null, alg: null, use: "", kid: null };
    expect(await passes(JSON.stringify({ keys: [jwk] }), ISSUER)).to.equal(true);
    expect(await passes(JSON.stringify([jwk]), ISSUER)).to.equal(true);
    expect(() => parseKeys(JSON.stringify({ ...jwk, key_ops: ["encrypt"] }))).to.throw("not for signatures");
  });
});
