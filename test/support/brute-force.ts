// Requests and tokens that are put straight to the server's own code. Nothing here comes from the solver.
import { hasAddress } from "../../src/http/networks.ts";
import { authorizeCall, NO_TOKEN } from "../../src/policy/authorize.ts";
import { vetEmail } from "../../src/policy/email.ts";
import { matchRequest } from "../../src/policy/match.ts";
import { outgoingTarget } from "../../src/policy/outgoing.ts";
import { viewOf } from "../../src/policy/path.ts";
import { assess } from "../../src/policy/rule.ts";
import { sharesSessions } from "../../src/policy/token-rule.ts";
import { UUID } from "./table-generator.ts";

const VALUES = [
  "a",
  "b",
  "z",
  "z",
  "r",
  "s",
  "ab",
  "ar",
  "A",
  "1",
  "12",
  "1234",
  "a@acme.com",
  "acme.com",
  "email",
  "k",
  "a.x",
  "a/b",
  "a//b",
  UUID,
];
const SPELLINGS = [
  (text) => text.toUpperCase(),
  (text) => `${text};p`,
  (text) => `${text}z`,
  (text) => `${text}.x`,
  (text) => `;p/${text}`,
  (text) => `.;p/${text}`,
  (text) => `${text}%2Fa`,
  (text) => `${text}%5Cb`,
  (text) => `${text}/`,
  () => ";p",
];
export const ADDRESSES = ["10.1.2.3", "10.2.0.1", "192.0.2.1", "fd00::1"];
const TOOLS = [undefined, "tt", "TT", "u", "other", "resources/*", "prompts/*"];

/** Requests for the paths that the tables name, with values in their variables, and spelt in other ways. */
export function requestsFor({ one, odds, below, times }, configs, count) {
  const hosts = configs.flatMap(({ table }) => [...table.hosts.values()]);
  const paths = [...hosts.flatMap(({ routes }) => routes), ...configs[0].invariants].map(({ path }) => path);
  const spelt = ({ stem }) =>
    stem
      .map((part) => (typeof part === "string" ? part : one(...VALUES)))
      .join("")
      .split("/")
      .slice(1);
  return times(count, count, () => {
    const [own, other] = [spelt(one(...paths)), spelt(one(...paths))];
    const segments = odds(0.2)
      ? [...own.slice(0, 1), ...other]
      : odds(0.4)
        ? [...own, ...other.slice(own.length)]
        : own;
    for (let at = below(4) - 1; at > 0 && segments.length > 0; at--) {
      const place = below(segments.length);
      if (odds(0.15)) segments.splice(place, 2, segments.slice(place, place + 2).join("%2F"));
      else segments[place] = one(...SPELLINGS)(segments[place]);
    }
    const path = `/${[...segments, ...(odds(0.2) ? [one("a", "b", "")] : [])].join("/")}`;
    return { method: one("GET", "POST", "PUT"), host: one(...hosts).name.replace("*", "some"), path };
  });
}

/** A hidden lookalike is refused, though it has a route. */
export function matched({ table }, { method, host, path }) {
  const match: any = matchRequest(table, method, host, path);
  return match.refusal || !match.route.path.match(match.target) ? undefined : match;
}

function write(random, claims, [piece, ...rest], text) {
  const name = piece.replace(/\[\]$/, "");
  const add = (key) => (claims[key] = key in claims ? [...new Set([claims[key], text].flat())] : text);
  const isPlain = ![piece, ...rest].some((each) => /\]$|^\*$/.test(each));
  if (piece === "*") claims[text] = true;
  else if (rest.length === 0 || (isPlain && random.odds(0.25))) add([name, ...rest].join("."));
  else if (name === piece) {
    write(random, (claims[name] = claims[name]?.constructor === Object ? claims[name] : {}), rest, text);
  } else {
    const list = (claims[name] = Array.isArray(claims[name])
      ? claims[name].filter((each) => typeof each === "object")
      : []);
    if (list.length === 0 || random.odds(0.25)) list.push({});
    write(random, list.at(-1), rest, text);
  }
}

function meet(random, claims, { requirements, anyOf }, variables) {
  const fill = (template) =>
    template.map((part) => (typeof part === "string" ? part : (variables.get(part.name) ?? "z"))).join("");
  for (const { source, key, values, all } of requirements) {
    for (const value of all ? values : [random.one(...values)]) {
      const text = random.odds(0.1) ? fill(value).toUpperCase() : fill(value);
      if (source === "claim") write(random, claims, key.map(fill), text);
      else write({ odds: () => false }, claims, ["labels", fill(key[0])], text);
    }
  }
  if (anyOf.length > 0) meet(random, claims, random.one(...anyOf), variables);
}

/** Someone who comes close to what this request asks for, with little to spare. `others` are rules that they may meet too. */
export function callerFor(random, { table }, match, others = []) {
  const { one, odds } = random;
  const circumstances = { from: one(...ADDRESSES), tool: one(...TOOLS) };
  const tools = ({ mcp }) =>
    [mcp?.tools[circumstances.tool?.toLowerCase()] ?? mcp?.otherTools ?? []].flat().map(({ access }) => access);
  const asked = match.obligations.flatMap(({ route: { access }, variables }) =>
    [access, ...tools(access)].flatMap(({ token }) => (token ? { ...token, variables } : [])),
  );
  if (asked.length === 0 && odds(0.5)) return circumstances;
  const isSession = match.host.login.length > 0 && odds(0.5);
  const accepted = asked.length > 0 ? one(...asked[0].issuers) : { issuer: one(...table.issuers) };
  const issuer = isSession ? one(...match.host.login) : accepted.issuer;
  const claims: any = {};
  for (const { rule, variables, required, issuers } of asked) {
    meet(random, claims, rule, variables);
    const own = one(...issuers).issuer.rule;
    if (own) meet(random, claims, own, new Map());
    for (const { claim } of required) if (odds(0.7) && !(claim[0] in claims)) write(random, claims, claim, "r@b.com");
  }
  for (const { rule, variables } of others) if (rule && odds(0.2)) meet(random, claims, rule, variables);
  if (claims.email_domain !== undefined && odds(0.8)) claims.email ??= `z@${String(claims.email_domain)}`;
  if (odds(0.8)) claims.email_verified ??= one(true, true, true, false);
  if (odds(0.1)) claims[one("labels.k", "n.m")] ??= "z";
  if (issuer.iss?.includes("{tenantid}")) claims.tid ??= one("r", "z");
  claims.iss ??= issuer.iss?.replace("{tenantid}", claims.tid) ?? one("https://one.test", "z");
  const url = `https://${match.hostName}${match.target.path.split("/", one(1, 2, 3, 4)).join("/")}`;
  const audience = one(
    ...(accepted.audience?.length > 0 ? accepted.audience : [asked[0]?.resource ? url : match.hostName]),
  );
  const carrier = one(issuer.audienceClaim, issuer.audienceClaim, "service");
  write(random, claims, [carrier], odds(0.1) && asked[0]?.resource ? `${audience}/` : audience);
  if (odds(0.1)) claims.aud ??= "z";
  return { ...circumstances, issuer, isSession, claims: { ...claims, exp: 9e9, iat: 0 } };
}

function credentialOf({ host }, { issuer, isSession, claims }) {
  const login = isSession && host.login.find((each) => sharesSessions(each, issuer));
  const takesTokens = host.tokenLocations.some(({ kind }) => kind !== "session");
  if (issuer === undefined || (isSession ? !login : !takesTokens || issuer.isGitHub)) return NO_TOKEN;
  const own = login ? vetEmail(claims, login.email) : claims;
  return {
    claims: own,
    isSession: isSession || undefined,
    claimsFor: ({ email }) => (login && email === login.email ? own : vetEmail(own, email)),
    distrust: (each) =>
      (login ? sharesSessions(each, login) : each.keySource === issuer.keySource) ? undefined : NO_TOKEN,
  };
}

/** 0 for a refusal, 1 for the proxy's own answer, and 2 for a backend's. */
export function outcome(match, caller) {
  if (match === undefined) return 0;
  const { refusal } = authorizeCall(
    match,
    { client: caller.from, credential: credentialOf(match, caller), now: 0 },
    caller.tool,
  );
  return refusal ? 0 : match.route.action.kind === "forward" ? 2 : 1;
}

/** The server and the path that a request leads to. */
export function destination(match) {
  const [backend] = match?.route.action.backends ?? [];
  return backend && { server: backend.origin.replace("localhost", "127.0.0.1"), path: outgoingTarget(match, backend) };
}

/** Whether any request, to any host, gets this caller to that very place. */
export function canReach(config, { server, path }, method, caller, hint) {
  const firsts = [
    "",
    ...hint.path
      .split("/")
      .slice(1, 3)
      .map((text) => `/${text}`),
  ];
  const prefixes = [
    ...firsts,
    ...["", "a", "."].flatMap((start) => [...VALUES, "b.x"].map((value) => `/${start}${value}`)),
  ];
  const rests = [path, path.replace(/^\/a(?=\/|$)/, ""), path.replace(/^(?:\/a)?\/$/, "")];
  return [...config.table.hosts.keys()].some((name) =>
    prefixes.some((prefix) =>
      rests.some((rest) => {
        const match = matched(config, { method, host: name.replace("*", "some"), path: prefix + rest || "/" });
        const there = destination(match);
        return there?.server === server && there.path === path && outcome(match, caller) === 2;
      }),
    ),
  );
}

/** The values of the invariant's variables, for each way in which this request fits it. */
export function fits({ host, methods, backend, path }, { method }, match) {
  if ((host ?? match.hostName) !== match.hostName || methods?.has(method) === false) return [];
  if (backend && destination(match)?.server !== backend.origin) return [];
  const sent = backend ? destination(match).path : match.route.keepPath ? match.target.raw : match.target.path;
  const text = decodeURIComponent(sent.replace(/%2F/gi, "\u0001"));
  const resolved = (each) => viewOf(each.replace(/\/\.(?=\/|$)/g, "/").replace(/\/+/g, "/"));
  const own = path.resembles(resolved(text));
  if (own) return [own];
  const readings = new Set([text]);
  for (const each of readings) {
    readings
      .add(each.replace(/;[^/]*/g, ""))
      .add(each.replaceAll("\u0001", "/"))
      .add(each.replaceAll("\\", "/"));
  }
  return [...readings].flatMap((each) => path.resembles(resolved(each)) ?? []);
}

export function satisfies({ deny, allowFrom, rule, issuers: names }, variables, { table }, match, caller) {
  if (deny || (allowFrom && !hasAddress(allowFrom, caller.from))) return false;
  if (rule === undefined) return true;
  const credential: any = credentialOf(match, caller);
  return table.issuers.some(
    (issuer) =>
      credential !== NO_TOKEN &&
      (names?.includes(issuer.name) ?? true) &&
      !credential.distrust(issuer) &&
      assess(rule, variables, vetEmail(caller.claims, issuer.email), issuer).met,
  );
}
