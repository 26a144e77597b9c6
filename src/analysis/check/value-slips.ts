// Values are compared as plain text. These look as if their writer expected more.
import { quote } from "../../base/errors.ts";
import { sharedIssuer } from "../../config/shared-issuers.ts";
import { hiddenCharacter, unquoted, visible, yamlList } from "../../config/keys/typed-text.ts";
import { isScopeClaim } from "../../policy/claims.ts";
import { derivesDomain } from "../../policy/email.ts";
import { requirementsOf, type Rule } from "../../policy/rule.ts";
import type { Issuer } from "../../policy/table.ts";
import { templateText } from "../../policy/template.ts";

export interface Slip {
  readonly message: string;
  readonly fix: string;
}

export function requirementSlips(rule: Rule | undefined, issuers: readonly Issuer[]): Slip[] {
  return requirementsOf(rule).flatMap(({ source, key, values }) => {
    const name = key.map(templateText).join(".");
    const what = `the ${source} ${visible(name)}`;
    const texts = values.map(templateText);
    const ofValues = texts.flatMap((text) =>
      firstOf(
        textSlip(what, text),
        source === "claim" ? booleanSlip(name, text, texts) : [],
        source === "claim" && name === "email_domain" ? domainSlip(text, issuers) : [],
        listSlip(what, text, name !== "sub", " for any of them, or {all: LIST} for all"),
        patternSlip(what, name, text, issuers),
      ),
    );
    return [...textSlip(`the name of a ${source}`, name), ...ofValues];
  });
}

export function audienceSlips(audience: readonly string[] = []): Slip[] {
  const what = "the audience";
  return audience.flatMap((text) =>
    firstOf(textSlip(what, text), listSlip(what, text, false, ""), patternSlip(what, "aud", text, [])),
  );
}

function firstOf(...found: readonly Slip[][]): Slip[] {
  return found.flat().slice(0, 1);
}

export function textSlip(what: string, text: string): Slip[] {
  const plain = unquoted(visible(text));
  if (plain === text) return [];
  const extra = visible(text) === text ? "quotation marks" : hiddenCharacter(text);
  return [{ message: `${what} holds ${extra}: ${quote(text)}`, fix: `write ${JSON.stringify(plain)}` }];
}

function booleanSlip(name: string, text: string, all: readonly string[]): Slip[] {
  const words = /(?:^|[._])(?:verified|is_\w+)$/.test(name) ? /^(?:true|false|yes|no|on|off)$/i : /^(?:true|false)$/i;
  const meant = /^(?:true|yes|on)$/i.test(text) ? "true" : "false";
  if (!words.test(text) || all.includes(meant)) return [];
  return [
    {
      message: `the claim ${name} must be the text ${quote(text)}, which a token's ${meant} is not`,
      fix: `write ${meant}`,
    },
  ];
}

function domainSlip(text: string, issuers: readonly Issuer[]): Slip[] {
  const domain = /^(?:\*?@)?([\w.-]+)$/.exec(text)?.[1];
  if (domain === undefined || domain === text || !issuers.some(({ email }) => derivesDomain(email))) return [];
  return [{ message: `email_domain is a bare domain, so it is never ${quote(text)}`, fix: `write ${domain}` }];
}

/** An LDAP name holds commas, and Auth0's `sub` a bar. */
function listSlip(what: string, text: string, atBars: boolean, meaning: string): Slip[] {
  if (/^\w+=/.test(text)) return [];
  const bare = text.replace(/^\[(.*)\]$/, "$1");
  const pieces = bare.split(atBars && !/\|\S*\d/.test(bare) ? /[,|]| or /i : /,| or /i);
  const items = pieces.map((item) => unquoted(item.trim())).filter((item) => item !== "");
  if (pieces.length < 2 || items.length === 0) return [];
  const list = yamlList(items);
  return [
    { message: `${what} is the one value ${quote(text)}`, fix: `write ${list}${meaning.replace("LIST", () => list)}` },
  ];
}

function patternSlip(what: string, name: string, text: string, issuers: readonly Issuer[]): Slip[] {
  // Such claims do hold values like "orders:*".
  if (text !== "*" && (isScopeClaim(name) || name === "permissions")) return [];
  const domain = /^(?:\.?\*)?@([\w-]+\.[\w.-]+)$/.exec(text)?.[1];
  if (domain === undefined && !/\*|^\^|^!\w/.test(text)) return [];
  const message = `${what} must be the very text ${quote(text)}: a value has no wildcards, patterns or negation`;
  if (domain === undefined) return [{ message, fix: "list each value that may pass, as in [a, b]" }];
  const hasDomainClaim = issuers.length > 0 && issuers.every(({ iss }) => sharedIssuer(iss)?.pins.includes("hd"));
  const fix = hasDomainClaim
    ? `write "hd: ${domain}" in its place`
    : issuers.length > 0 && issuers.every(({ email }) => derivesDomain(email))
      ? `write "email_domain: ${domain.toLowerCase()}" in its place`
      : `list each address, as in [ada@${domain}, bob@${domain}], or ask for a group or a tenant`;
  return [{ message, fix }];
}
