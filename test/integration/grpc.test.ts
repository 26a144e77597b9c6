import { once } from "node:events";
import { promisify } from "node:util";
import * as grpc from "@grpc/grpc-js";
import { expect } from "chai";
import { cleanUp, onCleanup } from "../support/cleanup.ts";
import { CA, sign } from "../support/keys.ts";
import { startProxy, tableOf } from "../support/proxy.ts";
import { freePort } from "../support/servers.ts";
import { Arrivals } from "../support/wait.ts";

const codec = {
  requestSerialize: (text) => Buffer.from(text),
  responseSerialize: (text) => Buffer.from(text),
  requestDeserialize: String,
  responseDeserialize: String,
};
const method = (name, requestStream = false, responseStream = false) => [
  name,
  { path: `/t.T/${name}`, requestStream, responseStream, ...codec },
];
const SERVICE = Object.fromEntries([
  method("unary"),
  method("up", true),
  method("down", false, true),
  method("both", true, true),
  method("admin"),
  method("dead"),
  method("absent"),
]);
const metadata = (entries) => grpc.Metadata.fromHttp2Headers(entries);

describe("gRPC", () => {
  let client, token, server;
  const calls = new Arrivals();
  before(async () => {
    server = new grpc.Server();
    server.addService(SERVICE, {
      unary: ({ request, metadata: sent }, done) =>
        request === "fail"
          ? done({ code: grpc.status.NOT_FOUND, details: "no such thing" })
          : done(null, request, metadata({ seen: sent.get("x-user")[0] })),
      up: async (call, done) => done(null, (await call.toArray()).join("+")),
      down: (call) => (call.write("1"), call.write("2"), call.end()),
      both: (call) => (
        calls.add(call),
        call.on("data", (text) => call.write(text.toUpperCase())).on("end", () => call.end())
      ),
    });
    const port = await promisify(server.bindAsync.bind(server))("127.0.0.1:0", grpc.ServerCredentials.createInsecure());
    const routes = [
      { path: "/t.T/admin", require: { role: "admin" } },
      { path: "/t.T/dead", authenticated: true, backend: `h2c://127.0.0.1:${await freePort()}` },
      { path: "/t.T", authenticated: true },
    ];
    const proxy = await startProxy(tableOf(`h2c://127.0.0.1:${port}`, routes, { identity: { "X-User": "sub" } }));
    const options = {
      "grpc.ssl_target_name_override": "api.test",
      "grpc.default_authority": "api.test",
      "grpc.enable_http_proxy": 0,
    };
    client = new (grpc.makeGenericClientConstructor(SERVICE, "T"))(
      `127.0.0.1:${proxy.port}`,
      grpc.credentials.createSsl(Buffer.from(CA.cert)),
      options,
    );
    onCleanup(() => (client.close(), server.forceShutdown()));
    token = metadata({ authorization: `Bearer ${await sign()}` });
  });
  after(cleanUp);

  const unary = async (name, request, sent = token) => {
    let response;
    const [status] = await once(
      client[name](request, sent, (_error, value) => (response = value)),
      "status",
    );
    return { ...status, response };
  };

  it("carries a unary call, with its trailers and its errors", async () => {
    const { response, metadata: trailers } = await unary("unary", "x".repeat(1 << 20));
    expect([response.length, trailers.get("seen")]).to.deep.equal([1 << 20, ["alice"]]);
    expect(await unary("unary", "fail")).to.include({ code: grpc.status.NOT_FOUND, details: "no such thing" });
    expect(await unary("absent", "")).to.include({ code: grpc.status.UNIMPLEMENTED });
  });

  it("carries streams up, down and both ways", async () => {
    const joined = await new Promise((resolve) => {
      const call = client.up(token, (error, value) => resolve(error ?? value));
      call.write("a");
      call.end("b");
    });
    expect([joined, await client.down("x", token).toArray()]).to.deep.equal(["a+b", ["1", "2"]]);
    const call = client.both(token);
    for (const text of ["a", "b"]) {
      call.write(text);
      expect(await once(call, "data")).to.deep.equal([text.toUpperCase()]);
    }
    expect((await once(call.end(), "status"))[0].code).to.equal(grpc.status.OK);
  });

  it("refuses with the right status", async () => {
    expect(await unary("unary", "", metadata({}))).to.include({ code: grpc.status.UNAUTHENTICATED });
    expect(await unary("admin", "")).to.include({
      code: grpc.status.PERMISSION_DENIED,
      details: 'insufficient_scope: the token lacks label role = "admin"',
    });
    expect(await unary("dead", "")).to.include({ code: grpc.status.UNAVAILABLE });
  });

  it("passes on a cancellation, and the server's death", async () => {
    const [cancelled, orphaned] = [client.both(token).on("error", () => {}), client.both(token)];
    for (const call of [cancelled, orphaned]) await once((call.write("a"), call), "data");
    cancelled.cancel();
    await once(calls.items.at(-2), "cancelled");
    server.forceShutdown();
    expect((await once(orphaned, "error"))[0].code).to.equal(grpc.status.UNAVAILABLE);
  });
});
