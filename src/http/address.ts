import { BlockList, isIP, isIPv4, isIPv6, type Server } from "node:net";
import { messageOf, UserError } from "../base/errors.ts";

export interface Address {
  /** Undefined for every interface. */
  readonly host: string | undefined;
  readonly port: number;
}

/** `:443`, `8443`, `127.0.0.1:8443` or `[::1]:8443`. */
export function parseAddress(text: string): Address | undefined {
  const parts = /^(?:(?:\[([^\]]+)\]|([\w.-]*)):)?(\d{1,5})$/.exec(text);
  if (!parts || Number(parts[3]) > 65535 || (parts[1] !== undefined && !isIPv6(parts[1]))) return undefined;
  return { host: parts[1] ?? (parts[2] || undefined), port: Number(parts[3]) };
}

export function formatAddress({ host = "", port }: Address): string {
  return `${host.includes(":") ? `[${host}]` : host}:${port}`;
}

const LISTEN_HINTS: Readonly<Record<string, string>> = {
  EADDRINUSE: "another program is using that port",
  EACCES: "ports below 1024 need root or CAP_NET_BIND_SERVICE; choose a higher one",
  EADDRNOTAVAIL: "this machine does not have that address",
};

/** Resolves to the address in use, which tells what port 0 became. */
export function listen(server: Server, address: Address): Promise<Address> {
  return new Promise((resolve, reject) => {
    const fail = (error: NodeJS.ErrnoException): void => {
      const reason = LISTEN_HINTS[error.code ?? ""] ?? messageOf(error);
      reject(new UserError(`cannot listen on ${formatAddress(address)}: ${reason}`));
    };
    server.once("error", fail).listen({ ...address, backlog: 4096 }, () => {
      server.off("error", fail);
      resolve({ host: address.host, port: (server.address() as { port: number }).port });
    });
  });
}

/** `10.0.0.0/8`, or one address. */
export function isNetwork(text: string): boolean {
  const [, address = "", bits = "0"] = /^([^/%]+)(?:\/(\d{1,3}))?$/.exec(text) ?? [];
  return isIP(address) !== 0 && Number(bits) <= (isIPv6(address) ? 128 : 32);
}

/** Whether every address of the network `inner` is in `outer`. */
export function covers(outer: string, inner: string): boolean {
  const hostBits = (network: string): number => {
    const [address = "", bits] = network.split("/");
    return bits === undefined ? 0 : (isIPv6(address) ? 128 : 32) - Number(bits);
  };
  return hostBits(outer) >= hostBits(inner) && new TrustedProxies([outer]).has(inner.split("/")[0]!);
}

/** A socket's peer, with IPv4 in its own notation. */
export function plainAddress(address = ""): string {
  return address.startsWith("::ffff:") && address.includes(".") ? address.slice(7) : address;
}

/** One hop of a forwarding header, without its port or brackets. */
export function addressIn(hop: string): string {
  const text = hop.trim();
  return isIP(text) ? text : (parseAddress(text)?.host ?? text.replace(/^\[|\]$/g, ""));
}

export interface Trace {
  readonly client: string;
  /** A trusted proxy gave something other than an address for its client, such as `unknown` or `unix:`. */
  readonly isHidden: boolean;
  /** The client says that it forwards for someone else. */
  readonly isRelay: boolean;
}

/** The proxies whose forwarding headers are believed. */
export class TrustedProxies {
  readonly #list: BlockList | undefined;

  constructor(networks: readonly string[]) {
    this.#list = networks.length > 0 ? new BlockList() : undefined;
    for (const network of networks) {
      const [address = "", bits = isIPv6(address) ? 128 : 32] = network.split("/");
      this.#list?.addSubnet(address, Number(bits), isIPv6(address) ? "ipv6" : "ipv4");
    }
  }

  has(address: string): boolean {
    return this.#list?.check(address, address.includes(":") ? "ipv6" : "ipv4") ?? false;
  }

  /** Finds the nearest hop that is not a trusted proxy. Whatever stands further left, the client may have written. */
  trace(peer: string, forwardedFor: string | undefined): Trace {
    let client = peer;
    const hops = forwardedFor?.split(",") ?? [];
    while (hops.length > 0 && this.has(client)) {
      const address = addressIn(hops.pop()!);
      if (!isIP(address)) return { client, isHidden: true, isRelay: false };
      client = plainAddress(address);
    }
    return { client, isHidden: false, isRelay: hops.some((hop) => isIP(addressIn(hop)) !== 0) };
  }
}

/** An address as text that sorts as the addresses do: the family's digit, then 8 or 32 hex digits. */
export type Sortable = string;

const MAPPED = "00000000000000000000ffff";

/** `::ffff:10.0.0.1` is 10.0.0.1, however it is spelt. */
export function sortable(address: string): Sortable {
  if (isIPv4(address)) return `4${Buffer.from(address.split(".").map(Number)).toString("hex")}`;
  // A URL spells every group in hex, and takes no zone.
  const halves = new URL(`http://[${address.split("%")[0]}]`).hostname.slice(1, -1).split("::");
  const [head = "", tail = ""] = halves.map((half) =>
    half.replace(/(\w+):?/g, (_, group: string) => group.padStart(4, "0")),
  );
  const hex = head + tail.padStart(32 - head.length, "0");
  return hex.startsWith(MAPPED) ? `4${hex.slice(MAPPED.length)}` : `6${hex}`;
}

/** What counts as one client: an IPv4 address, or the /64 that any one IPv6 user has to choose from. */
export function clientNetwork(address: string): string {
  if (!isIPv6(address)) return address;
  const groups = sortable(address).slice(1, 17).match(/.{4}/g)!;
  return groups.map((group) => parseInt(group, 16).toString(16)).join(":");
}

/** `localhost`, a name below it, or a loopback address. */
export function isLocalName(host: string): boolean {
  return /(?:^|\.)localhost$/.test(host) || isLoopback(host.replace(/^\[|\]$/g, ""));
}

export function isLoopback(address: string): boolean {
  return address === "::1" || (isIP(address) === 4 && address.startsWith("127."));
}
