import { UserError } from "../../base/errors.ts";
import { isSecureUrl } from "../../http/secure-url.ts";
import { hidden, type Read, scalar } from "../../yaml/shape.ts";
import * as value from "./values.ts";
import { key, section } from "./declare.ts";

const STRING = { type: "string" };

const email = scalar("an address such as ops@example.com", STRING, (text) =>
  /^[^\s@,:?<>]+@[^\s@,:?<>]+$/.test(text) ? text : undefined,
);

const directory = scalar("the https URL of an ACME directory", STRING, (text) =>
  URL.canParse(text) && isSecureUrl(text, false) && !/^[^/]*\/\/[^/]*@/.test(text) ? new URL(text).href : undefined,
);

const macKey = scalar("a key in base64url", STRING, (text) => {
  if (text.includes("${") || /^[\w+/-]{2,}={0,2}$/.test(text.trim())) return text.trim();
  throw new UserError("expected the key in base64url, as the CA gave it");
});

const eab = section("{kid: ID, key: KEY}", {
  kid: key(value.text, { doc: "The key's id.", required: true, diff: "listed" }),
  key: key(hidden(macKey), { doc: "The HMAC key, in base64url.", required: true, diff: "listed" }),
});

export const acme = section("settings such as {email: ops@example.com, agreeToTerms: true}", {
  agreeToTerms: key(value.flag, {
    doc: "You accept the CA's terms of service. `tls: acme` needs it.",
    default: "false",
    diff: "listed",
  }),
  email: key(email, { doc: "Where the CA may write to you.", diff: "listed" }),
  directory: key(directory, {
    doc: "The CA's directory. Each has its own account and certificates.",
    default: "https://acme-v02.api.letsencrypt.org/directory",
    diff: "listed",
  }),
  ca: key(value.file, {
    doc: "Authorities to trust for the directory's own HTTPS.",
    unset: "the public ones",
    diff: "listed",
  }),
  eab: key(eab, { doc: "External account binding, for a CA that asks for it.", diff: "listed" }),
  dnsHook: key(value.file, {
    doc: "A program that sets TXT records, run as `HOOK present FQDN VALUE` and `HOOK cleanup FQDN VALUE`. Wildcards need it.",
    diff: "listed",
  }),
  dnsDelay: key(value.duration, {
    doc: "How long a record needs to reach all your name servers, once the hook has ended.",
    default: "0s",
    diff: "listed",
  }),
});

export type WrittenAcme = Read<typeof acme>;
