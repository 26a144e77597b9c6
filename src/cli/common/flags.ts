import { isIP } from "node:net";
import { InvalidArgumentError, Option } from "commander";
import { parseDuration } from "../../base/duration.ts";
import { catching } from "../../base/errors.ts";
import { parseWhen } from "../../base/when.ts";
import { type Address, isNetwork, parseAddress } from "../../http/address.ts";
import { isObject, type Labels } from "../../policy/claims.ts";

function expected(what: string): never {
  throw new InvalidArgumentError(`Expected ${what}.`);
}

export function address(text: string): Address {
  return parseAddress(text) ?? expected("an address such as :8080 or 127.0.0.1:8080");
}

export function ipAddress(text: string): string {
  return isIP(text) === 0 ? expected("one address, such as 10.1.2.3 or 2001:db8::1") : text;
}

export function duration(text: string): number {
  return parseDuration(text) || expected("a duration above zero, such as 10m or 1h30m");
}

/** A duration from now, or a date. */
export function when(text: string, sign: 1 | -1 = 1): number {
  return catching(
    () => parseWhen(text, Date.now(), sign),
    (message) => {
      throw new InvalidArgumentError(`${message}.`);
    },
  )!;
}

/** `a,b`. The flag may be repeated. */
export function list(text: string, earlier: readonly string[] = []): string[] {
  return [
    ...earlier,
    ...text
      .split(",")
      .map((item) => item.trim())
      .filter((item) => item !== ""),
  ];
}

/** For values that may hold a comma. */
export function repeated(text: string, earlier: readonly string[] = []): string[] {
  return [...earlier, text];
}

export function networks(text: string, earlier?: readonly string[]): string[] {
  return list(text, earlier).map((item) =>
    isNetwork(item) ? item : expected("networks such as 10.0.0.0/8,127.0.0.1"),
  );
}

/** `a=b,c=d`. A key that is repeated gets a list. */
export function labels(text: string, earlier: Labels = {}): Labels {
  const found = new Map(Object.entries(earlier));
  for (const item of list(text)) {
    const [, key = "", value = ""] =
      /^([^=]+)=(.*)$/s.exec(item) ?? expected("labels such as scope=orders,action=read");
    found.set(key, found.has(key) ? [found.get(key)!, value].flat() : value);
  }
  return Object.fromEntries(found);
}

export function storeOption(): Option {
  return new Option(
    "-c, --config <store>",
    "users and groups: a .db file, a postgres:// URL or the Go programs' YAML file",
  )
    .env("JWTD_STORE")
    .default("/etc/jwtd/config.yml");
}

export function stateOption(): Option {
  return new Option(
    "--state <file>",
    "where a YAML store's logins and revocations are kept (default: STORE.state)",
  ).env("JWTD_STATE");
}

export function jsonObject(text: string): Record<string, unknown> {
  let value: unknown;
  try {
    value = JSON.parse(text);
  } catch {
    // Reported below.
  }
  return isObject(value) ? value : expected('a JSON object such as {"groups":["admin"]}');
}

/** One more `HOST=FILE`. */
export function hostFiles(text: string, earlier: readonly object[] = []): object[] {
  const [, host, file] = /^([^=/]+)=(.+)$/s.exec(text) ?? [];
  if (host === undefined) throw new InvalidArgumentError("write it as api.example.com=openapi.yaml");
  return [...earlier, { host: host.toLowerCase(), file }];
}
