import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { buffer } from "node:stream/consumers";
import { setImmediate } from "node:timers/promises";
import { brotliDecompressSync, createBrotliDecompress, createGunzip, gunzipSync, gzipSync } from "node:zlib";
import { expect } from "chai";
import fc from "fast-check";
import { PUBLIC, startProxy, tableOf } from "../support/proxy.ts";
import { startBackend } from "../support/servers.ts";
import { SEEDED } from "../support/table.ts";
import { until } from "../support/wait.ts";

const TEXT = "a line of text, again and again\n".repeat(200);
const DECODERS = { br: brotliDecompressSync, gzip: gunzipSync };
const decoded = ({ headers, bytes }) => (DECODERS[headers["content-encoding"]] ?? ((same) => same))(bytes);
const accepting = (coding = "gzip, br", more = {}) => ({ headers: { "accept-encoding": coding, ...more } });

/** The backend answers with TEXT, and with the status and headers that the query names. */
function asAsked(request, response) {
  const { status = 200, size, ...headers } = Object.fromEntries(new URL(request.url, "http://a").searchParams) as any;
  const body = TEXT.slice(0, size);
  response
    .writeHead(Number(status), { "content-type": "text/html", "content-length": body.length, ...headers })
    .end(body);
}

async function start(handler: any = asAsked, limits = {}, routes: any = PUBLIC) {
  const backend = await startBackend(handler);
  const proxy = await startProxy(tableOf(backend, routes, { compress: true }), { limits });
  const get = (answer = {}, options: any = accepting()) =>
    proxy.request(`/?${new URLSearchParams(answer).toString()}`, options);
  const codingOf = async (...args) => (await get(...args)).headers["content-encoding"];
  return { ...proxy, backend, get, codingOf };
}

describe("compress", () => {
  it("chooses the coding that the client prefers", async () => {
    const { get } = await start();
    for (const [accepted, coding] of [
      ["gzip, deflate, br, zstd", "br"],
      ["GZIP", "gzip"],
      ["br;q=0.5, gzip; q=0.8", "gzip"],
      ["br;q=0, *", "gzip"],
      ["*;q=0", undefined],
      ["identity, gzip;q=0.1", undefined],
      ["zstd", undefined],
      ["", undefined],
    ]) {
      const answer = await get({}, accepting(accepted));
      expect([answer.headers["content-encoding"], answer.headers.vary], accepted).to.deep.equal([
        coding,
        "Accept-Encoding",
      ]);
      expect(decoded(answer).toString()).to.equal(TEXT);
    }
  });

  it("takes text, scripts, JSON, SVG and WebAssembly of 1 KiB or more, and nothing else", async () => {
    const { codingOf } = await start();
    const taken =
      "text/css application/javascript application/json application/ld+json application/x-ndjson image/svg+xml application/wasm";
    for (const type of taken.split(" ")) {
      expect(await codingOf({ "content-type": `${type}; a=b` }), type).to.equal("br");
    }
    for (const type of "image/png text/event-stream application/grpc+json application/zip".split(" ")) {
      expect(await codingOf({ "content-type": type }), type).to.equal(undefined);
    }
    expect([await codingOf({ size: 1023 }), await codingOf({ size: 1024 })]).to.deep.equal([undefined, "br"]);
  });

  it("leaves alone ranges, no-transform, digests, what is encoded, and a route that says no", async () => {
    const { codingOf, request } = await start(asAsked, {}, [
      { path: "/plain", public: true, compress: false },
      ...PUBLIC,
    ]);
    expect([
      await codingOf({ status: 206, "content-range": "bytes 0-6399/9000" }),
      await codingOf({ "cache-control": "max-age=1, no-transform" }),
      await codingOf({}, accepting("br", { "cache-control": "no-transform" })),
      await codingOf({ "content-digest": "sha-256=:AA==:" }),
      (await request("/plain", accepting())).headers["content-encoding"],
    ]).to.deep.equal(Array(5).fill(undefined));
    const packed = gzipSync(randomBytes(2000));
    const other = await start((_, response) =>
      response.writeHead(200, { "content-type": "text/plain", "content-encoding": "gzip" }).end(packed),
    );
    expect((await other.get()).bytes).to.deep.equal(packed);
  });

  it("gives another site's request with a cookie or Basic only code compressed", async () => {
    const { codingOf } = await start();
    for (const credential of [{ cookie: "a=b" }, { authorization: "Basic YTpi" }]) {
      const from = (site?) => accepting("br", { ...credential, ...(site && { "sec-fetch-site": site }) });
      const pages = [];
      for (const site of [undefined, "cross-site", "same-site", "same-origin", "none"]) {
        pages.push(await codingOf({}, from(site)));
      }
      expect(pages).to.deep.equal([undefined, undefined, undefined, "br", "br"]);
      expect(await codingOf({ "content-type": "text/javascript" }, from("cross-site"))).to.equal("br");
    }
    expect(await codingOf({}, accepting("br", { authorization: "Bearer a" }))).to.equal("br");
  });

  it("gives a weak tag that revalidates and guards a write, and HEAD the headers of GET", async () => {
    const { get, request2, backend } = await start();
    const stated = { etag: '"v1"', "accept-ranges": "bytes", vary: "Origin" };
    const [full, head] = [await get(stated), await get(stated, { ...accepting(), method: "HEAD" })];
    const head2 = await request2(`/?${new URLSearchParams(stated).toString()}`, { ...accepting(), method: "HEAD" });
    for (const { headers } of [full, head, head2]) {
      expect(headers).to.include({ etag: 'W/"v1+jwtd"', "content-encoding": "br", vary: "Origin, Accept-Encoding" });
      expect(headers).to.not.have.any.keys("content-length", "accept-ranges");
    }
    expect(head.bytes.length + head2.bytes.length).to.equal(0);
    const { etag } = full.headers;
    const conditions = { "if-none-match": `"v0", ${etag}`, "if-match": etag, "if-range": etag };
    const again = await get({ status: 304, etag: '"v1"' }, accepting("br", conditions));
    expect([again.status, again.headers.etag, again.headers.vary]).to.deep.equal([304, etag, "Accept-Encoding"]);
    const seen = { "if-none-match": '"v0", "v1"', "if-match": '"v1"', "if-range": etag };
    expect(backend.requests.items.at(-1).headers).to.include(seen);
  });

  for (const [coding, decoder] of Object.entries({ br: createBrotliDecompress, gzip: createGunzip })) {
    it(`holds back nothing that the backend has flushed, in ${coding}`, async () => {
      let open;
      const { stream } = await start((_, response) =>
        (open = response.writeHead(200, { "content-type": "text/plain" })).flushHeaders(),
      );
      const lines = (await stream("/", accepting(coding))).pipe(decoder());
      for (const line of ["one", "two"]) {
        open.write(line);
        expect(String(await once(lines, "data"))).to.equal(line);
      }
    });
  }

  it("sends plain past its bound, and frees a place when a client leaves", async () => {
    const { stream, codingOf } = await start(
      (request, response) =>
        request.url === "/open"
          ? response.writeHead(200, { "content-type": "text/plain" }).write(TEXT)
          : asAsked(request, response),
      { encoders: 1 },
    );
    const first = await stream("/open", accepting());
    expect([first.headers["content-encoding"], await codingOf()]).to.deep.equal(["br", undefined]);
    first.destroy();
    await until(codingOf);
  });

  it("pauses a backend whose client does not read", async () => {
    let [sent, blocked] = [0, undefined];
    const { stream, get } = await start(async (request, response) => {
      if (request.url !== "/big") return asAsked(request, response);
      response.writeHead(200, { "content-type": "text/plain" });
      for (; sent < 600; sent++) {
        if (!response.write(randomBytes(65_536))) await (blocked = once(response, "drain"));
      }
      response.end();
    });
    const big = await stream("/big", accepting("gzip"));
    await until(async () => {
      const before = blocked;
      for (let turn = 0; turn < 5; turn++) await get();
      return before === blocked;
    });
    expect(sent).to.be.below(500);
    expect(gunzipSync(await buffer(big)).length).to.equal(600 * 65_536);
  });

  it("gives the same bytes for any answer in any pieces, and never lets a cut-off one look whole", async () => {
    let plan;
    const proxy = await start(async (_, response) => {
      const { pieces, hasLength, isCut } = plan;
      const length = Buffer.concat(pieces).length + Number(isCut);
      response
        .writeHead(200, { "content-type": "text/plain", ...(hasLength && { "content-length": length }) })
        .flushHeaders();
      for (const [at, piece] of pieces.entries()) {
        response.write(piece);
        if (at % 2) await setImmediate();
      }
      if (isCut) await plan.hasHead.then(() => response.socket.end());
      else response.end();
    });
    const on = proxy.session();
    const piece = fc
      .tuple(fc.uint8Array({ maxLength: 300, size: "max" }), fc.constantFrom(1, 1, 5, 400))
      .map(([bytes, times]) => Buffer.concat(Array(times).fill(bytes)));
    const plans = fc.record({
      pieces: fc.array(piece, { maxLength: 8 }),
      coding: fc.constantFrom("br", "gzip"),
      hasLength: fc.boolean(),
      isCut: fc.boolean(),
      isHttp2: fc.boolean(),
    });
    let compressed = 0;
    const property = fc.asyncProperty(plans, async (each) => {
      let seen;
      plan = { ...each, hasHead: new Promise((resolve) => (seen = resolve)) };
      const { headers } = accepting(each.coding);
      const call = each.isHttp2
        ? on.request({ ":path": "/", ":authority": "api.test", ...headers })
        : await proxy.stream("/", { headers });
      const [head] = each.isHttp2 ? await once(call, "response") : [call.headers];
      const chunks = [];
      call.on("error", () => {}).on("data", (chunk) => chunks.push(chunk));
      await new Promise((resolve) => (call.once("close", resolve), seen()));
      const read = () => decoded({ headers: head, bytes: Buffer.concat(chunks) });
      expect(each.isHttp2 ? call.rstCode === 0 : call.complete).to.equal(!each.isCut);
      if (!each.isCut) expect(read().equals(Buffer.concat(each.pieces))).to.equal(true);
      else if (head["content-encoding"] && chunks.length > 0) expect(read).to.throw();
      if (head["content-encoding"]) compressed++;
    });
    await fc.assert(property, { ...SEEDED, numRuns: 120 });
    expect(compressed).to.be.above(60);
  });
});
