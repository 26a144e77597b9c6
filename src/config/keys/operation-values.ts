// The values of the keys that say how to run, and not who gets in.
import { availableParallelism } from "node:os";
import { type Address, formatAddress, parseAddress } from "../../http/address.ts";
import { UserError } from "../../base/errors.ts";
import { scalar, type Shape, shownAs } from "../../yaml/shape.ts";
import { duration } from "./values.ts";
import { hostName } from "../../http/host-name.ts";

const UNITS: Readonly<Record<string, number>> = {
  "": 1,
  b: 1,
  kb: 1e3,
  mb: 1e6,
  gb: 1e9,
  kib: 2 ** 10,
  mib: 2 ** 20,
  gib: 2 ** 30,
};

export const listenAddress = shownAs(
  scalar(
    'an address such as :443, 127.0.0.1:8443 or "[::1]:8443", or http://:8080 for no TLS',
    { type: ["string", "integer"] },
    (value): (Address & { plain: boolean }) | undefined => {
      const address = parseAddress(value.replace(/^https?:\/\//, ""));
      return address && { ...address, plain: value.startsWith("http://") };
    },
  ),
  (address) => (address.plain ? "http://" : "") + formatAddress(address),
);

function wholeNumber(value: string): number | undefined {
  return /^[1-9]\d{0,8}$/.test(value) ? Number(value) : undefined;
}

export const count = scalar("a whole number above zero", { type: "integer", minimum: 1 }, wholeNumber);

export const workers = scalar(
  "auto, or a number from 1 to 256",
  { anyOf: [{ const: "auto" }, { type: "integer", minimum: 1 }] },
  (value) => {
    if (value === "auto") return availableParallelism();
    return Number(value) <= 256 ? wholeNumber(value) : undefined;
  },
);

export const size = scalar("a size such as 512KiB or 10MB", { type: ["string", "integer"] }, (value) => {
  const [, amount, unit = ""] = /^(\d{1,15}(?:\.\d{1,6}(?= ?[kmg]))?) ?((?:[kmg]i?)?b)?$/i.exec(value) ?? [];
  return amount === undefined ? undefined : Math.round(Number(amount) * UNITS[unit.toLowerCase()]!);
});

function durationOf(isFine: (milliseconds: number) => boolean, rule: string): Shape<number> {
  return {
    ...duration,
    read(node, context) {
      const value = duration.read(node, context);
      return value === undefined || isFine(value) ? value : context.source.error(node, `this must be ${rule}`);
    },
  };
}

export const interval = durationOf(
  (milliseconds) => milliseconds >= 1 && milliseconds % 1 === 0,
  "1ms or more, in whole milliseconds",
);
export const seconds = durationOf(
  (milliseconds) => milliseconds > 0 && milliseconds % 1000 === 0,
  "1s or more, in whole seconds",
);

export const checkPath = scalar("a path such as /health", { type: "string" }, (value) =>
  /^\/[!-~]*$/.test(value) ? value : undefined,
);

/** `true` asks about the server as a whole. */
export const grpcService = scalar(
  "true, or a service's name such as shop.v1.Orders",
  { type: ["boolean", "string"] },
  (value) => {
    if (/^(?:true|false)$/i.test(value)) return value.toLowerCase() === "true";
    return /^[!-~]{1,127}$/.test(value) ? value : undefined;
  },
);

export const authority = scalar("a host name such as shop.internal", { type: "string" }, (value) =>
  hostName(value) === undefined ? undefined : value,
);

export const redisUrl = scalar("a URL such as redis://127.0.0.1:6379", { type: "string" }, (value) => {
  if (
    value.includes("${") ||
    (/^rediss?:\/\//.test(value) && URL.canParse(value) && /^\/?\d*$/.test(new URL(value).pathname))
  ) {
    return value;
  }
  // Not quoted: it may hold a password.
  throw new UserError("expected a URL such as redis://127.0.0.1:6379");
});

export const port = scalar("a port from 1 to 65535", { type: "integer", minimum: 1, maximum: 65_535 }, (value) =>
  Number(value) <= 65_535 ? wholeNumber(value) : undefined,
);

export const stateSecret = scalar("32 bytes or more", { type: "string" }, (value) => {
  // A file's last newline is easily in one machine's variable, and not in another's.
  const secret = value.trim();
  if (secret.includes("${") || Buffer.byteLength(secret) >= 32) return secret;
  throw new UserError('this secret needs 32 bytes or more: make one with "openssl rand -base64 32"');
});

export const egressProxy = scalar("env, or a URL such as http://proxy.internal:3128", { type: "string" }, (value) => {
  const isUrl = /^https?:\/\/[^/?#]+\/?$/.test(value) && URL.canParse(value);
  if (isUrl || value === "env" || value.includes("${")) return value;
  // Not quoted: it may hold a password.
  throw new UserError("expected env, or a URL such as http://proxy.internal:3128");
});
