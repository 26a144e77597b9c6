// Client ID Metadata Documents: a client whose id is an HTTPS URL describes itself there. A stranger chooses that URL.
import { resolve4, resolve6 } from "node:dns/promises";
import { once } from "node:events";
import type { IncomingMessage } from "node:http";
import { request } from "node:https";
import { isIP } from "node:net";
import ipaddr from "ipaddr.js";
import { LRUCache } from "lru-cache";
import { messageOf, quote } from "../../base/errors.ts";
import { memo } from "../../base/memo.ts";
import { clientNetwork } from "../../http/address.ts";
import { jsonBody } from "../http/call.ts";
import { OAuthError } from "../http/oauth-error.ts";
import { webUrl } from "../model/resource.ts";
import type { DocumentNetwork, Parts } from "../sign-in/parts.ts";
import { type ClientMetadata, readClientMetadata } from "./client-metadata.ts";

const MAX_BYTES = 16 * 1024;
const TIMEOUT = 5000;
const KEPT_FOR = 10 * 60_000;

/** `lookup` has two threads, which a stranger's slow name server would keep from the names of backends. */
const INTERNET: DocumentNetwork = {
  resolve: (host) => resolve4(host).catch(() => resolve6(host)),
};

/** Not loopback, private, link-local or reserved, nor one that stands for another address, as NAT64 and 6to4 do. */
export function isPublicAddress(address: string): boolean {
  const parsed = ipaddr.parse(address);
  return parsed.range() === "unicast" && (parsed.kind() === "ipv4" || parsed.match(ipaddr.parseCIDR("2000::/3")));
}

export class ClientDocuments {
  readonly #parts: Pick<Parts, "limit" | "network">;
  readonly #known = new LRUCache<string, Promise<ClientMetadata>>({ max: 500, ttl: KEPT_FOR });

  constructor(parts: Pick<Parts, "limit" | "network">) {
    this.#parts = parts;
  }

  read(id: string, asker: string): Promise<ClientMetadata> {
    return memo<string, Promise<ClientMetadata>>(this.#known, id, () => {
      const url = webUrl(id);
      if (url?.href !== id || url.pathname === "/" || url.port !== "") {
        throw new OAuthError(
          "invalid_client",
          "a client's URL needs https://, a path, no port, and no dot segment or fragment",
        );
      }
      this.#parts.limit(
        "too many clients' documents were asked for from this address",
        clientNetwork(asker),
        10,
        60_000,
      );
      this.#parts.limit("too many clients' documents were asked for lately", "", 100, 60_000);
      return this.#fetch(url).catch((error: unknown) => {
        this.#known.delete(id);
        // The cause is for the log alone: it would tell a stranger about the network.
        throw new OAuthError(
          "invalid_client",
          `the document at ${quote(id)} cannot be fetched, or describes no client that is allowed`,
          messageOf(error),
        );
      });
    });
  }

  async #fetch(url: URL): Promise<ClientMetadata> {
    const [network, signal] = [this.#parts.network ?? INTERNET, AbortSignal.timeout(TIMEOUT)];
    const name = url.hostname.replace(/^\[|\]$/g, "");
    const late = once(signal, "abort").then(() => Promise.reject(new Error("its name took too long to look up")));
    late.catch(() => undefined);
    const addresses = isIP(name) ? [name] : await Promise.race([network.resolve(name), late]);
    if (addresses.length === 0 || !addresses.every(isPublicAddress)) {
      throw new Error("its host has an address that is not public");
    }
    // The address that was checked is the one connected to, so a second answer from DNS changes nothing.
    const address = addresses.find((each) => isIP(each) === 4) ?? addresses[0]!;
    const place = network.route?.(address) ?? { host: address, port: 443 };
    const headers = { host: url.host, accept: "application/json" };
    const sent = request({
      ...place,
      servername: isIP(name) ? "" : name,
      path: url.pathname + url.search,
      headers,
      signal,
      agent: false,
    }).end();
    try {
      // After a 101, Node closes the request with neither a response nor an error.
      const response = await new Promise<IncomingMessage>((resolve, reject) =>
        sent
          .on("response", resolve)
          .on("error", reject)
          .on("close", () => reject(new Error("it gave no answer"))),
      );
      if (response.statusCode !== 200) throw new Error(`it was answered with ${response.statusCode}`);
      let body = Buffer.alloc(0);
      for await (const chunk of response as AsyncIterable<Buffer>) {
        if ((body = Buffer.concat([body, chunk])).length > MAX_BYTES) {
          throw new Error(`it is larger than ${MAX_BYTES} bytes`);
        }
      }
      const document = jsonBody({ body });
      if (document.client_id !== url.href) throw new Error("its client_id is not its URL");
      if ("client_secret" in document || (document.token_endpoint_auth_method ?? "none") !== "none") {
        throw new Error("it is not of a public client");
      }
      return readClientMetadata(document);
    } finally {
      sent.destroy();
    }
  }
}
