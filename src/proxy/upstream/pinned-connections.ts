import { fieldValue } from "../../http/fields.ts";
import type { Client } from "./client.ts";

/** Stands for the client's connection. */
type Peer = object;

interface Sender {
  readonly exchange: { readonly peer: Peer };
  readonly client: string;
}

const CONNECTION_SCHEME = /^\s*(?:ntlm|negotiate|kerberos|nego2)/i;

/** Whether these headers log in the connection that they travel on, and not just their request (RFC 4559 §6). */
export function logsInConnection(headers: readonly string[]): boolean {
  return CONNECTION_SCHEME.test(fieldValue(headers, "authorization") ?? "");
}

/**
 * Whether a 401's challenges carry the next step of a login. One that only names its schemes may come from a connection
 * that is logged in, as a user who lacks a right.
 */
export function continuesLogin(challenges: readonly string[]): boolean {
  return challenges
    .flatMap((value) => value.split(","))
    .some((challenge) => CONNECTION_SCHEME.test(challenge) && /^\S+\s+[\w+/.~-]+=*$/.test(challenge.trim()));
}

/**
 * Gives each such login a connection of its own. It lasts from a challenge to the client's next step, and closes with any
 * other answer: the client's own connection may be a proxy's, which the next user shares.
 */
export class PinnedConnections {
  readonly #open: () => Client;
  readonly #limit: number;
  readonly #challenged = new Map<Peer, { readonly address: string; readonly client: Client }>();

  constructor(open: () => Client, limit: number) {
    this.#open = open;
    this.#limit = limit;
  }

  take({ exchange: { peer }, client: address }: Sender): Client {
    const kept = this.#challenged.get(peer);
    if (kept?.address !== address) return this.#open();
    this.#challenged.delete(peer);
    return kept.client;
  }

  keep({ exchange: { peer }, client: address }: Sender, client: Client): void {
    this.#drop(peer);
    this.#challenged.set(peer, { address, client });
    if (this.#challenged.size > this.#limit) this.#drop(this.#challenged.keys().next().value!);
  }

  destroy(): void {
    for (const peer of this.#challenged.keys()) this.#drop(peer);
  }

  #drop(peer: Peer): void {
    this.#challenged.get(peer)?.client.destroy();
    this.#challenged.delete(peer);
  }
}
