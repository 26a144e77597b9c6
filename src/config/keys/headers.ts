// The keys that fill headers for the backend.
import { canonical } from "../../http/header-names.ts";
import { mapOf, nullable, secret, shortOrLong } from "../../yaml/shape.ts";
import { template } from "./template-syntax.ts";
import * as value from "./values.ts";
import { key, section } from "./declare.ts";

/** The name that a backend would know a header by. */
export const headerKey = (name = ""): string => canonical(name.toLowerCase());

export const setHeaders = key(
  mapOf("headers such as {X-Tenant: $tenant}", value.headerName, nullable(secret(template))),
  {
    doc: "Headers for the backend, of fixed text and path variables. `null` removes one.",
    inherit: {
      merge: (host, own) => [
        ...host.filter((each) => !own.some(({ key }) => headerKey(key) === headerKey(each.key))),
        ...own,
      ],
    },
    diff: "reasoned",
    lines: (entries) =>
      Object.fromEntries(entries.map(({ key, value }) => [`header ${key}`, value ? template.show(value) : "removed"])),
  },
);

const identityHeader = shortOrLong(
  value.text,
  section("{claim: NAME, join: TEXT, required: true}", {
    claim: key(value.text, { doc: "The claim that fills the header.", required: true, diff: "reasoned" }),
    join: key(value.separator, { doc: "What stands between a list's items.", unset: "a comma", diff: "reasoned" }),
    qualify: key(value.flag, {
      doc: "Put the issuer's name before each value, as in `corp:ann`, to tell several issuers' people apart.",
      unset: "`false`",
      diff: "reasoned",
    }),
    required: key(value.flag, { doc: "Refuse a token that lacks the claim.", unset: "`false`", diff: "reasoned" }),
  }),
);

export const identity = key(mapOf("headers such as {X-User: sub}", value.headerName, identityHeader), {
  doc: "Headers for the backend, each with the claim that fills it.",
  diff: "reasoned",
  lines: (entries) =>
    Object.fromEntries(entries.map(({ key, value }) => [`identity ${key}`, identityHeader.show(value!)])),
});
