import { METHODS } from "node:http";
import { dirname, normalize, resolve } from "node:path";
import { formatAddress, isNetwork, parseAddress } from "../../http/address.ts";
import { DURATION_PATTERN, parseDuration } from "../../base/duration.ts";
import { hostName } from "../../http/host-name.ts";
import { UserError, quote } from "../../base/errors.ts";
import { type Backend, locationText, type TokenLocation } from "../../policy/table.ts";
import { type Context, located, scalar, type Shape, shortOrLong, shownAs } from "../../yaml/shape.ts";
import type { Place } from "../../yaml/source.ts";
import { suggest } from "../../yaml/suggest.ts";
import { splitUrls, yamlList } from "./typed-text.ts";

const STRING = { type: "string" };
/** Timers take 32 bits of milliseconds. */
const MAX_DURATION = 24 * 24 * 3_600_000;

export const text = scalar("text", STRING, (value) => value || undefined);

export const flag = scalar("true or false", { type: "boolean" }, (value) =>
  /^(?:true|false)$/i.test(value) ? value.toLowerCase() === "true" : undefined,
);

export const duration = shownAs(
  scalar(
    "a duration such as 300ms, 5s or 1h30m",
    { type: ["string", "integer"], pattern: DURATION_PATTERN, maximum: 0 },
    (value) => {
      const milliseconds = parseDuration(value);
      if (milliseconds === undefined || milliseconds <= MAX_DURATION) return milliseconds;
      throw new UserError(`${quote(value)} is too long: 576h is the most`);
    },
  ),
  (milliseconds) => `${milliseconds / 1000}s`,
);

export const address = shownAs(
  scalar('an address such as :443, 127.0.0.1:8443 or "[::1]:8443"', { type: ["string", "integer"] }, parseAddress),
  formatAddress,
);

export const network = scalar("an address or a network such as 10.0.0.0/8", STRING, (value) =>
  isNetwork(value) ? value : undefined,
);

/** A file that the table names, and where it does. */
export interface FileRef {
  /** As the table has it. */
  readonly name: string;
  readonly path: string;
  readonly place: Place;
}

function fileRef(name: string, at: { readonly offset: number }, { source }: Context): FileRef {
  return { name: normalize(name), path: resolve(dirname(source.file), name), place: source.place(at) };
}

const fileName = located(
  scalar("a file's path", STRING, (value) => {
    if (value.includes("-----BEGIN")) {
      throw new UserError("expected a file's path, found a key's text: save it to a file");
    }
    if (/^https?:\/\//i.test(value)) {
      throw new UserError(
        `expected a file's path, found a URL: save it to a file, or for an issuer's key set write "issuers: {NAME: {jwks: URL}}"`,
      );
    }
    return value || undefined;
  }),
);

export const file: Shape<FileRef> = {
  ...fileName,
  show: ({ name }) => name,
  read(node, context) {
    const name = fileName.read(node, context);
    return name && fileRef(name.value, name, context);
  },
};

export const hostPattern = scalar('a host name such as shop.example.com or "*.example.com"', STRING, (value) => {
  const wildcard = value.startsWith("*.") ? "*." : "";
  const name = hostName(value.slice(wildcard.length));
  return name === undefined ? undefined : wildcard + name;
});

export const method = scalar("an HTTP method such as GET", STRING, (value) => {
  const name = value.toUpperCase();
  if (METHODS.includes(name)) return name;
  throw new UserError(`unknown method ${quote(value)}: ${methodAdvice(name)}`);
});

function methodAdvice(name: string): string {
  if (/^(?:\*|ALL|ANY)$/.test(name)) return 'leave "methods" out to take all';
  const names = name.match(/[A-Z-]+/g) ?? [];
  const isList = names.length > 1 && names.every((each) => METHODS.includes(each));
  return isList ? `write several as ${yamlList(names)}` : suggest(name, METHODS);
}

function refuseSeveral(value: string): void {
  const urls = splitUrls(value);
  if (urls.length > 1) throw new UserError(`${quote(value)} is read as one URL: write ${yamlList(urls)}`);
}

export const headerName = scalar("a header's name", STRING, (value) =>
  /^[\w!#$%&'*+.^`|~-]+$/.test(value) ? value : undefined,
);

export const origin = scalar('an origin such as https://app.example.com, or "*"', STRING, (value) => {
  if (value === "*") return value;
  if (value.includes("*")) throw new UserError(`${quote(value)} has a wildcard inside: list each origin`);
  const url = URL.canParse(value) ? new URL(value) : undefined;
  const plain = url?.host ? `${url.protocol}//${url.host}` : undefined;
  if (plain && (url!.href === plain || url!.href === `${plain}/`)) return plain;
  refuseSeveral(value);
  if (plain === undefined) return undefined;
  throw new UserError(`an origin is only a scheme, a host and a port: write ${quote(plain)}`);
});

/** Linux takes no longer path, and Node 20 would cut it short without a word. */
const MAX_SOCKET_PATH = 107;

function unixBackend(value: string): Backend {
  const path = /^unix:\/\/(\/.*[^/])$/i.exec(value)?.[1];
  if (path === undefined || /:\/|:$|\p{Cc}/u.test(path)) {
    throw new UserError(
      `expected one socket's absolute path and no more, as in unix:///run/shop.sock, found ${quote(value)}`,
    );
  }
  if (Buffer.byteLength(path) > MAX_SOCKET_PATH) {
    throw new UserError(`a socket's path may have ${MAX_SOCKET_PATH} bytes at most`);
  }
  return { origin: `unix://${path}`, basePath: "" };
}

export const backend = shownAs(
  scalar("a URL such as http://localhost:8080", STRING, (value): Backend | undefined => {
    if (/^unix:(?!\d+$)/i.test(value)) return unixBackend(value);
    if (value.includes("@")) throw new UserError("a backend's URL cannot hold a user name or password: remove it");
    if (/^[\w.-]*(?::\d+)?$/.test(value) && value !== "") {
      const guess = /^:?\d+$/.test(value) ? `localhost:${value.replace(":", "")}` : value;
      const meant = `${guess.endsWith(":443") ? "https" : "http"}://${guess}`;
      if (URL.canParse(meant)) throw new UserError(`the backend ${quote(value)} has no scheme: write ${quote(meant)}`);
    }
    const asHttp = value.replace(/^h2c:/i, "http:").replace(/^h2:/i, "https:");
    const url = /^(?:https?|h2c?):\/\//i.test(value) && URL.canParse(asHttp) ? new URL(asHttp) : undefined;
    if (!url) {
      refuseSeveral(value);
      return undefined;
    }
    if (url.search || url.hash) throw new UserError(`the backend ${quote(value)} has a query or fragment: remove it`);
    return {
      origin: `${value.slice(0, value.indexOf(":")).toLowerCase()}://${url.host}`,
      basePath: url.pathname.replace(/\/+$/, ""),
    };
  }),
  ({ origin, basePath }) => origin + basePath,
);

export const url = scalar("an http or https URL", STRING, (value) => {
  if (/^[^/]*\/\/[^/]*@/.test(value)) {
    throw new UserError('the URL cannot hold a user name or password: use "bearerFile"');
  }
  return /^https?:\/\//.test(value) && URL.canParse(value) ? value : undefined;
});

export const urlOrFile: Shape<string | FileRef> = {
  ...file,
  expected: "a URL or a file's path",
  show: (value) => (typeof value === "string" ? value : value.name),
  read(node, context) {
    const written = text.read(node, context);
    return written === undefined ? undefined : (written.includes("://") ? url : file).read(node, context);
  },
};

export const tokenLocation = shownAs(
  scalar(
    "header:NAME, cookie:NAME, query:NAME, subprotocol:PREFIX, basic or session",
    STRING,
    (value): TokenLocation | undefined => {
      if (value === "session" || value === "basic") return { kind: value, name: "" };
      const [, kind, name] = /^(header|cookie|query|subprotocol):([\w!#$%'*.^`|~-]+)$/.exec(value) ?? [];
      return name === undefined
        ? undefined
        : { kind: kind as TokenLocation["kind"], name: kind === "header" ? name.toLowerCase() : name };
    },
  ),
  locationText,
);

export const separator = scalar("punctuation or a space, but no % or _", STRING, (value) =>
  /^[ -$&-/:-@[-^`{-~]+$/.test(value) ? value : undefined,
);

export const httpOrigin = scalar("an origin such as http://keycloak:8080", STRING, (value) => {
  const parsed = /^https?:\/\/[^@]+$/.test(value) && URL.canParse(value) ? new URL(value) : undefined;
  if (parsed === undefined || parsed.href === `${parsed.origin}/`) return parsed?.origin;
  throw new UserError(`an origin is only a scheme, a host and a port: write ${quote(parsed.origin)}`);
});

/** A browser keeps no cookie for longer. */
const MAX_LIFETIME = 400 * 24 * 3_600_000;

export const lifetime = shownAs(
  scalar("a duration from 1s to 400d, such as 12h or 30d", { type: "string", pattern: DURATION_PATTERN }, (value) => {
    const milliseconds = parseDuration(value) ?? 0;
    return milliseconds >= 1000 && milliseconds <= MAX_LIFETIME ? milliseconds : undefined;
  }),
  (milliseconds) => duration.show(milliseconds),
);

/** `true`, `false`, or the settings that `true` leaves at their defaults. */
export function flagOr<T extends { readonly keys: object }>(settings: Shape<T>): Shape<boolean | T> {
  return shortOrLong(flag, settings);
}
