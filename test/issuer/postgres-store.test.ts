import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect } from "chai";
import { openStore } from "../../src/issuer/store/open.ts";
import { cleanUp, tempFolder } from "../support/cleanup.ts";
import { startPostgres } from "../support/databases.ts";
import { CA, SERVER } from "../support/keys.ts";
import { run } from "../support/programs.ts";
import { names, open } from "../support/store.ts";

describe("the PostgreSQL store", () => {
  let postgres;
  before(async function () {
    postgres = await startPostgres(this, SERVER);
  });
  after(cleanUp);

  it("checks a certificate under sslmode=require, and says what to add for a private CA", async () => {
    const [database, ca] = [await postgres.newDatabase(), join(tempFolder(), "ca.crt")];
    writeFileSync(ca, CA.cert);
    const url = `${database}?sslmode=require`;
    const { code, stderr } = await run("jwtd-ctl", ["user", "list", "-c", url]);
    expect(code).to.equal(1);
    expect(stderr).to.not.contain("hunter2");
    const advice = /add (sslrootcert=)FILE to the URL.* or (\S+),/.exec(stderr);
    const misnamed = `${url.replace("127.0.0.1", "127.1")}&sslrootcert=${ca}`;
    const { detail } = await openStore(misnamed).catch((error) => error);
    const added = /or add (\S+) to the URL/.exec(detail)[1];
    for (const mended of [`${url}&${advice[1]}${ca}`, `${url}&${advice[2]}`, `${misnamed}&${added}`]) {
      expect(await names(await open(mended), "user")).to.deep.equal([]);
    }
  });
});
