// A route in sentences, for a reader who does not know the table's keys.
import { type Access, tokenRuleOf } from "../../policy/access.ts";
import { textsOf } from "../../policy/claims.ts";
import { featureOf, OTHER_TOOLS } from "../../policy/mcp.ts";
import type { Requirement, Rule } from "../../policy/rule.ts";
import { backendsOf, type Host, type Route, strippedBy, takesTokens } from "../../policy/table.ts";
import { namesIn, type Template, templateText } from "../../policy/template.ts";
import { loginsFor } from "../logins.ts";
import type { Caller } from "../request/simulate.ts";

export const LEVELS = {
  round: { label: "Has a gap", meaning: "Some request gets round what it asks for." },
  open: { label: "Public", meaning: "Anyone can use it, without saying who they are." },
  network: { label: "By address", meaning: "Anyone on the listed networks can use it." },
  certificate: { label: "By certificate", meaning: "Anyone with a client certificate for the host can use it." },
  known: { label: "Signed in", meaning: "Anyone whom the identity provider vouches for can use it." },
  rights: { label: "Restricted", meaning: "It needs particular rights or attributes." },
  closed: { label: "Closed", meaning: "No one can use it." },
  unused: { label: "Never used", meaning: "Earlier routes take all of its requests." },
  unknown: { label: "Undecided", meaning: "Which requests it takes could not be worked out." },
} as const;

export type Level = keyof typeof LEVELS;

export function counted(count: number, noun: string): string {
  return `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;
}

function valueWords(value: Template): string {
  const text = templateText(value);
  if (namesIn(value).length === 0) return `“${text}”`;
  return value.length === 1 ? `the ${text} in the path` : `“${text}”, filled in from the path`;
}

function entryWords({ source, key, values, all }: Requirement): string {
  const name = key.map(templateText).join(".");
  return `the ${source === "label" ? "right" : "attribute"} “${name}” ${all && values.length > 1 ? "includes" : "is"} ${values.map(valueWords).join(all ? " and " : " or ")}`;
}

function ruleWords({ requirements, anyOf }: Rule): string {
  const branches = anyOf.map((branch) => {
    const words = ruleWords(branch) || "nothing more";
    return branch.requirements.length > 1 || branch.anyOf.length > 0 ? `(${words})` : words;
  });
  const choice = branches.length > 1 ? [`either ${branches.join(", or ")}`] : branches;
  return [...requirements.map(entryWords), ...choice].join(", and ");
}

function sentence(words: string): string[] {
  return words === "" ? [] : [`${words[0]!.toUpperCase()}${words.slice(1)}.`];
}

function addressWords({ allowFrom }: Access): string[] {
  return allowFrom ? [`an address in ${allowFrom.map(({ text }) => text).join(" or ")}`] : [];
}

/** Every one of these must hold. */
export function needsOf(host: Host, route: Route): string[] {
  if (route.access.deny) return [];
  const from = [
    ...(host.clientCa === undefined ? [] : ["a client certificate"]),
    ...addressWords(route.access),
  ].flatMap(sentence);
  const token = tokenRuleOf(route.access);
  if (token === undefined) return from;
  const names = (issuers: readonly { name: string }[]): string => issuers.map(({ name }) => `“${name}”`).join(" or ");
  const logins = loginsFor(host, route);
  const proofs = [
    ...(logins.length > 0 ? [`a sign-in at ${names(logins)}`] : []),
    ...(takesTokens(host) ? token.issuers : []).flatMap(({ issuer, audience = [] }) => {
      const target = token.resource === "own" ? "this MCP server" : audience.join(" or ") || "this host";
      return issuer.isGitHub ? [] : `a token from ${names([issuer])} for ${target}`;
    }),
  ];
  return [
    ...from,
    ...sentence(proofs.join(", or ")),
    ...sentence(ruleWords(token.rule)),
    ...token.issuers.flatMap(({ issuer: { name, rule } }) =>
      rule && ruleWords(rule) ? [`From “${name}”, ${ruleWords(rule)}.`] : [],
    ),
    ...token.required.map(({ claim }) => `The attribute “${claim.join(".")}” is present.`),
  ];
}

/** Someone whom an example stands for. */
export function callerWords({ labels = {}, claims, issuer, session, from, tool }: Caller): string {
  const held = Object.entries({ right: labels, attribute: claims ?? {} }).flatMap(([noun, all]) =>
    Object.entries(all).map(([name, value]) => `the ${noun} “${name}” is “${textsOf(value).join("”, “")}”`),
  );
  const proof = issuer === undefined ? "Anyone" : `Someone with a ${session ? "sign-in at" : "token from"} “${issuer}”`;
  const more = [
    from && `at the address ${from}`,
    tool && (featureOf(tool) ? `who uses ${featureOf(tool)}` : `who calls the tool “${tool}”`),
  ];
  return [proof + (held.length > 0 ? ` in which ${held.join(", and ")}` : ""), ...more].filter(Boolean).join(", ");
}

/** What a tool needs, beside its route's own needs. */
export function toolNeeds(name: string, access: Access): string {
  const tool =
    name === OTHER_TOOLS ? "Any other tool" : featureOf(name) ? `The use of ${featureOf(name)}` : `The tool “${name}”`;
  const words = access.token && ruleWords(access.token.rule);
  if (access.deny) return `${tool} is closed.`;
  return `${tool} needs ${words === undefined ? "no more" : words ? `a token in which ${words}` : "a token"}.`;
}

export function requestWords({ methods, path }: Route): string {
  const patterns = path.stem.flatMap((part) =>
    typeof part !== "string" && part.pattern ? `only where <${part.name}> fits the pattern ${part.pattern}` : [],
  );
  return [methods && `${[...methods].join(", ")} only`, ...patterns, path.exact && "no paths below it"]
    .filter(Boolean)
    .join("; ");
}

/** What happens to an allowed request, beside going to its backends. A redirect's query may hold a secret. */
export function outcomeOf(route: Route): string {
  const { access, action } = route;
  if (access.deny) return "Nowhere";
  if (action.kind === "respond") return `A fixed answer (${action.status})`;
  if (action.kind === "redirect") return `A redirect to ${action.origin ?? ""}${templateText(action.path) || "/"}`;
  if (backendsOf(route).length === 0) return "Wherever the proxy in front sends it";
  const [strip, bases] = [strippedBy(route), new Set(backendsOf(route).flatMap(({ basePath }) => basePath || []))];
  const changes = [
    strip > 0 && `without the path’s first ${strip > 1 ? `${strip} parts` : "part"}`,
    bases.size > 0 && `below ${[...bases].join(" or ")}`,
  ];
  return changes.filter(Boolean).join(", ");
}
