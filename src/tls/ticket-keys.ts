import { randomBytes } from "node:crypto";

/** Whoever reads the keys from memory can decrypt recorded TLS 1.2 traffic back to when they were made. */
export const TICKET_KEY_LIFETIME = 3_600_000;

/** For TLS session tickets. Clients with an older ticket make a full handshake. */
export function newTicketKeys(): Buffer {
  return randomBytes(48);
}
