import { constants } from "node:crypto";
import { createServer as createPlainServer, type Server } from "node:http";
import { createServer as createTlsServer, Server as TlsServer } from "node:https";
import { Server as NetServer, type Socket } from "node:net";
import { setTimeout } from "node:timers/promises";
import type { SecureContextOptions, TLSSocket } from "node:tls";
import { type Address, listen, plainAddress, type TrustedProxies } from "../../http/address.ts";
import type { Limits } from "../../http/limits.ts";
import { Refusal } from "../../http/refusal.ts";
import type { GetResponder } from "../../tls/acme/responder.ts";
import type { Certificates } from "../../tls/certificates.ts";
import { provenBy } from "../../tls/client-certificates.ts";
import { PROTOCOLS } from "../../tls/settings.ts";
import { type Exchange, introduce, type Peer, relay, type RequestHandler } from "./exchange.ts";
import { answerAndClose, http1Options, serveHttp1 } from "./http1-server.ts";
import { Http2Server } from "./http2-server.ts";
import { OpenExchanges } from "./open-exchanges.ts";
import { readProxyHeader } from "./proxy-header.ts";

const DRAIN_POLL = 25;
/** An idle connection may have a request on its way, so it is given this long. */
const DRAIN_QUIET = 500;
const USE_HTTPS = new Refusal("bad_request", "this port speaks HTTPS, and the request was plain HTTP: use https://");

/** One port, with or without TLS, that speaks HTTP/1.1 and HTTP/2. */
export class Listener implements RequestHandler {
  /** The peers whose new connections must begin with a PROXY header. */
  balancers: TrustedProxies | undefined;
  readonly #handler: RequestHandler;
  readonly #server: Server;
  readonly #http2: Http2Server;
  readonly #sockets = new Set<Socket>();
  readonly #underWay: OpenExchanges;
  #certificates: Certificates | undefined;
  readonly #acme: GetResponder | undefined;
  #leaving = false;

  /** With no certificates it serves plain HTTP. */
  constructor(handler: RequestHandler, certificates: Certificates | undefined, limits: Limits, acme?: GetResponder) {
    this.#handler = handler;
    this.#acme = acme;
    this.#certificates = certificates;
    this.#underWay = new OpenExchanges(limits.sendTime);
    this.#http2 = new Http2Server(this, limits);
    this.#server = certificates ? this.#tlsServer(certificates, limits) : this.#plainServer(limits);
    this.#server.maxConnections = limits.connections;
    const serve = takeOver(this.#server, "connection");
    this.#server.on("connection", (socket: Socket) => {
      // A tunnel or an event stream may be quiet for ever, and only this finds that its client's machine has gone.
      socket.setKeepAlive(true, limits.probeTime);
      this.#sockets.add(socket);
      socket.on("close", () => this.#sockets.delete(socket));
      if (this.balancers?.has(plainAddress(socket.remoteAddress))) this.#unwrap(socket, limits.handshakeTime, serve);
      else serve(socket);
    });
  }

  get connections(): number {
    return this.#sockets.size;
  }

  admit(exchange: Exchange): void {
    this.#underWay.add(exchange);
    if (this.#leaving) exchange.makeLast();
    this.#handler.admit(exchange);
  }

  turnedAway(peer: Peer, refusal: Refusal): void {
    this.#handler.turnedAway(peer, refusal);
  }

  async listen(address: Address, warn: (message: string) => void): Promise<Address> {
    const bound = await listen(this.#server, address);
    let warnedAt = -Infinity;
    const warnRarely = (message: string): void => {
      if (performance.now() - warnedAt < 1000) return;
      warnedAt = performance.now();
      warn(message);
    };
    this.#server.on("error", (error) => warnRarely(`cannot accept a connection: ${error.message}`));
    this.#server.on("drop", () =>
      warnRarely(`connections are refused: "maxConnections" is ${this.#server.maxConnections}`),
    );
    return bound;
  }

  /** New connections get these; open ones carry on. */
  use(certificates: Certificates | undefined): void {
    if (!certificates || !(this.#server instanceof TlsServer)) return;
    this.#certificates = certificates;
    this.#server.setSecureContext(defaultContext(certificates));
  }

  useTicketKeys(keys: Buffer): void {
    if (this.#server instanceof TlsServer) this.#server.setTicketKeys(keys);
  }

  /** Takes no new connection, and gives the requests under way this long to end. */
  async close(grace: number): Promise<void> {
    this.#leaving = true;
    // The HTTP server's own close() would cut idle connections at once.
    NetServer.prototype.close.call(this.#server);
    this.#http2.goAway();
    let busyAt = performance.now();
    for (
      const deadline = busyAt + grace;
      this.#sockets.size > 0 && performance.now() < Math.min(deadline, busyAt + DRAIN_QUIET);
    ) {
      await setTimeout(DRAIN_POLL);
      if (this.#underWay.size > 0) busyAt = performance.now();
    }
    this.#server.close();
    this.#underWay.close();
    await Promise.all(
      [...this.#sockets].map((socket) => new Promise((closed) => socket.destroy().once("close", closed))),
    );
  }

  #unwrap(socket: Socket, time: number, serve: (socket: Socket) => void): void {
    const balancer = introduce(socket, false, undefined);
    readProxyHeader(socket, time, (outcome) => {
      if (outcome instanceof Refusal) return this.turnedAway(balancer, outcome);
      relay(socket, outcome);
      serve(socket);
    });
  }

  // Node's combined server ignores the HTTP/1.1 limits, so each protocol keeps its own, and is handed its connections.

  #tlsServer(certificates: Certificates, limits: Limits): Server {
    const acme = this.#acme!;
    const current = (): Certificates => this.#certificates!;
    const server = createTlsServer({
      ...http1Options(limits),
      ...defaultContext(certificates),
      ALPNProtocols: PROTOCOLS,
      // A client certificate is judged below, where its refusal can be logged.
      rejectUnauthorized: false,
      handshakeTimeout: limits.handshakeTime,
      SNICallback(this: TLSSocket, name, done) {
        current().choose(this, name, acme, done);
      },
    });
    const http1 = this.#http1(server, "secureConnection", limits);
    const ordinary = takeOver(server, "connection");
    const handshake = (socket: Socket): void => {
      if (!current().hasAcme) return ordinary(socket);
      acme().then(
        (responder) => responder.take(socket, ordinary),
        () => socket.destroy(),
      );
    };
    server.on("connection", (socket: Socket) =>
      peek(socket, limits.handshakeTime, (start) => {
        // A method starts with a capital, and no TLS record does.
        if (!/^[A-Z]/.test(start)) return handshake(socket);
        this.turnedAway(introduce(socket, false, undefined), USE_HTTPS);
        answerAndClose(socket, USE_HTTPS, limits);
      }),
    );
    return server.on("secureConnection", (socket: TLSSocket) => {
      socket.disableRenegotiation();
      const proven = provenBy(socket);
      const peer = introduce(socket, true, proven instanceof Refusal ? undefined : proven);
      if (proven instanceof Refusal) {
        this.turnedAway(peer, proven);
        socket.destroy();
      } else if (socket.alpnProtocol === "h2") this.#http2.take(socket, peer);
      else http1(socket);
    });
  }

  #plainServer(limits: Limits): Server {
    const server = createPlainServer(http1Options(limits));
    const http1 = this.#http1(server, "connection", limits);
    return server.on("connection", (socket: Socket) => {
      const peer = introduce(socket, false, undefined);
      peek(socket, limits.headersTime, (start) => {
        // RFC 9113 §3.3: a client that knows it may speak HTTP/2 starts with this.
        if (start === "PRI ") this.#http2.take(socket, peer);
        else http1(socket);
        socket.resume();
      });
    });
  }

  #http1(server: Server, event: string, limits: Limits): (socket: Socket) => void {
    const watch = serveHttp1(server, this, limits);
    const serve = takeOver(server, event);
    return (socket) => {
      serve(socket);
      watch(socket);
    };
  }
}

/** Shows a connection's first four bytes, and leaves them to be read. One that sends none in time is closed. */
function peek(socket: Socket, time: number, then: (start: string) => void): void {
  const hangUp = (): void => void socket.destroy();
  socket.setTimeout(time, hangUp).on("error", hangUp).on("end", hangUp);
  socket.once("data", (first: Buffer) => {
    socket.setTimeout(0, hangUp).off("end", hangUp).pause().unshift(first);
    then(first.toString("latin1", 0, 4));
  });
}

function takeOver(server: Server, event: string): (socket: Socket) => void {
  const [listener] = server.listeners(event) as ((socket: Socket) => void)[];
  server.removeAllListeners(event);
  return listener!.bind(server);
}

/** Where any host wants client certificates, no session is resumed: each connection proves itself. */
function defaultContext({ fallback, wantsClients }: Certificates): SecureContextOptions {
  return { ...fallback, secureOptions: wantsClients ? constants.SSL_OP_NO_TICKET : undefined };
}
