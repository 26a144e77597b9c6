import { isIP } from "node:net";
import { setTimeout as delay } from "node:timers/promises";
import { createClient, ErrorReply } from "@redis/client";
import { messageOf } from "../base/errors.ts";
import type { Log } from "../base/log.ts";

/** In milliseconds. */
export interface RedisTimes {
  /** How long a command may take, unless its caller says otherwise. */
  readonly command: number;
  /** The pause before each PING, and before each new connection. */
  readonly interval: number;
  /** How long connecting or a PING may take before the connection is given up. */
  readonly silence: number;
}

const TIMES: RedisTimes = { command: 250, interval: 500, silence: 3000 };
const MAX_COMMANDS = 10_000;
const START_PATIENCE = 1000;

type Client = ReturnType<typeof createClient>;

/** Redis gave no usable answer. If the command was sent, it may have run all the same. */
export class RedisDown extends Error {}

/** One connection to Redis, which is replaced when it breaks, goes silent or leads to a replica. */
export class Redis {
  readonly #url: string;
  readonly #log: Log;
  readonly #times: RedisTimes;
  /** Why the server that answers cannot be used, if it cannot. */
  fault: string | undefined;
  #client: Client | undefined;
  #state: "new" | "up" | "down" | "closed" = "new";

  private constructor(url: string, log: Log, times: RedisTimes) {
    this.#url = url;
    this.#log = log;
    this.#times = times;
  }

  /** Waits briefly for the first connection, and resolves without one too. `fault` tells of a server that cannot be used. */
  static async open(url: string, log: Log, times: RedisTimes = TIMES): Promise<Redis> {
    const redis = new Redis(url, log, times);
    await new Promise<void>((resolve, reject) => {
      setTimeout(resolve, START_PATIENCE).unref();
      redis.#stayConnected(resolve).catch(reject);
    });
    return redis;
  }

  /** Rejects with `RedisDown`, at once while Redis is down, or with the error that Redis answered. */
  async send<Reply = unknown>(command: readonly string[], timeout: number = this.#times.command): Promise<Reply> {
    const client = this.#client;
    if (this.#state !== "up" || client === undefined) throw new RedisDown("Redis is down");
    try {
      return await within(timeout, client.sendCommand<Reply>(command));
    } catch (error) {
      if (error instanceof ErrorReply) {
        if (!error.message.includes("READONLY")) throw error;
        // A failover has made this server a replica, and a new connection finds the primary.
        end(client);
      }
      this.#down(error);
      throw new RedisDown(`Redis is down: ${messageOf(error)}`);
    }
  }

  close(): void {
    this.#state = "closed";
    if (this.#client) end(this.#client);
  }

  async #stayConnected(onTried: () => void): Promise<void> {
    const { interval, silence } = this.#times;
    while (this.#state !== "closed") {
      const attempt = new AbortController();
      const client = (this.#client = this.#newClient(attempt.signal));
      try {
        await within(silence, client.connect());
        this.fault = await within(silence, faultOf(client));
        if (this.fault) throw new Error(this.fault);
        for (;;) {
          await within(silence, ping(client));
          this.#up();
          onTried();
          await delay(interval);
        }
      } catch (error) {
        this.#down(error);
        onTried();
      }
      end(client);
      // The client cannot end a socket that is still connecting.
      attempt.abort();
      await delay(interval);
    }
  }

  #newClient(signal: AbortSignal): Client {
    const { protocol, hostname } = new URL(this.#url);
    // Node sends no SNI unless told, and an address may not be sent as one (RFC 6066 §3).
    const hasName = protocol === "rediss:" && !hostname.startsWith("[") && !isIP(hostname);
    const client: Client = createClient({
      url: this.#url,
      disableOfflineQueue: true,
      commandsQueueMaxLength: MAX_COMMANDS,
      socket: {
        reconnectStrategy: false,
        signal,
        ...(hasName && { tls: true as const, servername: hostname }),
      },
    });
    client.on("error", (error) => client === this.#client && this.#down(error));
    return client;
  }

  #up(): void {
    if (this.#state === "closed") return;
    if (this.#state === "down") this.#log.warn("Redis is back");
    this.#state = "up";
  }

  #down(error: unknown): void {
    if (this.#state === "closed" || this.#state === "down") return;
    this.#state = "down";
    this.#log.warn(`Redis is down, so this machine counts alone and has no shared state: ${messageOf(error)}`);
  }
}

function end(client: Client): void {
  if (client.isOpen) client.destroy();
}

/** Tries what jwtd needs, on keys that a cluster would spread over its nodes. */
async function faultOf(client: Client): Promise<string | undefined> {
  const tries = [
    ...Array.from({ length: 16 }, (_, n) => ["GET", `jwtd:probe:${n}`]),
    ["EVAL", "return 1", "1", "jwtd:probe:0"],
  ];
  const errors = await Promise.all(tries.map((command) => client.sendCommand(command).then(() => "", messageOf)));
  if (errors.some((error) => /^(?:MOVED|ASK|CLUSTERDOWN)\b/.test(error))) {
    return "it is a node of Redis Cluster, which is not supported: name a single Redis";
  }
  if (/^ERR unknown command/.test(errors[0]!)) {
    return "it stores no keys, so it may be a Sentinel, which is not supported: name an address that leads to the primary";
  }
  const forbidden = errors.find((error) => /^(?:NOPERM|ERR unknown command)/.test(error));
  return forbidden && `jwtd needs GET, SET, DEL and EVAL on the keys jwtd:*, and Redis says: ${forbidden}`;
}

async function ping(client: Client): Promise<void> {
  await client.ping().catch((error: unknown) => {
    // An ACL may forbid PING, and its refusal is a sign of life too.
    if (!(error instanceof ErrorReply && error.message.startsWith("NOPERM"))) throw error;
  });
}

/** The client's own time-out ends only commands that it has not written yet. */
function within<T>(milliseconds: number, work: Promise<T>): Promise<T> {
  return new Promise((resolve, reject) => {
    // If this process was busy, an answer that is waiting to be read comes first.
    const timer = setTimeout(() => setImmediate(() => reject(new Error("it did not answer in time"))), milliseconds);
    void work.then(resolve, reject).finally(() => clearTimeout(timer));
  });
}
