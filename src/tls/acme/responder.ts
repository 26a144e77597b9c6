import type { Socket } from "node:net";
import { createServer, type SecureContext, type Server } from "node:tls";
import type { Clock } from "../../base/clock.ts";
import { messageOf } from "../../base/errors.ts";
import type { Log } from "../../base/log.ts";
import type { SharedState } from "../../state/shared-state.ts";
import type { AcmeHost } from "../acme-setup.ts";
import { credentialsFrom } from "../certificate-files.ts";
import { ALPN_PROTOCOL, sortHello } from "./hello.ts";
import { AcmeStore, expiryOf, type StoredCertificate } from "./store.ts";

/** How old a certificate's last reading may be, before a handshake starts another. */
const REREAD = 1000;
/** Past this, the handshake waits for that reading. */
const STALE = 60_000;
const WARN_EVERY = 15_000;

interface Held {
  served?: { readonly certificate: StoredCertificate; readonly ca: string | undefined; context: SecureContext };
  readAt: number;
  reading?: Promise<void>;
}

/** What a serving process does for ACME: it shows stored certificates, and answers the challenges of any order. */
export class Responder {
  readonly #state: SharedState;
  readonly #log: Log;
  readonly #clock: Clock;
  readonly #hosts: () => ReadonlyMap<string, AcmeHost> | undefined;
  readonly #held = new Map<string, Held>();
  readonly #handshakeTime: number;
  readonly #validations: Server;
  #warnedAt = -Infinity;

  constructor(
    state: SharedState,
    hosts: () => ReadonlyMap<string, AcmeHost> | undefined,
    { log, clock, handshakeTime }: { log: Log; clock: Clock; handshakeTime: number },
  ) {
    this.#state = state;
    this.#hosts = hosts;
    this.#log = log;
    this.#clock = clock;
    this.#handshakeTime = handshakeTime;
    // A server of its own, so that a challenge's certificate is never shown to others, and no request follows one.
    this.#validations = createServer({
      ALPNProtocols: [ALPN_PROTOCOL],
      handshakeTimeout: handshakeTime,
      SNICallback: (name, done) => void this.#challengeContext(name).then((context) => done(null, context), done),
    })
      .on("tlsClientError", (_error, socket) => socket.destroy())
      .on("secureConnection", (socket) => socket.on("error", () => undefined).destroySoon());
  }

  /** Read when a client first asks, so a start takes no longer for many hosts. Rejects if there is none yet. */
  async contextOf(host: AcmeHost): Promise<SecureContext> {
    const held = this.#held.get(host.name) ?? { readAt: -Infinity };
    this.#held.set(host.name, held);
    const age = this.#clock() - held.readAt;
    const isUsable = held.served !== undefined && expiryOf(held.served.certificate) > this.#clock();
    if (!isUsable || Math.abs(age) > REREAD) {
      held.reading ??= this.#read(host, held).finally(() => (held.reading = undefined));
      if (!isUsable || age > STALE) await held.reading;
    }
    if (held.served === undefined) throw new Error(`${host.name} has no certificate yet`);
    if (held.served.ca !== host.clientAuthorities) held.served = serve(held.served.certificate, host);
    return held.served.context;
  }

  /** The answer to HTTP-01, if an order waits for this token. */
  async keyAuthorization(host: AcmeHost, token: string): Promise<string | undefined> {
    const challenge = await this.#storeOf(host).challenge(host.name);
    return challenge?.keyAuthorization.split(".")[0] === token ? challenge.keyAuthorization : undefined;
  }

  /** Takes a new connection if it is a CA's, for TLS-ALPN-01, and hands any other to `handshake`. */
  take(socket: Socket, handshake: (socket: Socket) => void): void {
    sortHello(socket, this.#handshakeTime, (isValidation) =>
      isValidation ? this.#validations.emit("connection", socket) : handshake(socket),
    );
  }

  /** Forgets the keys of hosts that have left the table. */
  prune(): void {
    for (const name of this.#held.keys()) if (!this.#hosts()?.has(name)) this.#held.delete(name);
  }

  /** What is being served stays, unless the store has a good certificate to replace it. */
  async #read(host: AcmeHost, held: Held): Promise<void> {
    try {
      const known = held.served?.certificate;
      const certificate = await this.#storeOf(host).certificate(host.name, known);
      if (certificate && certificate !== known) held.served = serve(certificate, host);
    } catch (error) {
      if (this.#clock() - this.#warnedAt > WARN_EVERY) {
        this.#warnedAt = this.#clock();
        this.#log.warn({ host: host.name }, `cannot read the stored certificate: ${messageOf(error)}`);
      }
    }
    held.readAt = this.#clock();
  }

  async #challengeContext(name: string): Promise<SecureContext> {
    const host = this.#hosts()?.get(name.toLowerCase());
    const identity = host && (await this.#storeOf(host).challenge(host.name))?.identity;
    if (identity === undefined) throw new Error("no order waits for this name");
    return credentialsFrom(identity.cert, identity.key).context;
  }

  #storeOf({ directory }: AcmeHost): AcmeStore {
    return new AcmeStore(this.#state, directory, this.#log);
  }
}

function serve(certificate: StoredCertificate, { clientAuthorities: ca }: AcmeHost): NonNullable<Held["served"]> {
  return { certificate, ca, context: credentialsFrom(certificate.cert, certificate.key, ca).context };
}

/** Loads this code when it is first called. */
export type GetResponder = () => Promise<Responder>;
