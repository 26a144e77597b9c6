// Warnings about text that loads, but probably says something other than its writer meant.
import { quote } from "../../base/errors.ts";
import type { Config, IssuerConfig } from "../../config/config.ts";
import type { WarningCode } from "../../config/keys/ignore.ts";
import { findPathSlip, pathAdvice } from "../../config/path-slips.ts";
import { sharedIssuer } from "../../config/shared-issuers.ts";
import { hiddenCharacter, splitUrls, visible, yamlList } from "../../config/keys/typed-text.ts";
import { isPublic, issuersOf, tokenRuleOf } from "../../policy/access.ts";
import { toolsOf } from "../../policy/mcp.ts";
import { PathPattern } from "../../policy/path-pattern.ts";
import { requirementsOf } from "../../policy/rule.ts";
import { type Backend, backendsOf, forwards, type Issuer, type Route, takesMethod } from "../../policy/table.ts";
import { templateText } from "../../policy/template.ts";
import { boundOf } from "../request/outline.ts";
import { coversPath, methodsOf } from "../solver/requests.ts";
import { audienceSlips, requirementSlips, type Slip, textSlip } from "./value-slips.ts";
import { type HostProber, type Subject, type Warning, wayRound } from "./warning.ts";

/** The `iss` of products that write no `labels` claim, unless they are set up to. */
const PROVIDER =
  /\/realms\/|\/application\/o\/|^https:\/\/kubernetes\.|[./](?:auth0|okta|oktapreview|onelogin|microsoftonline|b2clogin|ciamlogin|amazonaws|google|googleapis|cloudflareaccess)\.com(?:\/|$)|\/sts\.windows\.net\/|\.(?:zitadel\.cloud|supabase\.co)(?:\/|$)/;
const USUAL_CLAIM = /^(?:groups|roles|scope|scp|permissions|email|email_verified|sub|hd|tid|realm_access\..*)$/;

export function slips({ issuers, settings }: Config, probers: readonly HostProber[]): Warning[] {
  const configOf = new Map(issuers.map((each) => [each.issuer, each]));
  const ofIssuers = issuers.flatMap((each) =>
    warnings("suspicious_value", { ...each.place, ignore: each.written.ignore ?? [] }, issuerSlips(each)),
  );
  const ofHosts = probers.flatMap((prober) => {
    const { host } = prober;
    const written = settings.get(host) as { audience?: string[]; backend?: Backend[] };
    return [
      ...warnings("suspicious_value", host, [...audienceSlips(written.audience), ...backendSlips(written.backend)]),
      ...host.routes.flatMap((route) => {
        const backends = backendsOf(route);
        return [
          ...pathSlips(prober, route),
          ...warnings("suspicious_value", route, [
            ...requirementSlips(tokenRuleOf(route.access)?.rule, issuersOf(route.access)),
            ...(route.access.mcp ? toolsOf(route.access.mcp) : []).flatMap(({ access }) =>
              requirementSlips(tokenRuleOf(access)?.rule, issuersOf(access)),
            ),
            ...audienceSlips((settings.get(route) as { audience?: string[] }).audience),
            ...backendSlips(backends === written.backend ? [] : backends),
          ]),
          ...warnings("labels_not_issued", route, labelSlips(route, configOf)),
        ];
      }),
    ];
  });
  return [...ofIssuers, ...ofHosts];
}

function warnings(code: WarningCode, subject: Subject, found: readonly Slip[]): Warning[] {
  return found.map((slip) => ({ code, subject, example: undefined, ...slip }));
}

function pathSlips(site: HostProber, route: Route): Warning[] {
  const [{ path }, { host }] = [route, site];
  const slip = findPathSlip(path.source, host.name);
  if (slip === undefined) return [];
  const message = `the path ${quote(path.source)} may miss the requests that it was written for: ${slip.why}`;
  const warning = { code: "suspicious_path", subject: route, message, fix: pathAdvice(slip, path.exact) } as const;
  const questions = (isPublic(route.access) ? [] : slip.paths).flatMap((source) => {
    const meant = new PathPattern(source, slip.exact ?? path.exact);
    // A route that lies within the meant path is an exception there, and would be one if the path were right.
    const takers = site
      .meeting(boundOf(meant))
      .filter((each) => forwards(each) && (each.order > route.order || coversPath(each.path, meant)));
    return takers.map((taker) => {
      const methods = (slip.methods ?? methodsOf(host, route)).filter((method) => takesMethod(taker, method));
      return { site, route: taker, methods, conditions: [site.refusedBy(route, taker, meant)] };
    });
  });
  const answer = site.solver.first(questions);
  return typeof answer === "object"
    ? wayRound(answer, route, { ...warning, isHole: true })
    : [{ ...warning, example: undefined }];
}

function issuerSlips({ issuer, keys, written }: IssuerConfig): Slip[] {
  const found = [...requirementSlips(issuer.rule, [issuer]), ...audienceSlips(written.audience)];
  const { iss = "" } = issuer;
  const bare = iss.replace(/\/\.well-known\/(?:openid-configuration|oauth-authorization-server)$/, "");
  if (bare === iss) found.push(...textSlip("the issuer", iss));
  else found.push({ message: `no token's iss is the address of a discovery document`, fix: `write "${bare}"` });
  if ("secret" in keys && visible(keys.secret) !== keys.secret) {
    found.push({
      message: `the secret of the issuer ${issuer.name} holds ${hiddenCharacter(keys.secret)}, which the signer's may lack`,
      fix: 'remove it from the secret; after a YAML "|" or ">", write "|-" or ">-"',
    });
  }
  return found;
}

function backendSlips(backends: readonly Backend[] = []): Slip[] {
  return backends.flatMap(({ origin, basePath }) => {
    // As a URL, "http://a,http://b" has the host "a,http" and an empty port.
    const text = origin.replace(/[,;](?:https?|h2c?|unix)$/, "$&:") + basePath.replaceAll("%20", " ");
    const urls = splitUrls(text);
    if (urls.length > 1) {
      return { message: `the backend ${quote(text)} is read as one URL`, fix: `write ${yamlList(urls)}` };
    }
    if (!/[,;]$/.test(text)) return [];
    return { message: `the backend ${quote(text)} ends in punctuation`, fix: `write "${text.slice(0, -1)}"` };
  });
}

function labelSlips({ access, ignore }: Route, configOf: ReadonlyMap<Issuer, IssuerConfig>): Slip[] {
  const issuers = issuersOf(access).map((issuer) => configOf.get(issuer)!);
  const labels = requirementsOf(tokenRuleOf(access)?.rule).filter(({ source }) => source === "label");
  const names = labels.map(({ key }) => templateText(key[0]!));
  if (labels.length === 0 || ignore.includes("labels_not_issued")) return [];
  if (!issuers.every((issuer) => lacksLabels(issuer, names))) return [];
  const entries = labels.map(({ values, all }, at) => {
    const list = yamlList(values.map(templateText));
    return `${yamlList([names[at]!]).slice(1, -1)}: ${all ? `{all: ${list}}` : list}`;
  });
  const from = issuers.map(({ issuer }) => issuer.name).join(" and ");
  return [
    {
      message: `"require" looks in a token's "labels" claim, which jwtd's issuer writes and ${from} probably does not`,
      fix: `write "claims" in place of "require", as in claims: {${entries[0]}}`,
    },
  ];
}

/** An issuer that is not known by its name may be jwtd's own, so there the label must look like a provider's claim. */
function lacksLabels({ issuer: { iss = "" }, keys, written }: IssuerConfig, names: readonly string[]): boolean {
  if (written.revocations !== undefined || written.keys.store || written.ignore?.includes("labels_not_issued")) {
    return false;
  }
  if (sharedIssuer(iss) || PROVIDER.test(iss)) return true;
  return "url" in keys && names.some((name) => USUAL_CLAIM.test(name));
}
