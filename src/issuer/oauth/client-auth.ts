import { unescape } from "node:querystring";
import type { Call } from "../http/call.ts";
import { OAuthError } from "../http/oauth-error.ts";
import { param } from "../http/params.ts";
import { ApiError } from "../model/api-error.ts";
import { CLIENT_PREFIX } from "../model/clients.ts";
import type { Client } from "../model/model.ts";
import type { Parts } from "../sign-in/parts.ts";
import { findClient } from "./registrations.ts";

interface Shown {
  readonly id: string | undefined;
  /** The ways to read the secret; none if there is none. */
  readonly readings: readonly string[];
}

const refused = (detail: string): OAuthError =>
  new OAuthError("invalid_client", "the client is unknown, or its secret is wrong or missing", detail);

/** The client that makes this call. A public one only names itself. */
export async function authenticateClient(parts: Parts, call: Call, form: URLSearchParams): Promise<Client> {
  const { id, readings } = shownBy(call, form);
  const client = id === undefined ? undefined : await findClient(parts, id);
  if (client === undefined) throw refused("no such client");
  call.subject = CLIENT_PREFIX + client.name;
  if (client.secretHash === undefined) {
    if (readings.length > 0) throw refused("a public client sent a secret");
    return client;
  }
  if (readings.length === 0) throw refused("no client secret");
  await parts.gate.checkClient(call, client.name, client.secretHash, readings).catch((error: unknown) => {
    throw error instanceof ApiError && error.error === "login_refused" ? refused(error.detail!) : error;
  });
  return client;
}

function shownBy({ headers }: Call, form: URLSearchParams): Shown {
  const [id, secret] = [param(form, "client_id"), param(form, "client_secret")];
  const basic = /^Basic +(\S+)$/i.exec(headers.authorization ?? "")?.[1];
  if (basic === undefined) return { id, readings: secret === undefined ? [] : [secret] };
  const [name = "", ...rest] = Buffer.from(basic, "base64").toString().split(":");
  const decoded = (text: string): string => unescape(text.replaceAll("+", " "));
  if (secret !== undefined || (id !== undefined && id !== decoded(name))) {
    throw new OAuthError("invalid_request", "the client is given both by Basic and in the form");
  }
  // RFC 6749 §2.3.1 has the secret form-encoded, which curl and many libraries leave out.
  const raw = rest.join(":");
  return { id: decoded(name), readings: raw === "" ? [] : [...new Set([decoded(raw), raw])] };
}
