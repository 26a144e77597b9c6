// An issuer's keys about the forms of token that it takes.
import { parseDuration } from "../../base/duration.ts";
import * as value from "./values.ts";
import { key, section } from "./declare.ts";

const DEFAULT_CACHE = "30s";

const introspectSettings = section("{cache: 30s, always: true}", {
  cache: key(value.duration, {
    doc: "How long an answer is remembered, and so how long a revoked token may still pass.",
    default: DEFAULT_CACHE,
    diff: "listed",
  }),
  always: key(value.flag, { doc: "Ask about this issuer's JWTs too.", default: "false", diff: "listed" }),
});

/** `diff` judges these together, in `analysis/diff/token-checks.ts`, since a route may move between entries that differ in them. */
export const tokenCheckKeys = {
  introspect: key(value.flagOr(introspectSettings), {
    doc: "Ask the provider about tokens that are not JWTs (RFC 7662), as `client`. `true`, or settings.",
    diff: "reasoned",
  }),
  typ: key(value.text, { doc: "A JWT's header must have this `typ`, such as `at+jwt`.", diff: "reasoned" }),
  maxAge: key(value.lifetime, {
    doc: "A token must have an `iat` that is neither older than this nor in the future.",
    diff: "reasoned",
  }),
  decryptKey: key(value.file, {
    doc: "A private key in PEM that opens encrypted tokens. A signed token must be inside.",
    diff: "reasoned",
  }),
};

export const DEFAULT_INTROSPECT = { cache: parseDuration(DEFAULT_CACHE)!, always: false };
