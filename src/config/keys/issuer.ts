import { hidden, listOf, located, type Read } from "../../yaml/shape.ts";
import * as value from "./values.ts";
import { claims } from "./access.ts";
import { key, section } from "./declare.ts";
import { ignore } from "./ignore.ts";
import { issuerLoginKeys } from "./login.ts";
import { ownIssuerKeys } from "./own-issuer.ts";
import { tokenCheckKeys } from "./token-checks.ts";

export const issuer = section("an issuer such as {issuer: https://login.example.com}", {
  issuer: key(value.text, {
    doc: "The tokens' exact `iss`. Alone, it finds the keys by OIDC discovery. Required beside a `jwks` URL.",
    unset: "not checked",
    diff: "reasoned",
  }),
  ...ownIssuerKeys,
  jwks: key(value.urlOrFile, { doc: "The URL or file of its key set.", diff: "reasoned" }),
  key: key(value.file, { doc: "A file with its public keys or certificate.", diff: "reasoned" }),
  secret: key(located(hidden(value.text)), {
    doc: "An HMAC secret such as `${HMAC_SECRET}`: 32 bytes or more for HS256, 48 for HS384, 64 for HS512.",
    diff: "reasoned",
  }),
  audience: key(listOf(value.text), {
    doc: "A token must be for one of these.",
    unset: "the request's host",
    diff: "reasoned",
  }),
  audienceClaim: key(value.text, { doc: "The claim that names the audience.", default: "aud", diff: "reasoned" }),
  claims: key(claims, { doc: "Claims that every token of this issuer must hold.", diff: "reasoned" }),
  anyTenant: key(value.flag, {
    doc: "Accept the tokens of all of a shared issuer's customers.",
    default: "false",
    diff: "listed",
  }),
  revocations: key(value.url, {
    doc: "The URL of a jwtd issuer's revocation feed.",
    unset: "the one that its fetched keys name",
    diff: "reasoned",
  }),
  maxStale: key(value.duration, {
    doc: "How long its tokens pass while that feed is down, or its `store` cannot be read.",
    default: "5m",
    diff: "reasoned",
  }),
  ca: key(value.file, { doc: "The authorities to trust when fetching.", unset: "the public ones", diff: "reasoned" }),
  bearerFile: key(value.file, {
    doc: "A file with a token to send when fetching. It is read each time.",
    diff: "listed",
  }),
  allowHttp: key(value.flag, {
    doc: "Fetch over plain HTTP from beyond loopback.",
    default: "false",
    diff: "reasoned",
  }),
  ...tokenCheckKeys,
  ...issuerLoginKeys,
  ignore,
});

export type WrittenIssuer = Read<typeof issuer>;
