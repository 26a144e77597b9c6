// Networks as ranges of addresses. A proof needs to know where each begins and ends, which Node's BlockList does not tell.
import { isIP, isIPv4, SocketAddress } from "node:net";
import { quote, UserError } from "../base/errors.ts";
import { isNetwork, type Sortable, sortable } from "./address.ts";

interface Range {
  readonly first: Sortable;
  readonly last: Sortable;
}

export interface Network extends Range {
  /** As it was written. */
  readonly text: string;
}

/** Plain data, in ascending order. No network lies within another. */
export type Networks = readonly Network[];

function addressOf(key: Sortable): string {
  if (key[0] === "4") return Buffer.from(key.slice(1), "hex").join(".");
  return new SocketAddress({ address: key.slice(1).replace(/.{4}(?!$)/g, "$&:"), family: "ipv6" }).address;
}

function numberOf(key: Sortable): bigint {
  return BigInt(`0x${key.slice(1)}`);
}

function inFamilyOf(key: Sortable, number: bigint): Sortable {
  return key[0] + number.toString(16).padStart(key.length - 1, "0");
}

/** `10.0.0.0/8`, or one address. `::/0` holds no IPv4 address. */
export function parseNetwork(text: string): Network | undefined {
  if (!isNetwork(text)) return undefined;
  const [address = "", bits] = text.split("/");
  const first = sortable(address);
  const hostBits = bits === undefined ? 0 : (isIPv4(address) ? 32 : 128) - Number(bits);
  if (first[0] === "4" && hostBits > 32) {
    throw new UserError(`${quote(text)} is wider than all of IPv4: write it in IPv4's own notation`);
  }
  const mask = (1n << BigInt(hostBits)) - 1n;
  const number = numberOf(first);
  if ((number & mask) !== 0n) {
    const network = `${addressOf(inFamilyOf(first, number & ~mask))}/${(first.length - 1) * 4 - hostBits}`;
    throw new UserError(
      `${quote(text)} is not where a network begins: write ${network} for all of it, or ${address} alone`,
    );
  }
  return { text, first, last: inFamilyOf(first, number | mask) };
}

export function networksOf(list: readonly Network[]): Networks {
  const order = (a: Sortable, b: Sortable): number => Number(a > b) - Number(a < b);
  const kept: Network[] = [];
  for (const network of list.toSorted((a, b) => order(a.first, b.first) || order(b.last, a.last))) {
    if (network.first > (kept.at(-1)?.last ?? "")) kept.push(network);
  }
  return kept;
}

/** What is no address is in no network. */
export function hasAddress(networks: Networks, address: string | undefined): boolean {
  if (address === undefined || isIP(address) === 0) return false;
  const key = sortable(address);
  let [low, high] = [0, networks.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (networks[middle]!.last < key) low = middle + 1;
    else high = middle;
  }
  return low < networks.length && networks[low]!.first <= key;
}

/** Two that are set aside for examples (RFC 5737, RFC 3849), where each family begins, and the first after the mapped ones. */
const LANDMARKS = ["203.0.113.1", "2001:db8::1", "0.0.0.0", "::", "::1:0:0:0"];

/** Some addresses, such that any other is in exactly the same of these networks as one of them. */
export function representatives(networks: readonly Network[]): string[] {
  const edges = networks.flatMap(({ first, last }) => {
    const next = inFamilyOf(last, numberOf(last) + 1n);
    return next.length === last.length ? [first, next] : [first];
  });
  return [...LANDMARKS.slice(0, 2), ...[...new Set(edges)].map(addressOf), ...LANDMARKS.slice(2)];
}
